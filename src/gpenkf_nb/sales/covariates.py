"""Further columns of a sales file, such as floor area, which a run names as covariates."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import columns, labels, values
from gpenkf_nb.tables.delimited import Layout
from gpenkf_nb.tables.labels import Labels

# Far more than any model could use. It bounds memory if a column of ids is named by mistake.
MAX_LABELS = 10_000
# What energy certificates write for a blank.
_PLACEHOLDERS = {"NO DATA!", "NODATA!", "INVALID!"}
_FORBIDDEN = {
    "price": "the price itself",
    "id": "the sale's id",
    **dict.fromkeys(["postcode", "inward", "paon", "saon"], "part of the address"),
}


def column_of(name: str, kind: str) -> str:
    """Its column in tables and batches, which no name of a user's can confuse with our own."""
    return f"{'label' if kind == 'category' else 'number'}:{name}"


class Covariate(NamedTuple):
    name: str
    kind: str  # log, linear or category

    @property
    def column(self) -> str:
        return column_of(*self)

    @property
    def is_label(self) -> bool:
        return self.kind == "category"


def distinct_covariates(pairs: Iterable[Sequence[str]] | Mapping[str, str]) -> list[Covariate]:
    """One for each column that these names and kinds need, in a fixed order."""
    every = [Covariate(*pair) for pair in (pairs.items() if isinstance(pairs, Mapping) else pairs)]
    return sorted({each.column: each for each in every}.values(), key=lambda each: each.column)


def fields(covariates: Sequence[Covariate]) -> list[tuple[str, Any]]:
    """For a record's dtype. A label is held as its key."""
    return [(each.column, "<u8" if each.is_label else "<f8") for each in covariates]


def with_covariates(layout: Layout, covariates: Sequence[Covariate]) -> Layout:
    """Each that the table has becomes a role, under the name of its column."""
    found = {}
    for each in covariates:
        if (index := _find(each.name, layout.header)) is None:
            continue
        for role, what in _FORBIDDEN.items():
            if layout.columns.get(role) == index:
                raise InputError(
                    f"The covariate {each.name} is {what} in {layout.text.name}. "
                    "Remove it from the run's covariates."
                )
        found[each.column] = index
    return layout._replace(columns=layout.columns | found, optional=[*layout.optional, *found])


def _find(name: str, header: Sequence[str]) -> int | None:
    """By its exact name, or else whatever its case, spacing and punctuation."""
    for fold in (str, lambda text: re.sub(r"[\W_]", "", text.casefold())):
        if fold(name) and fold(name) in (names := [fold(each) for each in header]):
            return names.index(fold(name))
    return None


def require_columns(layouts: Sequence[Layout], covariates: Sequence[Covariate]) -> list[str]:
    """Refuse a covariate that no table has. Gives a warning for each that only some have."""
    warnings = []
    for each in covariates:
        lacking = [layout for layout in layouts if each.column not in layout.columns]
        if len(lacking) == len(layouts):
            present = dict.fromkeys(name for layout in layouts for name in layout.header if name)
            has = f"its columns are {', '.join(present)}" if present else "it has no header row"
            others = ", like the other sales files," if len(layouts) > 1 else ""
            raise InputError(
                f"{layouts[0].text.name}{others} has no column {each.name!r}; {values.inert(has)}."
                "\nCorrect the name under the run's covariates, or remove it."
            )
        warnings += [
            f"{layout.text.name} has no column {each.name!r}, so that is unknown for its sales."
            for layout in lacking
        ]
    return warnings


def read_covariates(
    records: np.ndarray,
    cells: Mapping[str, pa.Array],
    covariates: Sequence[Covariate],
    separator: str,
) -> Labels:
    """Fill in their `fields` from binary cells. An absent column is blank."""
    found: Labels = {}
    for each in covariates:
        if each.column not in cells:
            records[each.column] = 0 if each.is_label else np.nan
        elif each.is_label:
            records[each.column], texts = labels.to_keys(cells[each.column], fold_label)
            found |= texts
            check_labels(found, each.name)
        else:
            records[each.column] = columns.measures(cells[each.column], separator)
    return found


def check_labels(found: Labels, name: str) -> None:
    if len(found) > MAX_LABELS:
        raise InputError(
            f"The category {name} has over {MAX_LABELS:,} levels, the limit. "
            "Group its levels, or take a number as log or linear."
        )


def fold_label(text: str) -> str:
    text = " ".join(values.tidy(text).upper().split())
    if values.is_missing(text) or text in _PLACEHOLDERS:
        return ""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def covariate_columns(
    records: np.ndarray, covariates: Sequence[Covariate], found: Labels
) -> dict[str, Any]:
    return {
        each.column: labels.from_keys(records[each.column], found).dictionary_decode()
        if each.is_label
        else records[each.column]
        for each in covariates
    }
