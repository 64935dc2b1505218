"""A column as numbers, in any country's spelling, and the numbers that stand for no value."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpenkf_nb.tables.values import tidy

MARKS = {"point": ".", "comma": ","}
_PLAIN = re.compile(r"-?\d+(\.\d+)?")
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?:[A-Z]{0,2}[$€£¥₹]|[A-Z]{3} )? ?(?P<inner>-?)"
    r"(?P<digits>\d+(?:[.,]\d*|[ '’]\d{3})*|[.,]\d+)(?P<power>[eE][-+]?\d+)?"
    r"(?P<after>[-)]?) ?(?P<unit>[^\d\s.,:/+-].*)?"
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or three decimals
_GROUPED = re.compile(r"\d{1,3}(?:([.,])\d{2,3})(?:\1\d{2,3})*(?<=\d{3})")
_ANGLE = re.compile(
    r"(?P<before>[-NSEW]?) ?(\d+(?:[.,]\d+)?) ?[°ºo:]? ?(?:(\d+(?:[.,]\d+)?) ?['′’:]? ?)??"
    r"(?:(\d+(?:[.,]\d+)?) ?[\"”'′]* ?)??(?P<after>[NSEW]?)"
)
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_NINES = re.compile(r"-?(9{2,}(\.9+)?|9{3,}8|8{4,}|7{4,}|3276[78]|65535)|.*e\+[2-9]\d")


class Numbers(NamedTuple):
    """A column that is read but for the cells, such as 1.250, that depend on the decimal mark."""

    plain: np.ndarray  # of each row. NaN where there is none
    open_marks: np.ndarray  # the mark in each row that may be a decimal or a thousands one, or ""
    unreadable: np.ndarray  # rows with a digit, but no number
    worded: np.ndarray  # rows with text and no digit
    decimal_marks: set[str]  # those that other cells prove
    unit: str = ""

    def given(self, decimal_marks: Collection[str]) -> np.ndarray:
        grouped = (self.open_marks != "") & ~np.isin(self.open_marks, list(decimal_marks))
        return np.where(grouped, np.round(self.plain * 1000), self.plain)


def as_texts(column: pd.Series) -> tuple[list[str], np.ndarray]:
    """The distinct cells, and each row's index among them. A missing one is blank."""
    index, kinds = pd.factorize(column)
    texts = [
        str(int(each)) if isinstance(each, float) and each.is_integer() else str(each).strip()
        for each in kinds.tolist()
    ]
    return [*texts, ""], np.where(index < 0, len(texts), index)


def read_numbers(column: pd.Series, *, angles: bool = False) -> Numbers:
    """`angles` may be in degrees, minutes and seconds, with a letter for their sign."""
    if column.dtype.kind in "biuf":
        plain, no = column.to_numpy(float, na_value=np.nan), np.zeros(len(column), bool)
        infinite = np.isinf(plain)
        return Numbers(np.where(infinite, np.nan, plain), np.full(len(no), ""), infinite, no, set())
    texts, index = as_texts(column)
    cells = [(_angle if angles else _number)(text) for text in texts]
    plain, open_marks, proofs, units = map(np.array, zip(*cells, strict=True))
    # A unit is one that most cells have. Else 12k would pass for 12.
    counts = Counter[str]()
    for unit, count in zip(units.tolist(), np.bincount(index).tolist(), strict=False):
        counts[unit] += count * bool(unit)
    unit, count = counts.most_common(1)[0] if counts else ("", 0)
    unit = unit if 2 * count >= np.isfinite(plain[index]).sum() else ""
    plain[((units != "") & (units != unit)) | np.isinf(plain)] = np.nan
    has_digit = np.array([any(map(str.isdigit, text)) for text in texts])
    lacking, filled = np.isnan(plain), np.array(texts, object) != ""
    return Numbers(
        plain[index],
        np.where(lacking, "", open_marks)[index],
        (lacking & has_digit)[index],
        (lacking & filled & ~has_digit)[index],
        set(proofs[~lacking].tolist()) - {""},
        unit,
    )


def stand_ins(numbers: np.ndarray) -> list[float]:
    """Values such as -999 that lie well apart from all the others, or have the only minus sign."""
    kinds = np.unique(numbers[np.isfinite(numbers)])
    ends = np.unique(np.concatenate([kinds[:4], kinds[-4:]]))
    suspects = [each for each in ends.tolist() if _NINES.fullmatch(f"{each:.7g}")]
    if not len(rest := np.setdiff1d(kinds, suspects)):
        return [each for each in suspects if each < 0]
    low, high = rest[0], rest[-1]
    return [
        each
        for each in suspects
        if each < 0 <= low
        or max(low - each, each - high) > (high - low) / 2 > 0
        or each <= -999 < low / 2
    ]


def _number(text: str) -> tuple[float, str, str, str]:
    """The number, its mark if that is open, the decimal mark that it proves, and its unit."""
    if match := _PLAIN.fullmatch(text):
        is_open = bool(_EITHER.fullmatch(text.lstrip("-")))
        return float(text), "." * is_open, "." * bool(match[1] and not is_open), ""
    if not (match := _NUMBER.fullmatch(text := tidy(text))):
        return _TRUTHS.get(text.lower(), np.nan), "", "", ""
    digits, power = re.sub("[ '’]", "", match["digits"]), match["power"] or ""
    marks = re.findall("[.,]", digits)
    is_open = bool(_EITHER.fullmatch(match["digits"])) and not power
    decimal = marks[-1] if marks and marks.count(marks[-1]) == 1 else ""
    whole, _, fraction = digits.rpartition(decimal) if decimal else (digits, "", "")
    if not (whole.isdigit() or not whole or _GROUPED.fullmatch(whole)):
        return np.nan, "", "", ""
    number = float(f"0{re.sub('[.,]', '', whole)}.{fraction}{power}")
    is_negative = "-" in match["sign"] + match["inner"] + match["after"] or match["sign"] == "("
    proof = "" if is_open or not marks else decimal or {".": ",", ",": "."}[marks[0]]
    return -number if is_negative else number, decimal * is_open, proof, match["unit"] or ""


def _angle(text: str) -> tuple[float, str, str, str]:
    """No angle has thousands, so its mark is a decimal one."""
    number, mark, proof, unit = _number(text)
    if not unit and np.isfinite(number):
        return number, "", mark or proof, ""
    match = _ANGLE.fullmatch(tidy(text))
    if not match:
        return np.nan, "", "", ""
    parts = [float(part.replace(",", ".")) for part in match.groups()[1:4] if part]
    sign = -1 if set(match["before"] + match["after"]) & set("-SW") else 1
    return sign * sum(part / 60**power for power, part in enumerate(parts)), "", "", ""
