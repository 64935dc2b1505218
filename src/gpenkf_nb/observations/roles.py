"""Which columns of a table hold the place, the time and the site: by their names and contents."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables.instants import read_clock, read_instants
from gpenkf_nb.tables.numbers import read_numbers
from gpenkf_nb.tables.sheets import Sheet, folded, split_units
from gpenkf_nb.tables.typed_files import GEOMETRY

NONE = "none"  # as the value of --time or --site
_SAMPLED = 500
# A whole name, or one word of a name, without case or accents.
_WORDS = {
    "longitude": "lon|lons|long|lng|longitud[eo]?|longitudine|(geo)?lae?nge|lae?ngengrad"
    "|lengtegraad|długosc|долгота|经度|経度|경도|boylam|pituusaste",
    "latitude": "lat|lats|latitud[eo]?|latitudine|(geo)?breite|breitengrad"
    "|breedtegraad|szerokosc|широта|纬度|緯度|위도|enlem|leveysaste",
    "x": "x|coord(inate)?x|xcoord(inate)?|utm[xe]|east(ing)?s?|rechtswert|ostwert|este",
    "y": "y|coord(inate)?y|ycoord(inate)?|utm[yn]|north(ing)?s?|hochwert|nordwert|norte",
    "e": "e|est|ost|oost",
    "n": "n|nord|noord",
    "date": r"\w*date(?<!update)|date\w*|\w*datum|time(stamp)?|zeit(punkt|stempel)?|fecha|data"
    "|dato|tijd|temps|tiempo|дата|日期|日付|日時|时间|period[eo]?",
    "count": "step|timestep|days?|weeks?|months?|hours?|epoch|tag|jour|dia|t",
    "year": "year|yr|yyyy|jahr|annee|an|ano|anno|jaar|rok|год|年",
    "month": "month|mo|mon|mm|monat|mois|mes|mese|maand|miesiac|месяц|月",
    "day": "day|dd|tag|jour|dia|giorno|dag|dzien|день|日",
    "week": "week|wk|kw|woche|semaine|semana|settimana",
    "hour": "hour|hr|hh|stunde|heure|hora|ora|uur|час",
    "start": "start|begin|beginn|from|von|debut|inicio|inizio",
    "site": r"station\w*|stn|site\w*|sensor\w*|gauge|buoy|well|monitor|device|mess(stelle|station)"
    "|standort|estacion|estacao|stazione|stacja|capteur|станция|站点|地点",
}
_PATTERNS = {role: re.compile(unicodedata.normalize("NFKD", each)) for role, each in _WORDS.items()}
_POINT = r"^\s*POINT ?Z? ?\(\s*(\S+) +([^\s)]+)"


def column(sheet: Sheet, wanted: str, flag: str) -> str:
    if (found := sheet.find(wanted)) is None:
        raise InputError(f"{sheet.name} has no column {wanted!r} for {flag}. {sheet.describe()}")
    return found


def is_called(name: str, role: str, *, whole: bool = False) -> bool:
    words = _words(name)
    return any(map(_PATTERNS[role].fullmatch, ["".join(words), *([] if whole else words)]))


def has_role(name: str) -> bool:
    return any(is_called(name, role) for role in _WORDS)


def with_points(sheet: Sheet) -> Sheet:
    """With a column of well-known text, such as POINT (13.4 52.5), as two more."""
    for name, cells in sheet.cells.items():
        if GEOMETRY[0] not in sheet.cells and len(cells) and re.match(_POINT, str(cells.iloc[0])):
            parts = sheet.cells[name].astype(str).str.extract(_POINT).set_axis(GEOMETRY, axis=1)
            return sheet._replace(cells=sheet.cells.join(parts))
    return sheet


def place_columns(
    sheet: Sheet, given: Mapping[str, Any], taken: set[str], *, projected: bool
) -> tuple[str, str] | None:
    """Degrees are preferred, unless the user has named a `projected` CRS."""
    if given.get("x") or given.get("y"):
        if not (given.get("x") and given.get("y")):
            raise InputError("--x and --y go together. Give both, or neither.")
        return column(sheet, given["x"], "--x"), column(sheet, given["y"], "--y")
    if GEOMETRY[0] in sheet.cells:
        return GEOMETRY
    for axes in [*[("longitude", "latitude"), ("x", "y")][:: -1 if projected else 1], ("e", "n")]:
        east, north = (
            [name for name in _called(sheet, axis, taken) if _holds_numbers(sheet.cells[name])]
            for axis in axes
        )
        if east and north and len(east + north) > 2:
            raise InputError(
                f"{sheet.name} has several columns of coordinates: {', '.join(east + north)}. "
                "Choose two with --x and --y."
            )
        if east and north:
            return east[0], north[0]
    return None


def time_columns(sheet: Sheet, wanted: str | None, taken: set[str]) -> list[str]:
    """A date and any time of day; or a year and its parts; or none. `wanted` joins them by +."""
    if wanted:
        if wanted.lower() == NONE and not sheet.find(wanted):
            return []
        names = [wanted] if sheet.find(wanted) else wanted.split("+")
        found = [column(sheet, name.strip(), "--time") for name in names]
        return found if len(found) > 1 else found + _clock(sheet, found, taken)
    free = [name for name in sheet.cells if name not in taken]
    written = [name for name in free if _holds_dates(sheet.cells[name])]
    # Plain numbers are times only under a name that can mean nothing else.
    named = [
        name
        for name in _called(sheet, "date", taken)
        if _holds_times(sheet.cells[name], dated=not is_called(name, "date", whole=True))
    ]
    if not written and (parts := _parts(sheet, taken)) and (len(parts) > 1 or not named):
        return parts
    dates = [name for name in named if name in written] or written or named
    for role in ("count", "date"):  # the last are unreadable, and must not pass for no time
        # A capital T is a temperature.
        called = [name for name in free if is_called(name, role, whole=True) and name != "T"]
        dates = dates or [name for name in called if len(_sample(sheet.cells[name]))]
    dates = [name for name in dates if is_called(name, "start")] or dates
    if len(dates) > 1:
        raise InputError(
            f"{sheet.name} has several columns of times: {', '.join(dates)}. Choose one with "
            f"--time, or give --time {NONE} for one map of all the rows."
        )
    return dates + _clock(sheet, dates, taken)


def part_of_date(name: str) -> str | None:
    return next((part for part in ("month", "week", "day", "hour") if is_called(name, part)), None)


def site_column(
    sheet: Sheet, wanted: str | None, taken: set[str], places: np.ndarray | None
) -> str | None:
    """By name, or else a column that tells the numbered `places` apart, if they recur."""
    if wanted:
        is_refused = wanted.lower() == NONE and not sheet.find(wanted)
        return None if is_refused else column(sheet, wanted, "--site")
    named = [name for name in sheet.cells if name not in taken and is_called(name, "site")]
    if places is None:
        return named[0] if named else None
    known = places >= 0
    count = len(np.unique(places[known]))

    def names_places(name: str) -> bool:
        cells = sheet.cells[name][known]
        pairs = pd.DataFrame({"place": places[known], "name": cells.to_numpy()})
        return 0.9 * len(pairs.drop_duplicates()) <= min(cells.nunique(), count)

    # A station's type or height is also named for it, but is seldom one for each.
    for name in named:
        if names_places(name) or is_called(name, "site", whole=True):
            return name
    if 2 * count > known.sum():
        return None
    others = [name for name in sheet.cells if name not in taken and names_places(name)]
    # Of numbers, only a first column passes for a code: a population also differs by place.
    worded = [name for name in others if not _holds_numbers(sheet.cells[name])]
    return next((name for name in [*worded, sheet.cells.columns[0]] if name in others), None)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_units(name)[0])
    return [folded(word) for word in re.split(r"[\W_]+", spaced) if word]


def _called(sheet: Sheet, role: str, taken: set[str]) -> list[str]:
    """Those whose whole name says so, or else those with a word that does."""
    free = [name for name in sheet.cells if name not in taken]
    whole = [name for name in free if is_called(name, role, whole=True)]
    return whole or [name for name in free if is_called(name, role)]


def _sample(cells: pd.Series) -> pd.Series:
    cells = cells.iloc[:: len(cells) // _SAMPLED + 1].dropna()
    return cells[cells.astype(str) != ""]


def _holds_numbers(cells: pd.Series) -> bool:
    if not len(cells := _sample(cells)) or cells.dtype.kind == "M":
        return False
    return bool(np.isfinite(read_numbers(cells, angles=True).plain).mean() > 0.5)


def _holds_times(cells: pd.Series, *, dated: bool = False) -> bool:
    if not len(cells := _sample(cells)):
        return False
    found = read_instants(cells)
    is_read = np.isfinite(np.fmax(found.day_first, found.month_first))
    return bool(is_read.mean() > 0.5) and (found.dated or not dated)


def _holds_dates(cells: pd.Series) -> bool:
    """On their face, which numbers are not."""
    if not _holds_times(cells):
        return False
    found = read_instants(_sample(cells))
    return found.dated and not found.note


def _clock(sheet: Sheet, dates: list[str], taken: set[str]) -> list[str]:
    """A column of the times of day that one of whole days lacks."""
    if not dates or not (found := read_instants(_sample(sheet.cells[dates[0]]))).dated:
        return []
    if np.nanmax(found.day_first % 86_400, initial=0):
        return []
    for name in (name for name in sheet.cells if name not in {*taken, *dates}):
        cells = _sample(sheet.cells[name])
        is_likely = is_called(name, "hour", whole=True) or (
            cells.astype(str).str.fullmatch(r"\d\d?:\d\d.{0,12}").mean() > 0.9
        )
        if is_likely and np.isfinite(read_clock(cells)).mean() > 0.9:
            return [name]
    return []


def _parts(sheet: Sheet, taken: set[str]) -> list[str]:
    """A year, with the parts whose names are like its own, as Mo Sold is like Yr Sold."""

    def rest(name: str, part: str) -> list[str]:
        return [word for word in _words(name) if not _PATTERNS[part].fullmatch(word)]

    free = [name for name in sheet.cells if name not in taken]
    choices: list[list[str]] = [[]]
    for year in (name for name in free if is_called(name, "year")):
        found = {
            part: name
            for part in ("month", "week", "day", "hour")
            for name in free
            if is_called(name, part) and rest(name, part) == rest(year, "year")
        }
        if "month" in found and "week" in found:
            del found["week" if "day" in found else "month"]
        if "month" not in found:
            found = {"week": found["week"]} if "week" in found else {}
        if (found or not rest(year, "year")) and _holds_times(sheet.cells[year]):
            choices.append([year, *found.values()])
    return max(choices, key=len)
