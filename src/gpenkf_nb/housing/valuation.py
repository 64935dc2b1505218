"""One question about homes, and its answers as tables. The command and the library both use it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.estimates import require_type
from gpenkf_nb.housing.finished import POSTCODE_TABLE, FinishedRun
from gpenkf_nb.housing.homes import type_letter
from gpenkf_nb.housing.identity import identify
from gpenkf_nb.housing.predictions import AREA, HOME, POSTCODE
from gpenkf_nb.housing.quotes import POUNDS, Question, quote
from gpenkf_nb.postcodes.keys import written
from gpenkf_nb.sales.address_table import ADDRESS_TABLE
from gpenkf_nb.sales.homes import Homes, homes_at, homes_in, read_homes

NO_VALUATION = "This is a statistical estimate for the area, not a valuation."
NO_HOME_VALUATION = "This is a statistical estimate, not a valuation."
COMPARABLES = 8

_COLUMNS = ["postcode", *POUNDS[:-1], "thin_data", "home", "dates", "run", "simulated", "note"]
_COLUMNS += ["rests_on", "last_sale", "expected_price", "matched_address", "match_confidence"]
_RESTS_ON = {HOME: "home", POSTCODE: "postcode", AREA: "area"}
_NEW_ADDRESS = "No sale of this address is known, so its range is wider. "
_NO_ADDRESSES = (
    "These results hold no addresses, so a home is found only by its PAON and SAON as the sales "
    "write them. Repeat the `gpenkf run` that made them. "
)
_BY_STREET = "Its postcode is taken from the nearest home that has sold in its street. "


@dataclass(frozen=True)
class Valuation:
    """`asked` and `answers` have a row for each of the user's. Pounds in `answers` are rounded."""

    results: Path
    homes: Homes
    asked: pd.DataFrame
    answers: pd.DataFrame
    questions: list[Question]

    def table(self) -> pd.DataFrame:
        """The user's rows and columns, and then ours."""
        answers = self.answers
        caveat = np.where(answers["basis"] == AREA, NO_VALUATION, NO_HOME_VALUATION).astype(object)
        note = np.where(answers["refusal"] == "", answers["remark"] + caveat, answers["refusal"])
        ours = answers.assign(note=note, rests_on=answers["basis"].map(_RESTS_ON))[_COLUMNS]
        kinds = dict.fromkeys(POUNDS, "Int64") | dict.fromkeys(
            ["thin_data", "simulated"], "boolean"
        )
        return self.after_the_users(ours.astype(kinds))

    def after_the_users(self, ours: pd.DataFrame) -> pd.DataFrame:
        """Our columns keep their names. A `postcode` of the user's stays in its place, tidied."""
        given = self.homes.given
        given = given.rename(columns=self._renamed(list(ours.columns)))
        ours = ours.set_axis(given.index)
        if "postcode" in ours and list(given.columns).count("postcode") == 1:
            given = given.assign(postcode=_tidied(given["postcode"], ours.pop("postcode")))
        return pd.concat([given, ours], axis=1)

    @property
    def notes(self) -> list[str]:
        """How the homes were read, and what may make their total wrong."""
        answers, notes = self.answers, list(self.homes.notes)
        notes += [f"Its column {a!r} is now {b!r}." for a, b in self._renamed(_COLUMNS).items()]
        named, priced = self.asked["address"] != "", answers["refusal"] == ""
        if named.any() and not (self.results / ADDRESS_TABLE).exists():
            notes.append(_NO_ADDRESSES.strip())
        elif named.any():
            n_matched = (answers["matched_address"] != "").sum()
            notes.append(f"Matched {n_matched:,} of {named.sum():,} addresses to a home that sold.")
        if (untyped := answers["is_reference"].eq(True)).any():
            notes.append(
                f"Nothing tells the type of {untyped.sum():,} of the homes, so each is priced as a "
                f"{answers['home'][untyped].iloc[0]}. Give their addresses, or a property_type."
            )
        if not priced.all():
            notes.append(f"No price for {(~priced).sum():,} of {len(priced):,} rows: see `note`.")
        return notes

    def total(self) -> dict[str, Any]:
        from gpenkf_nb.housing.total import total

        priced = self.answers[self.answers["refusal"] == ""]
        if priced.empty:
            raise InputError(f"None of these homes has a price. {self.answers['refusal'][0]}")
        pounds = (int(rounded(each, 4)) for each in total(priced, self.questions))
        return {
            "homes": len(priced),
            "unpriced": len(self.answers) - len(priced),
            **dict(zip(("expected_value", "low", "high"), pounds, strict=True)),
            "simulated": bool(priced["simulated"].any()),
        }

    @property
    def has_comparables(self) -> bool:
        return any(each.run.coding.knows_past and each.run.batches for each in self.questions)

    def comparables(self, count: int = COMPARABLES) -> pd.DataFrame:
        """Each home's own sales, and the `count` others of most weight. `row` is its position."""
        from gpenkf_nb.housing.comparables import comparables

        able = [each for each in self.questions if each.run.coding.knows_past and each.run.batches]
        if not able:
            raise InputError(
                self.answers["refusal"][0]
                or "Comparable sales need a run with `method: local`, made by this release. "
                "Repeat the `gpenkf run`, or ask another run."
            )
        sales = pd.concat([comparables(self.results, each, count) for each in able])
        sales["price_today"] = rounded(sales["price_today"])
        sales = sales.sort_values("row", kind="stable", ignore_index=True)
        return sales.astype(dict.fromkeys(["price", "price_today"], "Int64"))

    def _renamed(self, ours: list[str]) -> dict[str, str]:
        theirs, renamed = list(self.homes.given.columns), {}
        for name in ours:
            is_shared = name == "postcode" and self.homes.uses_postcode
            if name in theirs and not is_shared:
                renamed[name] = f"input_{name}"
                while renamed[name] in theirs:
                    renamed[name] = f"input_{renamed[name]}"
        return renamed


