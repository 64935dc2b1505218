"""A user's own areas: polygons from any file that GDAL reads, in any coordinate system."""

import codecs
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyogrio
import pyproj
import shapely

from gpenkf_nb.errors import InputError

# Headings in order of preference. ONS names its columns like LAD21CD and LAD21NM.
_CODE_HEADINGS = (r".*cd|.*code|gss.*", r"id|.*_id|ref|reference")
_NAME_HEADINGS = (r"name|.*nm", r".*name.*|title|label|area|ward|district|borough")
_STYLE_HEADINGS = r"(fill|stroke|marker).*|.*colou?r"
_A_GEOMETRY = re.compile(rb'"geometry"\s*:\s*\{')
_FORMATS = "Give a GeoJSON or GeoPackage file of polygons."


class Shapes(NamedTuple):
    """Polygons with one code are parts of one area."""

    codes: list[str]
    names: list[str]
    polygons: np.ndarray
    crs: pyproj.CRS | None
    notes: list[str]
    is_assumed: bool = False  # whether the file left its system to be that of the observations


def read_polygons_file(
    path: Path,
    usual: pyproj.CRS | None,
    *,
    layer: str | None = None,
    code_column: str | None = None,
    name_column: str | None = None,
) -> Shapes:
    """`usual` is the system of the observations, and so of a file that states none."""
    notes: list[str] = []
    meta, geometry, values = _read_layer(Path(path), layer, notes)
    polygons = _polygons(geometry)
    kept = np.flatnonzero(shapely.area(polygons) > 0)
    if not len(kept):
        raise _no_polygon(path)
    if len(others := np.setdiff1d(np.arange(len(polygons)), kept)):
        notes.append(
            f"Left out {len(others):,} of the features of {path}, such as number {others[0] + 1}: "
            "they are not polygons, or their type or coordinates are damaged."
        )
    columns = {
        heading: [_text(cell) for cell in cells[kept]]
        for heading, cells in zip(meta["fields"], values, strict=True)
    }
    codes, names = _labels(path, columns, code_column, name_column, kept + 1)
    crs = _crs(path, meta["crs"], shapely.total_bounds(polygons[kept]), usual, notes)
    return Shapes(codes, names, polygons[kept], crs, notes, crs is usual)


def _read_layer(
    path: Path, layer: str | None, notes: list[str]
) -> tuple[dict[str, Any], np.ndarray, list]:
    if not path.exists():
        raise InputError(f"There is no file {path}. {_FORMATS}")
    source = _json_as_utf8(path) or path.resolve()
    try:
        with warnings.catch_warnings(action="ignore"):
            number = _choose_layer(path, pyogrio.list_layers(source), layer)
            meta, _, geometry, values = pyogrio.raw.read(
                source, layer=number, force_2d=True, datetime_as_string=True
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError) as error:
        raise InputError(f"{path} is damaged, or is not a file of shapes. {_FORMATS}") from error
    # GDAL passes over a feature whose type is misspelt, and says nothing.
    if isinstance(source, bytes) and (lost := len(_A_GEOMETRY.findall(source)) - len(geometry)) > 0:
        notes.append(f'Left out {lost:,} of the features of {path}: their type is not "Feature".')
    return meta, geometry, values


