"""The credit that a postcode file's publisher asks for."""

import re
import zipfile
from pathlib import Path

from gpenkf_nb.tables import values
from gpenkf_nb.tables.delimited import Layout
from gpenkf_nb.tables.headers import plain

_USUAL = (
    "Contains Ordnance Survey data © Crown copyright and database right. "
    "Contains Royal Mail data © Royal Mail copyright and database right. "
    "Contains National Statistics data © Crown copyright and database right."
)
_ONS = (
    "Contains OS data © Crown copyright and database right{year}. "
    "Contains Royal Mail data © Royal Mail copyright and database right{year}. "
    "Source: Office for National Statistics licensed under the Open Government Licence v.3.0."
)
_ONS_FILE = re.compile(r"onspd|nspl|(ons|national.statistics).postcode", re.IGNORECASE)
_ONS_COLUMNS = {"pcds", "doterm", "dointr", "oseast1m", "east1m"}
_YEAR = re.compile(r"(?<!\d)20\d\d(?!\d)")


def attribution(source: Path, layout: Layout, last_year: int) -> str:
    """`last_year` is the latest in which the table brings in or ends a postcode, or 0."""
    name = layout.text.name
    if _ONS_FILE.search(name) or not _ONS_COLUMNS.isdisjoint(map(plain, layout.header)):
        year = max([last_year, *map(int, _YEAR.findall(name))])
        return _ONS.format(year=f" {year}" if year else "")
    # Other open sources derive from Code-Point Open.
    lines = map(str.strip, values.decode(_licence(source)).splitlines())
    return " ".join(line for line in lines if line.startswith("Contains")) or _USUAL


def _licence(source: Path) -> bytes:
    if source.is_dir():
        return next((path.read_bytes() for path in sorted(source.rglob("licence.txt"))), b"")
    if zipfile.is_zipfile(source):
        with zipfile.ZipFile(source) as archive:
            for name in archive.namelist():
                if name.lower().endswith("licence.txt"):
                    with archive.open(name) as licence:
                        return licence.read(2**16)
    return b""
