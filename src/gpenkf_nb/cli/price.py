"""`gpenkf price`."""

import argparse
from pathlib import Path


def declare(verbs: argparse._SubParsersAction) -> None:
    price = verbs.add_parser("price", help="the typical price and 95%% range at a postcode")
    price.add_argument("directory", type=Path, metavar="DIR", help="the --out of a finished run")
    price.add_argument("postcode", nargs="+", metavar="POSTCODE", help="or a CSV file of postcodes")
    price.add_argument("--type", help="detached, semi-detached, terraced, flat or other")
    price.add_argument("--run", help="the run to ask, if not the most detailed")
    price.set_defaults(action=_price)


def _price(arguments: argparse.Namespace) -> None:
    from gpenkf_nb.housing.price import price_command

    postcode = " ".join(arguments.postcode)
    print(price_command(arguments.directory, postcode, arguments.type, arguments.run).rstrip("\n"))
