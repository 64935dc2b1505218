"""The district and ward of each postcode, and their names, as publishers give them."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa

from gpenkf_nb.errors import InputError
from gpenkf_nb.postcodes.keys import parse_outward
from gpenkf_nb.tables import labels, unpack, values
from gpenkf_nb.tables.delimited import all_rows
from gpenkf_nb.tables.headers import Evidence
from gpenkf_nb.tables.labels import Labels

LEVELS = ("district", "ward")
AREA_NAMES = {
    "district": "oslaua laua ladcd admindistrictcode districtcode localauthoritycode lad dc",
    "ward": "osward wdcd adminwardcode wardcode wc",
    "district_name": "ladnm districtname localauthorityname localauthority admindistrict district",
    "ward_name": "wdnm wardname adminward ward",
}
# The Government Statistical Service's codes.
_CODE = re.compile(r"[A-Z]\d{8}")
_CODES = {
    "district": re.compile(r"(E0[6-9]|W06|S12)\d{6}"),
    "ward": re.compile(r"(E05|W05|S13)\d{6}"),
}
_NO_AREA = re.compile(r"[A-Z]9{8}")
# Code-Point Open's list, and the ONS's "LAD Local Authority District names and codes ...".
_CODE_LIST = re.compile(
    r"(^|/)(codelist\.xlsx?|(la|lad|wd|ward)[ _][^/]*names.and.codes[^/]*\.csv)$", re.IGNORECASE
)
# The Ordnance Survey adds each area's legal status to its name, and gives Welsh districts two.
_STATUS = re.compile(r"( (District|London Boro|Ward|ED))?( \((B|DET)\))*$")
_TITLE = re.compile(r"^(City and County of the |(The )?City of (?!London)|County of )|^.* - ")


def with_areas(table: Evidence) -> Evidence:
    """Codes are found by their column's name, or else by their form; names only by the former."""
    for level in LEVELS:
        coded = table.holding(_CODES[level].fullmatch, share=0.5)
        named = table.named(level) + [i for i in table.named(f"{level}_name") if i in coded]
        # A bare Code-Point file, whose first rows may have no codes, ends with these two.
        last = table.layout.width - len(LEVELS) + LEVELS.index(level)
        bare = not table.layout.header and "quality" in table.layout.columns and last >= 8
        table = table.given(**{level: named or coded or [last] * bare})
        # A "district" may be the first half of the postcode.
        names = [i for i in table.named(f"{level}_name") if not table.holds(i, parse_outward)]
        table = table.given(**{f"{level}_name": names})
    return table


def read_area_cells(
    places: np.ndarray, cells: Mapping[str, pa.Array]
) -> tuple[Labels, dict[str, str]]:
    """Fill in each level's key. Gives the keys' codes, and the codes' names if the table has any.

    Where it has names alone, they serve as the codes.
    """
    codes: Labels = {}
    names: dict[str, str] = {}
    for level in LEVELS:
        named = cells.get(f"{level}_name")
        if (coded := cells.get(level, named)) is None:
            continue
        keys, found = labels.to_keys(coded, _text)
        places[level] = keys
        codes |= found
        if named is not None:
            used, rows = np.unique(keys, return_index=True)
            pairs = zip(used.tolist(), named.take(rows).to_pylist(), strict=True)
            names |= {found[key]: _text(values.decode(name)) for key, name in pairs if key}
    return codes, {code: name for code, name in names.items() if name}


def _text(cell: str) -> str:
    text = "" if values.is_missing(cell) else " ".join(values.tidy(cell).split())
    if _CODE.fullmatch(text.upper()):
        return "" if _NO_AREA.fullmatch(text.upper()) else text.upper()
    return text


def listed_names(source: Path, scratch: Path, notes: list[str]) -> dict[str, str]:
    """The names of codes, from the lists that come in a publisher's archive or folder."""
    names: dict[str, str] = {}
    try:
        for text in unpack.documents(source, _CODE_LIST, scratch):
            by_ordnance_survey = "codelist" in text.name.lower()
            for code, name in _codes_and_names(text):
                names[code] = _plain_name(code, name) if by_ordnance_survey else name
    except InputError as error:
        notes.append(f"Districts and wards may lack names: {error}")
    return names


def _codes_and_names(text: unpack.Text) -> Iterator[tuple[str, str]]:
    for row in all_rows(text):
        codes = [cell for cell in row if _CODE.fullmatch(cell)]
        names = [cell for cell in row if re.search("[a-z]", cell)]
        if codes and names:
            yield codes[0], names[0]


def _plain_name(code: str, name: str) -> str:
    name = _STATUS.sub("", name)
    return _TITLE.sub("", name) if _CODES["district"].fullmatch(code) else name
