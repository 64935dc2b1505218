"""An address in one spelling, and then as its numbers, its name and its street.

The sales' addresses and the user's go through the same steps, so each rule need only be consistent.
"""

import functools
import re
import unicodedata
from typing import NamedTuple

_ABBREVIATIONS = {
    "APARTMENT": "APT APPT APTS APART APARTMENTS APPARTMENT",
    "AVENUE": "AV AVE AVN",
    "BASEMENT": "BSMT BST",
    "BUILDING": "BLDG BLD",
    "BUILDINGS": "BLDGS",
    "BLOCK": "BLK",
    "BROADWAY": "BDWY BWAY",
    "CLOSE": "CL CLS CLO",
    "COTTAGE": "COTT CTG",
    "COTTAGES": "COTTS",
    "COURT": "CT CRT",
    "CRESCENT": "CRES CRESC CR",
    "DRIVE": "DR DRV",
    "ESTATE": "EST",
    "FARM": "FM",
    "FIRST": "1ST",
    "FIRST FLOOR FLAT": "FFF",
    "FLAT": "FLT FLATS",
    "FLOOR": "FLR",
    "FOURTH": "4TH",
    "GARDEN": "GDN",
    "GARDENS": "GDNS GRDNS",
    "GREAT": "GT",
    "GREEN": "GRN",
    "GROUND": "GND GRD GRND",
    "GROUND FLOOR FLAT": "GFF",
    "GROVE": "GR GRO GRV",
    "HEIGHTS": "HTS",
    "HILL": "HL",
    "HOUSE": "HSE HO",
    "LANE": "LN LA",
    "LITTLE": "LT LTL",
    "LODGE": "LDG LDGE",
    "LOWER": "LWR LR",
    "MANSIONS": "MANS",
    "MEWS": "MWS",
    "MOUNT": "MT",
    "NORTH": "NTH",
    "PARADE": "PDE",
    "PARK": "PK",
    "PLACE": "PL",
    "ROAD": "RD",
    "SECOND": "2ND",
    "SOUTH": "STH",
    "SQUARE": "SQ",
    "STREET": "ST STR SAINT",  # ST is both, and need not be told apart
    "TERRACE": "TER TERR TCE",
    "THIRD": "3RD",
    "TOWER": "TWR",
    "UPPER": "UPR UPP",
    "VILLAS": "VLS",
    "WALK": "WLK WK",
    "WAY": "WY",
    "ANNEXE": "ANNEX",
    "": "THE NO NUM NUMBER AT UK ENGLAND",
}
_IN_FULL = {short: full for full, shorts in _ABBREVIATIONS.items() for short in shorts.split()}
# These take the number that follows them. The others only show that the home is part of a building.
_NUMBERED_PARTS = {"FLAT", "APARTMENT", "MAISONETTE", "STUDIO", "PENTHOUSE", "UNIT", "SUITE"}
_OTHER_PARTS = {"FLOOR", "BASEMENT", "ANNEXE"}
_COUNTING = "ONE TWO THREE FOUR FIVE SIX SEVEN EIGHT NINE TEN ELEVEN TWELVE".split()  # noqa: SIM905
# What ends the name of a street or a building, and not that of a town.
_NAME_ENDINGS = re.compile(
    r"\b(ROAD|STREET|LANE|AVENUE|CLOSE|DRIVE|WAY|COURT|HOUSE|LODGE|COTTAGE|PLACE|GARDEN|CRESCENT"
    r"|TERRACE|MEWS|MANSIONS|WALK|SQUARE|GROVE|TOWER|BUILDING|FARM|BARN)S?\b"
)
_PIECE = re.compile(r"\d+(?:ST|ND|RD|TH)\b|(?:\b[A-Z]{1,2})?\d+(?:\.\d+)?(?:[A-Z]\b)?|[A-Z]+|[-/]")
_RANGE = re.compile(r"(\d[A-Z]?) (?:-|TO|AND) (?=\d)")
_SUFFIX = re.compile(r"(\d) (?:[-/] )?([A-Z])\b")
_PREFIX = re.compile(r"\b(FL?)(?: |(?=\d))(?=\S*\d\S* .*\d)")  # F3, 12 is a flat at number 12
_LIKE_A_STREET = 80  # of 100
_LETTERS_TO_A_SLIP = 5  # in a shorter name, one wrong letter makes another name
_CACHED = 2**17


