"""Kinds of home: their names, and how each differs from a run's reference home."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

from gpenkf_nb.errors import InputError
from gpenkf_nb.sales.codes import parse_code
from gpenkf_nb.tables import values

# In order of preference for the reference home. Semi-detached houses are common everywhere,
# and their prices lie in the middle of the others'.
TYPE_NAMES = {"S": "semi_detached", "T": "terraced", "D": "detached", "F": "flat", "O": "other"}
NOUNS = {
    "S": "semi-detached house",
    "T": "terraced house",
    "D": "detached house",
    "F": "flat",
    "O": "property of type 'other'",
}


def modelled_types(property_types: Sequence[str] | None) -> list[str]:
    """The type letters of a run, that of its reference home first. None means all."""
    return [letter for letter in TYPE_NAMES if not property_types or letter in property_types]


def covariates(batch: pd.DataFrame, property_types: Sequence[str] | None) -> pd.DataFrame:
    """The `differences` of these sales, for a reference home of the preferred type."""
    return pd.DataFrame(
        differences(batch, modelled_types(property_types)), batch.index, dtype=float
    )


def differences(sales: pd.DataFrame, types: Sequence[str]) -> dict[str, np.ndarray]:
    """A true-or-false column for each way in which a sale may differ from the reference home.

    The columns depend on `types` alone, whose first is the reference. Tenure enters only where it
    is unusual for the type, because nearly every flat is leasehold and a plain column would
    duplicate `flat`. Whatever a sale does not state counts as the usual case, so a file without
    these columns still gives the surface of its own sales.
    """
    kind, tenure = letters(sales["property_type"]), letters(sales["tenure"])
    columns = {TYPE_NAMES[letter]: kind == letter for letter in types[1:]}
    columns["new_build"] = letters(sales["new_build"]) == "Y"
    if list(types) != ["F"]:
        columns["leasehold_house"] = (kind != "F") & (kind != "") & (tenure == "L")
    if "F" in types:
        columns["freehold_flat"] = (kind == "F") & (tenure == "F")
    return columns


def letters(column: pd.Series) -> np.ndarray:
    """A column of single letters as a NumPy array, which compares far faster."""
    codes, distinct = column.factorize()
    return np.array([*distinct, ""], "U1")[codes]


def describe_home(letter: str, tenure: str = "", new_build: str = "") -> str:
    """Such as "leasehold flat, not newly built". What is not stated is as usual for the type."""
    leasehold = tenure == "L" or (letter == "F" and tenure != "F")
    age = "newly built" if new_build == "Y" else "not newly built"
    return f"{'leasehold' if leasehold else 'freehold'} {NOUNS[letter]}, {age}"


def describe_mixture(types: Sequence[str]) -> str:
    """What a surface is for when its filter pools these types and has no covariates."""
    if len(types) == len(TYPE_NAMES):
        return "home of any type"
    return " or ".join(NOUNS[letter] for letter in types)


def list_types(letters: Iterable[str]) -> str:
    return " or ".join(TYPE_NAMES[letter].replace("_", "-") for letter in letters)


def type_letter(name: str | None) -> str | None:
    """The letter of a type of home as a user typed it."""
    if name is None:
        return None
    letter = parse_code("property_type", name)
    if letter is None:
        raise InputError(f"{name!r} is not a type of home. Use {list_types('FTSDO')}.")
    return letter


def parse_day(text: str) -> date:
    """A date as a user typed it, day first. A month stands for its 15th, and a year for 1 July."""
    text = text.strip()
    whole = text
    if re.fullmatch(r"\d{4}", text):
        whole = f"{text}-07-01"
    elif re.fullmatch(r"\d{4}[-/.]\d\d?", text):
        whole = f"{text}-15"
    elif re.fullmatch(r"([A-Za-z]+|\d\d?)[-/. ]+\d{4}", text):
        whole = f"15 {text}"
    day = values.parse_date(whole)
    if day is None:
        raise InputError(f"{text!r} is not a date. Write it as 2020-06-15, or a month as 2020-06.")
    return values.EPOCH + timedelta(day.day_first if day.day_first >= 0 else day.month_first)
