"""Model-written ways to spell a sold home's address. No lender's real file was to be had.

The matcher was developed on RG31 with DEVELOPMENT. HELD_OUT was written afterwards.
"""

import re
from collections.abc import Callable
from random import Random
from typing import Any

Spelling = Callable[
    [Any, Random], str
]  # of a row with the address table's texts, less its postcode


def _join(*parts: str, by: str = ", ") -> str:
    return by.join(filter(None, parts))


def _replaced(text: str, pairs: str) -> str:
    for pair in pairs.split():
        old, new = pair.split(":")
        text = re.sub(rf"\b{old}\b", new, text)
    return text


def _as_flat(saon: str, word: str) -> str:
    return re.sub(r"^(FLAT |APARTMENT )?(?=\d+[A-Z]?$)", f"{word} ", saon)


def _slip(text: str, rng: Random) -> str:
    """One letter lost from a long word."""
    words = list(re.finditer("[A-Z]{5,}", text))
    if not words:
        return text
    at = rng.randrange(*rng.choice(words).span())
    return text[:at] + text[at + 1 :]


_SHORT = "ROAD:RD CLOSE:CL AVENUE:AVE DRIVE:DR LANE:LN COURT:CT GARDENS:GDNS HOUSE:HSE STREET:ST"
DEVELOPMENT: dict[str, Spelling] = {
    "as sold": lambda h, _: _join(h.saon, h.paon, h.street, h.locality, h.town),
    "no commas": lambda h, _: _join(h.saon, h.paon.replace(",", ""), h.street, by=" ").title(),
    "abbreviated": lambda h, _: _replaced(_join(h.saon, h.paon, h.street, h.town), _SHORT).lower(),
    "apartment": lambda h, _: _join(_as_flat(h.saon, "Apt"), h.paon, h.street, h.town, "Berks"),
    "flat last": lambda h, _: _join(f"{h.paon} {h.street}", _as_flat(h.saon, "Flat"), h.town),
    "bare flat": lambda h, _: _join(h.saon.removeprefix("FLAT "), h.paon, h.street, by=" "),
    "no street": lambda h, _: _join(h.saon, h.paon, h.locality, h.town),
    "name only": lambda h, _: _join(h.saon, h.paon.split(",")[0], h.street, h.town),
    "slip": lambda h, rng: _join(h.saon, _slip(f"{h.paon} {h.street}", rng), h.town),
}


def _unit(saon: str) -> str:
    """The flat's own number, if that is all that the SAON holds."""
    return (
        match[2] if (match := re.fullmatch(r"(FLAT |APARTMENT )?(\d+[A-Z]?|[A-Z])", saon)) else ""
    )


def _flat(home: Any, form: str) -> str:
    return form.format(unit) if (unit := _unit(home.saon)) else home.saon


def _mistyped(text: str, rng: Random) -> str:
    """Two letters of a long word swapped, or one doubled."""
    if not (words := list(re.finditer("[A-Z]{5,}", text))):
        return text
    start, end = rng.choice(words).span()
    at = rng.randrange(start, end - 1)
    slip = rng.choice([text[at + 1] + text[at], text[at] + text[at : at + 2]])
    return text[:at] + slip + text[at + 2 :]


def _number_only(home: Any) -> str:
    return re.sub(r"^\D+, (?=\d)", "", home.paon)


_DOTTED = "ROAD:Rd. STREET:St. AVENUE:Av. CRESCENT:Cres. PLACE:Pl. TERRACE:Terr. GROVE:Gro. PARK:Pk"
_DOTTED += " COURT:Crt HOUSE:Ho. COTTAGE:Cott. SQUARE:Sq. GROUND:Grd FIRST:1st FLOOR:Flr TOWER:Twr"
HELD_OUT: dict[str, Spelling] = {
    "dotted": lambda h, _: _replaced(_join(_flat(h, "Flt. {}"), h.paon, h.street), _DOTTED),
    "numbered": lambda h, _: _join(
        _flat(h, "Flat No. {}"), re.sub(r"^(?=\d)", "No. ", h.paon), h.street, h.town, "England"
    ),
    "slashed": lambda h, _: _join(
        _flat(h, "{}/") + " " * (not _unit(h.saon)) + h.paon.replace(" - ", "-"), h.street, by=" "
    ),
    "flat in brackets": lambda h, _: _join(h.paon, h.street, h.saon and f"({h.saon})", h.town),
    "flat between": lambda h, _: _join(h.paon, _flat(h, "Apartment {}"), h.street, h.locality),
    "no building name": lambda h, _: _join(_flat(h, "#{}"), _number_only(h), h.street, h.town),
    "lines": lambda h, _: _join(
        h.saon, h.paon.replace(" - ", " to "), h.street.replace("'", ""), h.town, by="\n"
    ).title(),
    "squeezed": lambda h, _: _join(_flat(h, "Flat{}"), h.paon, h.street, h.town, by=",").lower(),
    "mistyped": lambda h, rng: _mistyped(_join(h.saon, h.paon, h.street), rng) + f" {h.town}",
}