def _json_as_utf8(path: Path) -> bytes | None:
    """GDAL takes JSON only in UTF-8, but Windows saves it in others. None if it is not JSON."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(1024)
    if not start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        return None
    raw = path.read_bytes()
    encoding = "utf-8-sig"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in start[:2]:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.strip().encode()


def _choose_layer(path: Path, layers: np.ndarray, wanted: str | None) -> int:
    """By its place, since JSON that is read from memory has a new name each time."""
    names = [name for name, kind in layers if kind and not re.search("Point|Line", kind)]
    if not names:
        raise _no_polygon(path)
    if wanted in names or (wanted is None and len(names) == 1):
        return layers[:, 0].tolist().index(wanted or names[0])
    if len(names) == 1:
        raise InputError(f"{path} has no layer of polygons named {wanted!r}. Leave out --layer.")
    problem = f"no layer of polygons named {wanted!r}" if wanted else "several layers"
    raise InputError(f"{path} has {problem}. Choose one with --layer: {', '.join(names)}.")


def _no_polygon(path: Path) -> InputError:
    return InputError(
        f"{path} has no polygon that can be read. Points and lines enclose nothing, and "
        f"coordinates must be numbers, without quotes. {_FORMATS}"
    )


def _polygons(geometry: np.ndarray) -> np.ndarray:
    """Shapes drawn by hand often cross themselves, or do not quite close."""
    shapes = shapely.from_wkb(geometry, on_invalid="fix")
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes


def _text(cell: Any) -> str:
    if cell is None or (isinstance(cell, float | np.floating) and np.isnan(cell)):
        return ""
    # Whole numbers come as floats if any is missing.
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        cell = int(cell)
    return " ".join(str(cell).split())


def _labels(
    path: Path,
    columns: dict[str, list[str]],
    code_column: str | None,
    name_column: str | None,
    numbers: np.ndarray,
) -> tuple[list[str], list[str]]:
    """Each feature's code and name. One stands in for the other, and its number for both."""
    of_codes = _column(path, columns, code_column, _CODE_HEADINGS)
    of_names = _column(path, columns, name_column, _NAME_HEADINGS)
    if not (of_codes or of_names):
        of_names = _any_label(columns)
    blank = [""] * len(numbers)
    codes, names = (columns.get(heading or "", blank) for heading in (of_codes, of_names))
    if name_column is None and _are_coarser(names, codes):
        names = blank  # they name something larger, as the district in a file of wards
    elif code_column is None and _are_coarser(codes, names):
        codes = blank
    codes = [code or name or str(n) for code, name, n in zip(codes, names, numbers, strict=True)]
    return codes, [name or code for code, name in zip(codes, names, strict=True)]


def _are_coarser(labels: list[str], others: list[str]) -> bool:
    """Whether each of `labels` stands for two or more of `others`, on average."""
    pairs = {pair for pair in zip(labels, others, strict=True) if all(pair)}
    return 0 < 2 * len({label for label, _ in pairs}) <= len(pairs)


def _column(
    path: Path, columns: dict[str, list[str]], wanted: str | None, patterns: tuple[str, ...]
) -> str | None:
    """The heading asked for, or the likely one that best tells the features apart."""
    if wanted is not None:
        for heading in sorted(columns, key=lambda heading: heading != wanted):
            if heading.casefold() == wanted.casefold():
                return heading
        raise InputError(
            f"{path} has no column {wanted!r}. It has: {', '.join(columns) or 'none'}."
        )
    likely = [
        heading
        for pattern in patterns
        for heading in columns
        if re.fullmatch(pattern, heading.strip(), re.IGNORECASE) and any(columns[heading])
    ]
    return max(likely, key=lambda heading: _n_distinct(columns[heading]), default=None)


def _any_label(columns: dict[str, list[str]]) -> str | None:
    """The first column of words that differ for every feature."""
    for heading, cells in columns.items():
        wordy = all(any(map(str.isalpha, cell)) for cell in cells)
        is_style = re.fullmatch(_STYLE_HEADINGS, heading, re.IGNORECASE)
        if wordy and not is_style and _n_distinct(cells) == len(cells):
            return heading
    return None


def _n_distinct(cells: list[str]) -> int:
    return len(set(cells) - {""})


def _crs(
    path: Path, stated: str | None, extent: np.ndarray, usual: pyproj.CRS | None, notes: list[str]
) -> pyproj.CRS | None:
    """GeoJSON that states no system counts as degrees, but is often in the data's own metres."""
    crs = pyproj.CRS(stated).to_2d() if stated else None
    in_degrees = bool(np.abs(extent).max() <= 360)
    if usual is None:
        return None
    if crs is not None and (crs.is_projected or (crs.is_geographic and in_degrees)):
        return crs
    if in_degrees:
        notes.append(f"{path} states no coordinate system: read as longitude and latitude.")
        return pyproj.CRS("EPSG:4326")
    if usual.is_projected:
        notes.append(f"{path} states no coordinate system in metres: read as {usual.name}.")
        return usual
    raise InputError(
        f"The coordinates in {path} are not degrees, and the file does not say what they are. "
        "Save it again with its coordinate system."
    )