class Parts(NamedTuple):
    """An address without its street."""

    numbers: tuple[str, ...]  # the flat's first, such as ("3", "12-14")
    name: str
    part: str  # a word such as FLAT, if it says that it is part of a building
    ends_in_number: bool  # so that number is the street's, and not within the named building

    @property
    def lead(self) -> str:
        """The first digits, which every spelling of a home shares."""
        return _first_digits(self.numbers)


def normalise(text: str) -> str:
    """Words in capitals and in full, with a space before, between and after them."""
    return f" {' '.join(filter(None, map(_words, text.replace(',', ' ').split())))} "


@functools.lru_cache(maxsize=_CACHED)
def _words(token: str) -> str:
    if token.isascii() and token.isalpha():
        return _IN_FULL.get(token.upper(), token.upper())
    token = re.sub("['’`]", "", token.upper()).replace("&", " AND ")
    token = unicodedata.normalize("NFKD", re.sub("[\u2010-\u2015]", "-", token))
    token = re.sub(r"(?<=[A-Z]{2})-(?=[A-Z])|\bNOS?(?=\d)", " ", token)
    pieces = _PIECE.findall(token.encode("ascii", "ignore").decode())
    return " ".join(filter(None, (_IN_FULL.get(each, each.lstrip("0") or "0") for each in pieces)))


@functools.lru_cache(maxsize=_CACHED)
def parse(words: str) -> Parts:
    """`words` are normalised."""
    words = _PREFIX.sub("FLAT ", _RANGE.sub(r"\1-", _SUFFIX.sub(r"\1\2", words)))
    numbers: list[str] = []
    name, part, previous, is_number = [], "", "", False
    for word in words.split():
        if word in ("-", "/"):
            continue
        is_owned = previous in _NUMBERED_PARTS
        if is_owned and word in _COUNTING:
            word = str(_COUNTING.index(word) + 1)
        is_letter = len(word) == 1 and (is_owned or not previous or previous == "BLOCK")
        is_number = is_letter or (len(word) > 1 and not word.isalpha()) or word.isdigit()
        if is_number:
            numbers.insert(0 if is_owned else len(numbers), word)
        elif word in _NUMBERED_PARTS or word in _OTHER_PARTS:
            part = part if part in _NUMBERED_PARTS else word
            name += [word] * (word in ("BASEMENT", "ANNEXE", "PENTHOUSE"))
        else:
            name.append(word)
        previous = word
    if part and len(numbers) == 1 and f"{part} {numbers[0]}" in words and not name:
        numbers = numbers[0].split("-", 1)  # as in "Flat 3 - 12 High Street"
    return Parts(tuple(numbers), " ".join(name), part, is_number)


def around(words: str, street: str) -> tuple[str, str, bool] | None:
    """What is before and after a street in `words`, and whether it is spelt the same."""
    before, found, after = words.rpartition(street)
    if found:
        return f"{before} ", f" {after}", True
    from rapidfuzz import fuzz  # slow to import, and most addresses are spelt right
    from rapidfuzz.distance import OSA

    place = fuzz.partial_ratio_alignment(street, words, score_cutoff=_LIKE_A_STREET)
    if not place or len(words) < len(street) - 2:
        return None
    # The best stretch is as long as the street, so it may cut a word: try the gaps near its ends.
    gaps = [i for i, letter in enumerate(words) if letter == " "]
    starts, ends = (
        [gap for gap in gaps if abs(gap - end) <= 4]
        for end in (place.dest_start, place.dest_end - 1)
    )
    spans = [(OSA.distance(street, words[a : b + 1]), a, b) for a in starts for b in ends if a < b]
    slips, start, end = min(spans, default=(len(street), 0, 0))
    if slips > 1 + len(street) // 16 or re.search(r"\d", words[start:end]):
        return None
    return words[: start + 1], words[end:], False


def same_name(one: str, other: str) -> bool:
    """But for spaces, the order of the words, or one slip in typing."""
    from rapidfuzz.distance import OSA

    a, b = one.replace(" ", ""), other.replace(" ", "")
    slips = int(max(len(a), len(b)) >= _LETTERS_TO_A_SLIP)
    is_close = OSA.distance(a, b, score_cutoff=slips) <= slips
    return is_close or (len(a) == len(b) and sorted(one.split()) == sorted(other.split()))


def names_a_building(name: str) -> bool:
    """Or a street."""
    return bool(_NAME_ENDINGS.search(name))


@functools.lru_cache(maxsize=_CACHED)
def _first_digits(numbers: tuple[str, ...]) -> str:
    return match[0] if (match := re.search(r"\d+", " ".join(numbers))) else ""
