"""Kinds of home: the covariates of a run, and the home that its surface is for."""

from collections.abc import Sequence

import pandas as pd

# In order of preference for the reference home. Semi-detached houses are common everywhere,
# and their prices lie in the middle of the others'.
TYPE_NAMES = {"S": "semi_detached", "T": "terraced", "D": "detached", "F": "flat", "O": "other"}
_NOUNS = {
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
    """A 0/1 column for each way in which a sale may differ from the run's reference home.

    The columns depend on `property_types` alone. Tenure enters only where it is unusual for the
    type, because nearly every flat is leasehold and a plain column would duplicate `flat`.
    Whatever a sale does not state counts as the usual case, so a file without these columns
    still gives the surface of its own sales.
    """
    types = modelled_types(property_types)
    kind, tenure = batch["property_type"], batch["tenure"]
    columns = {TYPE_NAMES[letter]: kind == letter for letter in types[1:]}
    columns["new_build"] = batch["new_build"] == "Y"
    if types != ["F"]:
        columns["leasehold_house"] = kind.isin(["S", "T", "D", "O"]) & (tenure == "L")
    if "F" in types:
        columns["freehold_flat"] = (kind == "F") & (tenure == "F")
    return pd.DataFrame(columns).astype("float64")


def describe_home(letter: str) -> str:
    """The usual home of one type, such as "leasehold flat, not newly built"."""
    return f"{'leasehold' if letter == 'F' else 'freehold'} {_NOUNS[letter]}, not newly built"


def subject(property_types: Sequence[str] | None, *, pooled: bool) -> dict[str, str]:
    """The attributes that say what a cube maps. A filter without covariates pools the types."""
    types = modelled_types(property_types)
    mixture = "home of any type" if types == [*_NOUNS] else " or ".join(_NOUNS[t] for t in types)
    home = mixture if pooled else describe_home(types[0])
    return {"reference_home": home, "property_types": " ".join(types)}
