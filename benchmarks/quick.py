"""Prints the accuracy tables without pictures, and writes nothing into the manual."""

import argparse
import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import boroughs, index_quality, national, towns

NAMES = [*towns.TOWNS, "boroughs", "national", "index"]


def tables(names: list[str], scratch: Path, peers: bool) -> Iterator[str]:
    chosen = {name: towns.town(name, scratch) for name in names if name in towns.TOWNS}
    if chosen:
        beside = towns.PEERS if peers else {}
        yield towns.tables({name: towns.measure(town, beside) for name, town in chosen.items()})
    if "boroughs" in names:
        yield boroughs.measure(scratch, boroughs.PEERS if peers else {})[0]
    if "national" in names:
        yield national.measure(scratch, peers=peers)
    if "index" in names:
        yield index_quality.ranges(scratch)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quick", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--peers", action="store_true", help="run the exact GP and LightGBM too")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the batches and peers' answers for next time"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no {min(unknown)}; choose from {', '.join(NAMES)}")
    out = sys.stdout
    with tempfile.TemporaryDirectory() as temporary, contextlib.redirect_stdout(sys.stderr):
        scratch = arguments.keep or Path(temporary)
        for text in tables(arguments.names or NAMES, scratch, arguments.peers):
            print(text, end="\n\n", file=out, flush=True)


if __name__ == "__main__":
    main()
