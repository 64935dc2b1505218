"""Saying in words where a map is, when, and from how many sales."""

from datetime import date, timedelta
from typing import Any

import numpy as np

from gpenkf_nb.cubes.reading import Cube, describe_dates
from gpenkf_nb.plots.places import Surroundings

FILLING_IN = "Part of this may be the map filling in as sales arrived, not prices moving."
# A map is of a district, or of the country, if each holds this share of the other's postcodes.
_MOST = 0.75
_COUNTRY_POSTCODES_SPAN = 400_000.0
# In metres. No one place stands for anything wider.
_WIDEST_AROUND = 120_000.0


def whereabouts(surroundings: Surroundings, mapped: np.ndarray) -> str:
    """Such as "in Leeds" or "around Calcot". `mapped` says which postcodes the sales cover."""
    postcodes, districts = surroundings.postcodes, surroundings.postcodes.districts
    if not mapped.any():
        return ""
    x, y = postcodes.x[mapped], postcodes.y[mapped]
    across = max(np.ptp(x), np.ptp(y), 1_000.0)
    if across > _WIDEST_AROUND:
        whole = min(np.ptp(x), np.ptp(y)) > _COUNTRY_POSTCODES_SPAN and mapped.mean() > _MOST
        return "in England and Wales" if whole else "in parts of England and Wales"
    counts = np.bincount(districts.numbers[mapped] + 1, minlength=2)[1:]
    chief = counts.argmax()
    if districts.names[chief] and counts[chief] > _MOST * max(len(x), districts.totals[chief]):
        return f"in {districts.names[chief]}"
    # The largest place near the middle, unless the map is a mere corner of it.
    middle_x, middle_y = np.median(x), np.median(y)
    scores = {}
    for place in surroundings.places:
        distance = np.hypot(place.x - middle_x, place.y - middle_y) / across
        if place.kind not in ("district", "ward") and place.size < 2 * across and distance < 0.5:
            scores[place.size * (0.5 - distance) ** 2] = place.name
    return f"around {scores[max(scores)] if scores else postcodes.commonest_outward(mapped)}"


def describe_steps(cube: Cube, sales: list[int]) -> list[dict[str, Any]]:
    """For each iteration: a `label`, a short `tick`, a `key` for links, and where it is `at`.

    Batches drawn at random have no date, so they go by the `sales` learned so far.
    """
    if not cube.by_period:
        return [
            {
                "label": f"after {total:,} sale{'' if total == 1 else 's'}",
                "tick": f"{total:,}",
                "key": str(number),
                "at": total,
            }
            for number, total in zip(cube.iterations, np.cumsum(sales).tolist(), strict=True)
        ]
    return [
        {
            "label": describe_period(first, last),
            "tick": f"{last:%b %Y}" if (last - first).days > 26 else f"{last.day} {last:%b}",
            "key": last.isoformat(),
            "at": round(last.year + (last.timetuple().tm_yday - 1) / 366, 3),
        }
        for first, last in cube.periods
    ]


def describe_period(first: date, last: date) -> str:
    """Such as "2019", "March 2024" or "Jan to Mar 2024"."""
    whole_months = first.day == 1 and (last + timedelta(1)).day == 1
    if not whole_months or first == last.replace(day=1):
        return describe_dates(first, last)
    if first.year != last.year:
        return f"{first:%b %Y} to {last:%b %Y}"
    return str(last.year) if last.month - first.month == 11 else f"{first:%b} to {last:%b %Y}"


def describe_sales(cube: Cube, total: int) -> str:
    """Such as "over 13,000 sales". A cube does not count those that were held out at first."""
    rounded = total - total % 10 ** max(len(str(total)) - 2, 0)
    noun = f"{'simulated ' * cube.simulated}sale{'' if total == 1 else 's'}"
    return f"{'over ' * (rounded < total)}{rounded:,} {noun}"


def with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"
