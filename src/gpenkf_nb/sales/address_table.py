"""The address table: each sold home's address as the sales write it, in order of postcode.

It is the only place that holds addresses as text. The model knows a home by `home_key` alone.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.postcodes.keys import BLANK, NOT_A_POSTCODE
from gpenkf_nb.tables import columns, values
from gpenkf_nb.tables.dask_tasks import Runner
from gpenkf_nb.tables.delimited import Layout
from gpenkf_nb.tables.headers import plain

ADDRESS_TABLE = Path("sales", "addresses.parquet")
STREET_NAMES = {
    "street": "street streetname thoroughfare road roadname",
    "locality": "locality village",
    "town": "town towncity posttown city",
}
TEXTS = ("saon", "paon", *STREET_NAMES)

_NUMBERS = {"postcode_key": "postcode", "home_key": "home", "type": "property_type", "day": "date"}
_GROUP_SALES = 2**16  # a look-up reads only the groups that it needs
_GROUPS_AT_ONCE = 16  # bounds memory
_AFTER_THE_TYPE = 5  # columns, where the Land Registry's order has the street


def with_street(layout: Layout) -> Layout:
    """The street, locality and town: by name, or else in the Land Registry's order."""
    roles, names = layout.columns, list(map(plain, layout.header))
    found = {
        role: names.index(name)
        for role, known in STREET_NAMES.items()
        for name in reversed(known.split())
        if name in names
    }
    first = roles.get("property_type", -layout.width) + _AFTER_THE_TYPE
    if not found and {roles.get("paon"), roles.get("saon")} == {first - 2, first - 1}:
        found = dict(zip(STREET_NAMES, range(first, layout.width), strict=False))
    return layout._replace(columns=roles | found, optional=[*layout.optional, *found])


def spill_addresses(records: np.ndarray, cells: Mapping[str, pa.Array], spilled: Path) -> None:
    """Those of one range's `records`, beside the file to which the records were `spilled`."""
    postcodes = records["postcode"]
    rows = np.flatnonzero((postcodes != BLANK) & (postcodes != NOT_A_POSTCODE))
    rows = rows[np.argsort(postcodes[rows])]
    table = {name: records[field][rows] for name, field in (_NUMBERS | {"row": "row"}).items()}
    for role in TEXTS:
        table[role] = cells[role].take(rows) if role in cells else pa.repeat(b"", len(rows))
    batch = pa.record_batch(table)
    with pa.ipc.new_file(str(spilled.with_suffix(".arrow")), batch.schema) as file:
        file.write(batch)


def write_address_table(
    spilled: Sequence[Path], dropped: np.ndarray, out: Path, run: Runner
) -> None:
    """From every range's spill, less the sales that were `dropped`, given by `part` and `row`."""
    parts = [path.with_suffix(".arrow") for path in spilled]
    sample = np.concatenate([_open(part)["postcode_key"].to_numpy()[::64] for part in parts])
    edges = [BLANK, *np.unique(np.sort(sample)[:: _GROUP_SALES // 64][1:]), NOT_A_POSTCODE]
    order = np.argsort(dropped["part"], kind="stable")
    starts = np.searchsorted(dropped["part"][order], range(1, len(parts)))
    marking = zip(parts, np.split(dropped["row"][order], starts), strict=True)
    run("Gathering addresses", [functools.partial(_mark_kept, *each) for each in marking])
    tasks = [functools.partial(_group, parts, *ends) for ends in itertools.pairwise(edges)]
    options = {"use_dictionary": list(TEXTS), "write_statistics": ["postcode_key"]}
    schema = _group(parts[:1], BLANK, BLANK).schema
    with atomic_path(out) as draft, pq.ParquetWriter(draft, schema, **options) as writer:
        for first in range(0, len(tasks), _GROUPS_AT_ONCE):
            for group in run("Sorting addresses", tasks[first : first + _GROUPS_AT_ONCE]):
                if len(group):
                    writer.write_table(group)


def read_addresses(table: Path, low: np.ndarray, high: np.ndarray | None = None) -> pa.Table:
    """The homes whose postcode keys are among `low`, or from any of those up to its `high`.

    `type` is the letter, as a byte, of the last sale, and `day` its date. Each sale without an
    address is a row whose `home_key` is 0.
    """
    order = np.argsort(low)
    low, high = low[order], np.maximum.accumulate((low if high is None else high)[order])

    def overlap(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        before = np.searchsorted(low, last, side="right")
        return (before > 0) & (np.r_[np.uint64(0), high][before] >= first)

    with pq.ParquetFile(table) as file:
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        spans = [group.column(0).statistics for group in groups]
        ends = np.array([(span.min, span.max) for span in spans], np.uint64).reshape(-1, 2)
        parts = [file.schema_arrow.empty_table()]
        for number in np.flatnonzero(overlap(*ends.T)).tolist():
            group = file.read_row_group(number, use_threads=False)
            keys = group["postcode_key"].to_numpy()
            parts.append(group.filter(overlap(keys, keys)))
    return pa.concat_tables(parts).combine_chunks()


def _open(part: Path) -> pa.RecordBatch:
    return pa.ipc.open_file(pa.memory_map(str(part))).get_batch(0)


def _mark_kept(part: Path, dropped_rows: np.ndarray) -> None:
    np.isin(_open(part)["row"].to_numpy(), dropped_rows, invert=True).tofile(_marks(part))


def _marks(part: Path) -> Path:
    return part.with_suffix(".kept")


def _group(parts: Sequence[Path], low: int, high: int) -> pa.Table:
    """The homes from one postcode up to another, each as at its last sale in each street."""
    pieces, kept = [], []
    for part in parts:
        sales, ends = _open(part), np.array([low, high], np.uint64)
        start, stop = np.searchsorted(sales["postcode_key"].to_numpy(), ends).tolist()
        pieces.append(sales[start:stop])
        kept.append(np.fromfile(_marks(part), bool, stop - start, offset=start))
    sales, rows = pa.Table.from_batches(pieces), np.flatnonzero(np.concatenate(kept))
    street = pc.dictionary_encode(sales["street"].combine_chunks()).indices.to_numpy()[rows]
    postcode, home, kind, day = (sales[name].to_numpy()[rows] for name in _NUMBERS)
    order = np.lexsort((kind, day, street, home, postcode))
    home, street = home[order], street[order]
    is_last = (np.diff(home, append=np.uint64(0)) != 0) | (np.diff(street, append=-1) != 0)
    homes = sales.take(rows[order[is_last | (home == 0)]])
    numbers = {name: homes[name] for name in _NUMBERS}
    return pa.table(numbers | {role: _as_text(homes[role].combine_chunks()) for role in TEXTS})


def _as_text(cells: pa.Array) -> pa.Array:
    """Python sees only those that are not as the Land Registry writes them."""
    encoded = pc.dictionary_encode(cells)
    odd = pc.match_substring_regex(encoded.dictionary, r"[^ -Z]|^\W|\s$|^N(A|AN|/A|ULL|ONE)$")
    texts, index = columns.distinct(encoded.dictionary.filter(odd), _tidy)
    mended = pc.replace_with_mask(encoded.dictionary, odd, pa.array(texts, pa.binary()).take(index))
    return mended.cast(pa.string()).take(encoded.indices)


def _tidy(text: str) -> str:
    return "" if values.is_missing(text) else values.tidy(text)
