"""`gpenkf price`: the typical price, and the range for one sale, at postcodes."""

import re
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from gpenkf_nb.cubes.reading import Cube, Step, open_cube
from gpenkf_nb.errors import InputError
from gpenkf_nb.housing import homes
from gpenkf_nb.housing.estimates import estimate_prices, priced_types
from gpenkf_nb.postcodes.keys import compact_postcode, parse_postcode
from gpenkf_nb.sales.codes import parse_code
from gpenkf_nb.tables import values
from gpenkf_nb.tables.delimited import Layout, byte_ranges, read_cells, sample
from gpenkf_nb.tables.headers import usable_layouts
from gpenkf_nb.tables.unpack import Text, plain_tables

_POSTCODE_TABLE = Path("postcodes", "postcodes.parquet")
_POUNDS = ["typical_price", "typical_low", "typical_high", "sale_low", "sale_high"]
_COLUMNS = ["postcode", *_POUNDS, "thin_data", "home", "dates", "run", "simulated", "note"]
_HEADING = re.compile("post.*code|pcd|pcode|zip", re.IGNORECASE)
_NO_VALUATION = "This is a statistical estimate for the area, not a valuation."

_UNKNOWN = (
    "is not in the postcode table. Check that it is whole and spelt right; "
    "for a new or withdrawn postcode try a neighbour's."
)
_ABROAD = "is outside England and Wales, and the sales cover only those."
_OFF_THE_MAP = "is outside the region that was mapped. Widen the run's bounds, or ask another run."


def price_command(
    directory: Path, postcode_or_csv: str, property_type: str | None, run: str | None
) -> str:
    """A few lines for one postcode, or a CSV row for each row of a file of postcodes."""
    letter = _type_letter(property_type)
    from_file = _names_a_file(postcode_or_csv)
    postcodes = _read_postcodes(Path(postcode_or_csv)) if from_file else [postcode_or_csv]
    results = _results_folder(Path(directory))
    answers = _answer(
        _locate(results / _POSTCODE_TABLE, postcodes), _runs(results, run, letter), letter
    )
    return _as_csv(answers) if from_file else _as_text(answers.iloc[0])


def _type_letter(name: str | None) -> str | None:
    if name is None:
        return None
    letter = parse_code("property_type", name)
    if letter is None:
        raise InputError(f"{name!r} is not a type of home. Use {_list_types('FTSDO')}.")
    return letter


def _list_types(letters: str | list[str]) -> str:
    return " or ".join(homes.TYPE_NAMES[letter].replace("_", "-") for letter in letters)


def _names_a_file(argument: str) -> bool:
    try:
        if Path(argument).is_file():
            return True
    except OSError:
        return False
    if re.search(r"[/\\]|\.[a-z]{2,}$", argument, re.IGNORECASE):
        raise InputError(f"There is no file {argument}. Give a postcode, or a CSV file of them.")
    return False


