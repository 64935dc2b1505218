"""What the maps say of prices, homes and periods."""

from collections.abc import Mapping
from datetime import date, timedelta

from gpenkf_nb.housing import homes
from gpenkf_nb.housing.coding import Coding
from gpenkf_nb.housing.cubes.reading import describe_dates
from gpenkf_nb.housing.estimates import THIN_SD
from gpenkf_nb.housing.further import Number
from gpenkf_nb.plots.variable import Variable

Columns = Mapping[str, Mapping[str, str]]  # the config's label and unit, by a column's name

PRICE = Variable(
    "price", "House prices", log=True, prefix="£", observation="sale", rough_sd=float(THIN_SD)
)
CAVEAT = "A statistical estimate, not a valuation."


def describe_home(coding: Coding, letter: str, columns: Columns, *, in_full: bool = False) -> str:
    """The home of this type that the maps are for, such as "flat, with floor area 56 m²"."""
    named = {name.casefold(): words for name, words in columns.items()}
    facts = []
    for each in coding.further:
        words = named.get(each.name.casefold(), {})
        usual = (
            f"{float(f'{each.typical[letter]:.4g}'):g}"
            if isinstance(each, Number)
            else next(iter(each.shares))
        )
        facts.append(f"{words.get('label', each.name)} {usual} {words.get('unit', '')}".strip())
    home = homes.describe_home(letter) if in_full else homes.NOUNS[letter]
    return f"{home}, with {' and '.join(facts)}" if facts else home


def notes(home: str, *, outlined: bool) -> list[str]:
    found = [
        "The typical price is the median: half of such homes would sell for more. "
        f"The map opens on {with_article(home)}. Prices are not adjusted for inflation."
    ]
    return (
        found
        + ["Borders are drawn midway between postcodes, and are not the legal ones."] * outlined
    )


def describe_period(first: date, last: date) -> str:
    """Such as "2019", "March 2024" or "Jan to Mar 2024"."""
    whole_months = first.day == 1 and (last + timedelta(1)).day == 1
    if not whole_months or first == last.replace(day=1):
        return describe_dates(first, last)
    if first.year != last.year:
        return f"{first:%b %Y} to {last:%b %Y}"
    return str(last.year) if last.month - first.month == 11 else f"{first:%b} to {last:%b %Y}"


def with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"