def value(
    results: Path,
    runs: Sequence[FinishedRun],
    question: Path | pd.DataFrame | list[str],
    facts: Mapping[str, str | None],
) -> Valuation:
    """Of a file, a DataFrame or a list of postcodes. `facts` are for the rows that do not say."""
    runs = require_type(runs, type_letter(facts.get("property_type")))
    # Where two runs take a column differently, the better run's way holds.
    kinds = {name: kind for run in reversed(runs) for name, kind in run.coding.kinds.items()}
    names = {name.casefold(): name for name in (*kinds, "tenure", "new_build")}
    facts = {names.get(k.casefold(), k): text for k, text in facts.items() if text is not None}
    if isinstance(question, Path):
        homes = read_homes(question, kinds, facts)
    elif isinstance(question, pd.DataFrame):
        homes = homes_in(question, kinds, facts)
    else:
        homes = homes_at(question, kinds, facts)
    asked = identify(results, homes.table)
    answers, questions = quote(results / POSTCODE_TABLE, runs, asked)

    keys = asked["postcode_key"].to_numpy()
    usual = written(keys).to_numpy(zero_copy_only=False)
    answers["postcode"] = np.where(answers["located"], usual, asked["postcode"])
    answers["unrounded"] = answers["expected_price"].astype(float)
    answers[POUNDS] = rounded(answers[POUNDS].to_numpy(float))
    for name in ("address", "matched_address", "match_confidence"):
        answers[name] = asked[name]
    is_unknown = (asked["address"] != "") & (asked["matched_address"] == "")
    is_unknown &= answers["run"].isin([each.run.name for each in questions])
    why = _NEW_ADDRESS if (results / ADDRESS_TABLE).exists() else _NEW_ADDRESS + _NO_ADDRESSES
    remarks = np.full(len(asked), "", object)
    remarks[is_unknown & (answers["basis"] != HOME)] = why
    remarks[is_unknown & (keys != homes.table["postcode_key"])] += _BY_STREET
    answers["remark"] = remarks + answers["remark"]
    return Valuation(results, homes, asked, answers, questions)


def _tidied(theirs: pd.Series, ours: pd.Series) -> Any:
    """The user's postcodes, written our way where they differ only in case and spaces."""
    typed, tidy = (each.astype("string").fillna("") for each in (theirs, ours))
    one, other = (each.str.upper().str.replace("[ \xa0]", "", regex=True) for each in (typed, tidy))
    is_untidy = (one.array == other.array) & (typed.array != tidy.array)
    return np.where(is_untidy, tidy, theirs) if is_untidy.any() else theirs.array


def rounded(pounds: Any, figures: int = 3) -> Any:
    unit = 10 ** np.maximum(np.floor(np.log10(pounds)) + 1 - figures, 0)
    return np.round(pounds / unit) * unit
