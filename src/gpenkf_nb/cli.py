"""The `gpenkf` command. Each verb imports only what it needs, so that `--help` is instant."""

import argparse
import json
import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.messages import ERROR_PREFIX, explain


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    passed_on: list[str] = []
    if words[:1] == ["run"] and "--" in words:
        words, passed_on = words[: words.index("--")], words[words.index("--") + 1 :]
    arguments = _parser().parse_args(words, argparse.Namespace(snakemake_options=passed_on))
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
        return 130
    return 0


def _run(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.pipeline.launch import run_workflow, user_config

    config = user_config(arguments.configfile, arguments.sales, arguments.postcodes)
    run_workflow(config, arguments.out, arguments.cores, arguments.snakemake_options)


def _inspect(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.data.inspection import inspect_file

    print(json.dumps(inspect_file(arguments.file), indent=2))


def _price(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.price import price_command

    postcode = " ".join(arguments.postcode)
    print(price_command(arguments.directory, postcode, arguments.type, arguments.run).rstrip("\n"))


def _init(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.pipeline.installation import copy_workflow

    copy_workflow(arguments.directory)
    print(
        f"Edit {arguments.directory / 'config' / 'config.yaml'}, then run:\n"
        f"    cd {shlex.quote(str(arguments.directory))} && snakemake --cores 2"
    )


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{ERROR_PREFIX}{message}\nSee `{self.prog} --help`.\n")


def _cores(text: str) -> int:
    if text == "all":
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        return len(usable) or os.cpu_count() or 1
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number from 1 nor `all`")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="gpenkf", description="House-price maps from Land Registry sales.")
    verbs = parser.add_subparsers(required=True, metavar="COMMAND")

    run = verbs.add_parser(
        "run",
        help="turn sales into price cubes, scores and maps",
        epilog="Options after `--` go to Snakemake. Inputs that are named neither here nor in the "
        "config file are downloaded. Run the same command again to continue or update.",
    )
    run.add_argument(
        "--sales",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="sales files or URLs, applied in order",
    )
    run.add_argument("--postcodes", metavar="FILE", help="a postcode file, folder or URL")
    run.add_argument("--out", type=Path, required=True, metavar="DIR", help="the working directory")
    run.add_argument("--cores", type=_cores, default="all", metavar="N", help="default: all")
    run.add_argument("--configfile", type=Path, metavar="F", help="changes to the default config")
    run.set_defaults(action=_run)

    inspect = verbs.add_parser("inspect", help="show, as JSON, how a sales file is understood")
    inspect.add_argument("file", type=Path, metavar="FILE")
    inspect.set_defaults(action=_inspect)

    price = verbs.add_parser("price", help="the typical price and 95%% range at a postcode")
    price.add_argument("directory", type=Path, metavar="DIR", help="the --out of a finished run")
    price.add_argument("postcode", nargs="+", metavar="POSTCODE", help="or a CSV file of postcodes")
    price.add_argument("--type", help="detached, semi-detached, terraced, flat or other")
    price.add_argument("--run", help="the run to ask, if not the most detailed")
    price.set_defaults(action=_price)

    init = verbs.add_parser("init", help="copy the workflow and its config, to edit and run")
    init.add_argument("directory", type=Path, metavar="DIR")
    init.set_defaults(action=_init)
    return parser