def _read_postcodes(path: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        return [
            values.tidy(values.decode(cell))
            for layout in usable_layouts(plain_tables(path, Path(scratch)), _find_postcodes, [])
            for byte_range in byte_ranges(layout)
            for cell in read_cells(layout, *byte_range).columns["postcode"].to_pylist()
        ]


def _find_postcodes(text: Text) -> Layout:
    """The leftmost column that holds postcodes, from below its heading if it has one."""
    separator, rows = sample(text)
    found = [
        (column, index)
        for index, row in enumerate(rows)
        for column, cell in enumerate(row.cells)
        if parse_postcode(cell)
    ]
    if not found:
        raise InputError(f"{text.name} has no column of postcodes. Give whole ones, like SW1A 1AA.")
    counts = Counter(column for column, _ in found)
    column, first = min(cell for cell in found if 2 * counts[cell[0]] >= max(counts.values()))
    above = ["".join(row.cells[column : column + 1]) for row in rows[:first]]
    first = max((i + 1 for i, cell in enumerate(above) if _HEADING.search(cell)), default=first)
    start, width = rows[first], len(rows[first].cells)
    return Layout(text, separator, start.start, start.line, width, {"postcode": column})


def _results_folder(directory: Path) -> Path:
    for folder in (directory / "results", directory):
        if (folder / _POSTCODE_TABLE).is_file() and any(folder.glob("*/surface.nc")):
            return folder
    hint = "Give the folder of a finished `gpenkf run`."
    if (directory / "demo" / "results").is_dir():
        hint = f"For the demo's simulated prices, give {directory / 'demo'}."
    raise InputError(f"There are no finished results in {directory}. {hint}")


def _runs(results: Path, name: str | None, letter: str | None) -> list[tuple[Cube, Step]]:
    """The last iteration of each run that can answer, the finest first."""
    paths = {path.parent.name: path for path in sorted(results.glob("*/surface.nc"))}
    if name is not None and name not in paths:
        raise InputError(f"There is no run {name!r} in {results}. Choose from: {', '.join(paths)}.")
    runs = []
    for path in paths.values() if name is None else [paths[name]]:
        with open_cube(path) as cube:
            runs.append((cube, cube.step(-1)))
    able = [
        (cube, step) for cube, step in runs if letter is None or letter in priced_types(cube, step)
    ]
    if letter and not able:
        offers = "; ".join(
            f"{cube.run} prices {_list_types(priced_types(cube, step)) or 'types only together'}"
            for cube, step in runs
        )
        raise InputError(
            f"Type {_list_types(letter)} is not modelled: {offers}. "
            "Leave out --type, or make a local run whose property_types are those of its sales."
        )
    return sorted(able, key=lambda run: run[0].cells.side)


def _locate(table: Path, postcodes: list[str]) -> pd.DataFrame:
    """Each postcode as it is usually written, its place, and a `note` if it cannot be priced."""
    keys = [compact_postcode(postcode) for postcode in postcodes]
    columns = ["postcode", "x", "y", "england_wales"]
    found = pq.read_table(table, columns=columns, filters=[("postcode", "in", {"", *keys})])
    places = found.to_pandas().drop_duplicates("postcode").set_index("postcode").reindex(keys)
    known = places["x"].notna().to_numpy()
    return pd.DataFrame(
        {
            "postcode": np.where(known, [f"{key[:-3]} {key[-3:]}" for key in keys], postcodes),
            "x": places["x"].to_numpy("float64"),
            "y": places["y"].to_numpy("float64"),
            "note": np.select([~known, places["england_wales"].eq(False)], [_UNKNOWN, _ABROAD], ""),
        }
    )


def _answer(
    places: pd.DataFrame, runs: list[tuple[Cube, Step]], letter: str | None
) -> pd.DataFrame:
    """Price each place from the first run that covers it."""
    waiting = places[places["note"] == ""]
    parts = []
    for cube, step in runs:
        x, y = waiting["x"].to_numpy(), waiting["y"].to_numpy()
        inside = cube.cells.cover(x, y)
        prices = estimate_prices(cube, step, x[inside], y[inside], letter).set_index(
            waiting.index[inside]
        )
        prices[_POUNDS] = _three_figures(prices[_POUNDS])
        parts.append(
            prices.assign(
                dates=step.dates,
                run=cube.run,
                simulated=cube.simulated,
                attribution=cube.attribution,
            )
        )
        waiting = waiting[~inside]
    answers = places.join(pd.concat(parts))
    answers.loc[waiting.index, "note"] = _OFF_THE_MAP
    return answers


def _three_figures(pounds: pd.DataFrame) -> pd.DataFrame:
    unit = 10 ** (np.floor(np.log10(pounds)) - 2).clip(lower=0)
    return (pounds / unit).round() * unit


def _as_text(answer: pd.Series) -> str:
    if answer["note"]:
        raise InputError(f"{answer['postcode']!r} {answer['note']}")
    price, low, high, sale_low, sale_high = (f"£{answer[name]:,.0f}" for name in _POUNDS)
    lines = [
        f"{answer['postcode']}: {answer['home']} (run {answer['run']}, {answer['dates']})",
        f"Typical price: {price}",
        f"95% range for one sale: {sale_low} to {sale_high}",
        f"95% range for the typical price: {low} to {high}",
    ]
    if answer["simulated"]:
        lines.insert(0, "SIMULATED sales: these are not real prices.")
    if answer["thin_data"]:
        lines.append("The data here is thin: few sales bear on this price, so treat it as rough.")
    return "\n".join([*lines, _NO_VALUATION, answer["attribution"]])


def _as_csv(answers: pd.DataFrame) -> str:
    table = answers[_COLUMNS].astype(dict.fromkeys(_POUNDS, "Int64"))
    table["note"] = ("This postcode " + table["note"]).where(table["note"] != "", _NO_VALUATION)
    # A spreadsheet would run text that starts like a formula.
    for column in ("postcode", "run"):
        table[column] = (
            table[column].astype("string").str.replace(r"^(\s*[=+\-@])", r"'\1", regex=True)
        )
    return table.to_csv(index=False, lineterminator="\n")
