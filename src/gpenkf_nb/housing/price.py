"""`gpenkf price`: reading the question, and wording the answer."""

import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing import homes
from gpenkf_nb.housing.estimates import require_type
from gpenkf_nb.housing.finished import POSTCODE_TABLE, FinishedRun, finished_runs
from gpenkf_nb.housing.predictions import AREA, HOME, POSTCODE
from gpenkf_nb.housing.quotes import POUNDS, quote
from gpenkf_nb.postcodes.keys import parse_inward, parse_outward, parse_postcode, written
from gpenkf_nb.sales.homes import homes_at, read_homes
from gpenkf_nb.tables.values import inert

_COLUMNS = ["postcode", *POUNDS[:-1], "thin_data", "home", "dates", "run", "simulated", "note"]
_COLUMNS += ["rests_on", "last_sale", "expected_price"]
_RESTS_ON = {HOME: "home", POSTCODE: "postcode", AREA: "area"}
_GROUNDS = {
    HOME: "It rests on this home's last sale{when}, and on the sales around it.",
    POSTCODE: "It rests on this postcode's sales, and on the area around it.",
    AREA: "It rests only on the area, not on sales in this postcode.",
}
_NO_VALUATION = "This is a statistical estimate for the area, not a valuation."
_NO_HOME_VALUATION = "This is a statistical estimate, not a valuation."
_NEW_ADDRESS = "No sale of this address is known. Give its PAON and SAON as the sales do. "


def price_command(
    directory: Path,
    question: str | Sequence[str],
    property_type: str | None = None,
    run: str | None = None,
    facts: Mapping[str, str | None] | None = None,
) -> str:
    """A few lines for each postcode, or a CSV row for each row of a file of homes.

    `facts` are the defaults of `read_homes`, as the user typed them.
    """
    words = [question] if isinstance(question, str) else list(question)
    letter, file = homes.type_letter(property_type), _file_named(words)
    results, runs = finished_runs(Path(directory), run)
    runs = require_type(runs, letter)
    kinds = _covariates(runs)
    facts = {"property_type": letter} | _by_own_names(facts or {}, kinds)
    if file:
        asked, notes = read_homes(file, kinds, facts)
    else:
        asked, notes = homes_at(_postcodes(words), kinds, facts)
    for note in notes:
        print(note, file=sys.stderr)
    answers = quote(results / POSTCODE_TABLE, runs, asked)
    usual = written(asked["postcode_key"].to_numpy()).to_numpy(zero_copy_only=False)
    answers["postcode"] = np.where(answers["located"], usual, asked["postcode"])
    answers[POUNDS] = three_figures(answers[POUNDS].to_numpy(float))
    asked_a_model = answers["run"].isin([each.name for each in runs if each.knows_homes])
    unsold = asked_a_model & (asked["home_key"] != 0) & (answers["basis"] != HOME)
    answers["remark"] = np.where(unsold, _NEW_ADDRESS, "") + answers["remark"]
    return _as_csv(answers) if file else _as_text(answers)


def three_figures(pounds: np.ndarray) -> np.ndarray:
    unit = 10 ** np.maximum(np.floor(np.log10(pounds)) - 2, 0)
    return (pounds / unit).round() * unit


def _file_named(words: list[str]) -> Path | None:
    for word in [" ".join(words), *words]:
        try:
            exists = Path(word).is_file()
        except OSError:
            continue
        if exists and word != " ".join(words):
            raise InputError(f"Give the file {word} alone, or give only postcodes.")
        if exists:
            return Path(word)
    for word in words:
        if re.search(r"[/\\]|\.[a-z]{2,}$", word, re.IGNORECASE):
            raise InputError(f"There is no file {word}. Give a postcode, or a CSV file of them.")
    return None


def _postcodes(words: list[str]) -> list[str]:
    """A postcode typed without quotes arrives in halves, and a list may have commas."""
    if parse_postcode(whole := " ".join(words)):
        return [whole]
    found: list[str] = []
    spaced = re.sub(r"(?<=\d[A-Za-z]{2})\s+", ",", ",".join(words))
    for word in filter(str.strip, re.split("[,;\n]", spaced)):
        if found and parse_outward(found[-1]) and parse_inward(word):
            found[-1] += f" {word}"
        else:
            found.append(word)
    return found or [""]


def _covariates(runs: Sequence[FinishedRun]) -> dict[str, str]:
    """By name. Where two runs take a column differently, the better run's way holds."""
    return {name: kind for run in reversed(runs) for name, kind in run.coding.kinds.items()}


def _by_own_names(facts: Mapping[str, str | None], kinds: Mapping[str, str]) -> dict[str, str]:
    names = {name.casefold(): name for name in (*kinds, "tenure", "new_build")}
    return {names.get(k.casefold(), k): text for k, text in facts.items() if text is not None}


def _as_text(answers: pd.DataFrame) -> str:
    blocks = [_block(answer) for _, answer in answers.iterrows()]
    priced = answers[answers["refusal"] == ""]
    if priced.empty:
        raise InputError("\n".join(blocks))
    footer = [_NO_VALUATION if (priced["basis"] == AREA).all() else _NO_HOME_VALUATION]
    footer += list(priced["attribution"].unique())
    return ("\n\n" if len(blocks) > 1 else "\n").join(["\n\n".join(blocks), "\n".join(footer)])


def _block(answer: pd.Series) -> str:
    if refusal := answer["refusal"]:
        name = repr(answer["postcode"])
        if refusal.startswith("This postcode"):
            return refusal.replace("This postcode", name, 1)
        return f"{name} has no price. {refusal}"
    price, low, high, sale_low, sale_high, expected = (f"£{answer[name]:,.0f}" for name in POUNDS)
    when = f" ({answer['last_sale']})" if answer["last_sale"] else ""
    lines = [
        "SIMULATED sales: these are not real prices." if answer["simulated"] else "",
        f"{answer['postcode']}: {answer['home']} (run {answer['run']}, {answer['dates']})",
        f"Typical price: {price}",
        f"Expected price, for adding up: {expected}",
        f"95% range for one sale: {sale_low} to {sale_high}",
        f"95% range for the typical price: {low} to {high}",
        _GROUNDS[answer["basis"]].format(when=when),
        answer["remark"].strip(),
    ]
    if answer["thin_data"]:
        lines.append("The data here is thin: few sales bear on this price, so treat it as rough.")
    return "\n".join(filter(None, lines))


def _as_csv(answers: pd.DataFrame) -> str:
    caveat = np.where(answers["basis"] == AREA, _NO_VALUATION, _NO_HOME_VALUATION)
    table = answers.assign(
        note=np.where(answers["refusal"] == "", answers["remark"] + caveat, answers["refusal"]),
        rests_on=answers["basis"].map(_RESTS_ON),
    )[_COLUMNS].astype(dict.fromkeys(POUNDS, "Int64"))
    # A postcode that was found is written from its key, so only the others hold the user's text.
    unknown = ~answers["located"]
    table.loc[unknown, "postcode"] = _inert(table.loc[unknown, "postcode"])
    table["run"], table["note"] = _inert(table["run"]), _inert(table["note"])
    return table.to_csv(index=False, lineterminator="\n")


def _inert(texts: pd.Series) -> pd.Series:
    return texts.map({text: inert(text) for text in texts.dropna().unique()}).astype(texts.dtype)
