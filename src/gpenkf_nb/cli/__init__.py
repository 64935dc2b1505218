"""The `gpenkf` command: a module for each verb, which knows only its flags and whom to call.

A verb imports the rest when it runs, so that `--help` is instant.
"""

import argparse
import io
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.messages import ERROR_PREFIX, INTERRUPTED, explain


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    passed_on: list[str] = []
    if words[:1] == ["run"] and "--" in words:
        words, passed_on = words[: words.index("--")], words[words.index("--") + 1 :]
    arguments = _parser(*words[:1]).parse_args(
        words, argparse.Namespace(snakemake_options=passed_on)
    )
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may have no pound sign
        sys.stdout.reconfigure(errors="replace")
    try:
        arguments.action(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError) as error:
        print(f"{ERROR_PREFIX}{explain(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"gpenkf: {INTERRUPTED}", file=sys.stderr)
        return 130
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{ERROR_PREFIX}{message}\nSee `{self.prog} --help`.\n")


def _parser(asked: str | None = None) -> argparse.ArgumentParser:
    """The parser of the verb `asked`, or of them all if it is none."""
    parser = _Parser(
        prog="gpenkf",
        description="Maps and predictions with their uncertainty, from any table of places, dates "
        "and values, or from house sales in England and Wales.",
        epilog="Start with `gpenkf run --data FILE --value COLUMN --out DIR`. "
        "`gpenkf COMMAND --help` describes each command.",
    )
    verbs = parser.add_subparsers(required=True, metavar="COMMAND")
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"]
    for name in [asked] if asked in names else names:
        import_module(f"{__name__}.{name}").declare(verbs)
    return parser
