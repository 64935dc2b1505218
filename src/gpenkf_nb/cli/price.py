"""`gpenkf price`."""

import argparse
import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpenkf_nb.errors import InputError


def declare(verbs: argparse._SubParsersAction) -> None:
    price = verbs.add_parser("price", help="print the price of a home, with its 95%% range")
    price.add_argument(
        "directory", type=Path, metavar="DIR", help="the folder that `gpenkf run --out` made"
    )
    homes = price.add_argument(
        "postcode",
        nargs="+",
        metavar="POSTCODE",
        help="one or more postcodes, or a CSV file of homes",
    )
    homes.required = False  # with nargs="*", no flag could come before it
    price.add_argument(
        "--address", help='the address as one line, such as "Flat 3, 12 High Street"'
    )
    price.add_argument(
        "--type", help="the type of home: detached, semi-detached, terraced, flat or other"
    )
    price.add_argument("--paon", help="the number or name of the house or building")
    price.add_argument("--saon", help='the flat within the building, such as "Flat 3"')
    price.add_argument("--date", help="the day, month or year to price at; default: the latest")
    price.add_argument(
        "--with",
        dest="facts",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a fact about the home, such as tenure=leasehold, new_build=Y or a covariate's "
        "tfarea=85; may be repeated",
    )
    price.add_argument(
        "--total", action="store_true", help="print what the homes are worth together"
    )
    price.add_argument(
        "--report", type=Path, metavar="FILE", help="write a printable HTML page about one home"
    )
    price.add_argument("--run", help="the name of the run to ask; default: the most detailed")
    price.set_defaults(action=_price)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """One answer is mostly imports, whose objects the collector would search again and again."""
    gc.disable()
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.enable()


@_without_collecting()
def _price(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.cubes.published import from_one_edition
    from gpenkf_nb.housing.price import price_command

    facts = {name: getattr(arguments, name) for name in ("address", "paon", "saon", "date")}
    if not (arguments.postcode or arguments.address):
        raise InputError("No home was named. Give a postcode, a CSV file of homes, or --address.")
    for fact in arguments.facts:
        name, equals, value = fact.partition("=")
        if not (equals and name.strip()) or "=" in value:
            raise InputError(f"--with takes one NAME=VALUE, such as tfarea=85, not {fact!r}.")
        facts[name.strip()] = value
    question = arguments.directory, arguments.postcode or [], arguments.type, arguments.run, facts
    wanted = {"total": arguments.total, "report": arguments.report}
    answer = from_one_edition(arguments.directory, lambda: price_command(*question, **wanted))
    print(answer.rstrip("\n"))
