"""`gpenkf price`: reading the question, and wording the answer."""

import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.finished import finished_runs
from gpenkf_nb.housing.predictions import AREA, HOME, POSTCODE
from gpenkf_nb.housing.quotes import POUNDS
from gpenkf_nb.housing.valuation import NO_HOME_VALUATION, NO_VALUATION, Valuation, value
from gpenkf_nb.postcodes.keys import parse_inward, parse_outward, parse_postcode
from gpenkf_nb.sales.homes_layout import POSTCODE_IN_TEXT
from gpenkf_nb.tables.every_cell import to_csv
from gpenkf_nb.tables.values import inert

_SIMULATED = "SIMULATED sales: these are not real prices."
_GROUNDS = {
    HOME: "It rests on this home's last sale{when}, and on the sales around it.",
    POSTCODE: "It rests on this postcode's sales, and on the area around it.",
    AREA: "It rests only on the area, not on sales in this postcode.",
}


def price_command(
    directory: Path,
    question: str | Sequence[str],
    property_type: str | None = None,
    run: str | None = None,
    facts: Mapping[str, str | None] | None = None,
    *,
    total: bool = False,
    report: Path | None = None,
) -> str:
    """A few lines for each postcode, or a CSV row for each row of a file of homes.

    `facts` are the defaults of `read_homes`, as the user typed them.
    """
    words = [question] if isinstance(question, str) else list(question)
    facts, line = {"property_type": property_type, **(facts or {})}, " ".join(words)
    if _is_an_address(line) and not facts.get("address"):
        words, facts["address"] = [], line
    file = _file_named(words)
    valuation = value(*finished_runs(Path(directory), run), file or _postcodes(words), facts)
    if report:
        from gpenkf_nb.housing.report import require_page, write_report

        require_page(report, valuation)
        if (answer := valuation.answers.iloc[0])["refusal"]:
            raise InputError(_block(answer))
        write_report(valuation, _grounds(answer), report)
    if file or total:
        print(*map(inert, valuation.notes), sep="\n", file=sys.stderr)
    if total:
        return _total_as_text(valuation)
    if file:
        return to_csv(valuation.table())
    is_one_home = len(valuation.asked) == 1 and valuation.asked["address"][0]
    return _as_text(valuation.answers, _evidence(valuation) if is_one_home else "")


def _grounds(answer: pd.Series) -> list[str]:
    """Sentences on what a price rests on."""
    when = f" ({answer['last_sale']})" if answer["last_sale"] else ""
    thin = "The data here is thin: few sales bear on this price, so treat it as rough."
    lines = [_GROUNDS[answer["basis"]].format(when=when), answer["remark"].strip()]
    return list(filter(None, [*lines, thin * bool(answer["thin_data"])]))


def _is_an_address(line: str) -> bool:
    """Words and then a postcode, where only postcodes or a file were expected."""
    found = [*POSTCODE_IN_TEXT.finditer(line)]
    ends_so = len(found) == 1 and found[0].end() == len(line.rstrip(" ,"))
    return ends_so and bool(re.search("[A-Za-z]{3}.*[ ,]$", line[: found[0].start()]))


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


def _as_text(answers: pd.DataFrame, evidence: str = "") -> str:
    blocks = [_block(answer) for _, answer in answers.iterrows()]
    priced = answers[answers["refusal"] == ""]
    if priced.empty:
        raise InputError("\n".join(blocks))
    blocks += filter(None, [evidence])
    return ("\n\n" if len(blocks) > 1 else "\n").join(["\n\n".join(blocks), _footer(priced)])


def _footer(priced: pd.DataFrame) -> str:
    caveat = NO_VALUATION if (priced["basis"] == AREA).all() else NO_HOME_VALUATION
    return "\n".join([caveat, *priced["attribution"].unique()])


def _block(answer: pd.Series) -> str:
    if refusal := answer["refusal"]:
        name = repr(answer["postcode"] or answer["address"])
        if refusal.startswith("This postcode"):
            return refusal.replace("This postcode", name, 1)
        return f"{name} has no price. {refusal}"
    price, low, high, sale_low, sale_high, expected = (f"£{answer[name]:,.0f}" for name in POUNDS)
    matched = f"Matched to {inert(answer['matched_address'])} "
    matched += f"(confidence {answer['match_confidence']:.2f})."
    lines = [
        _SIMULATED if answer["simulated"] else "",
        f"{answer['postcode']}: {answer['home']} (run {answer['run']}, {answer['dates']})",
        matched if answer["matched_address"] else "",
        f"Typical price: {price}",
        f"95% range for one sale: {sale_low} to {sale_high}",
        f"95% range for the typical price: {low} to {high}",
        "" if answer["is_earlier"] else f"Expected price, for adding up: {expected}",
        *_grounds(answer),
    ]
    return "\n".join(filter(None, lines))


def _evidence(valuation: Valuation) -> str:
    if not valuation.has_comparables:
        return ""
    sales, lines = valuation.comparables(), []
    titles = {True: "This home's sales", False: "Comparable sales"}
    width = max([*sales["address"].str.len(), *map(len, titles.values())])
    for is_own, title in titles.items():
        if len(some := sales[sales["own_sale"] == is_own]):
            lines.append(
                f"{title:{width}}  {'date':10} {'price':>11} {'moved':>11} distance weight"
            )
        for sale in some.itertuples():
            paid, moved = (f"£{each:,.0f}" for each in (sale.price, sale.price_today))
            moved = "-" if pd.isna(sale.price_today) else moved
            lines.append(
                f"{inert(sale.address):{width}}  {sale.date:%Y-%m-%d} {paid:>11} {moved:>11} "
                f"{sale.distance_m:>6,} m {sale.weight:6.2f}"
            )
    if lines and valuation.questions[0].run.period:
        lines.append(f"Prices are moved with the market to {valuation.answers['dates'][0]}.")
    return "\n".join(lines)


def _total_as_text(valuation: Valuation) -> str:
    total, answers = valuation.total(), valuation.answers
    priced = answers[answers["refusal"] == ""]
    dates = priced["dates"].unique()
    when = dates[0] if len(dates) == 1 else "each at its own date"
    lines = [
        _SIMULATED if total["simulated"] else "",
        f"Expected value of {total['homes']:,} homes ({when}): £{total['expected_value']:,}",
        f"95% range for the total: £{total['low']:,} to £{total['high']:,}",
        f"Left out, for want of a price: {total['unpriced']:,} of the rows."
        * bool(total["unpriced"]),
        _footer(priced),
    ]
    return "\n".join(filter(None, lines))
