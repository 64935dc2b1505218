"""The postcodes, districts and wards of a town that does not exist, to simulate sales in."""

import csv
import itertools
import string
from pathlib import Path

import numpy as np

from gpenkf_nb.atomic import atomic_path
from gpenkf_nb.tables.values import SIMULATED_MARK

_CORNER = (440_000, 280_000)  # in the Midlands
_WARD_METRES = 1_500
_WARDS_A_SIDE = 3  # of a district
_UNITS = ["".join(pair) for pair in itertools.product(string.ascii_uppercase, repeat=2)]
_HEADER = "postcode easting northing district_code district_name ward_code ward_name"


def write_town_postcodes(
    out: Path, *, districts_a_side: int = 2, postcodes_a_ward: int = 40
) -> None:
    """Square districts of nine square wards. Area ZZ is no real postcode area.

    A district is a postcode district too, and a ward a sector.
    """
    rng = np.random.default_rng(0)
    districts, wards = (list(np.ndindex(side, side)) for side in (districts_a_side, _WARDS_A_SIDE))
    with atomic_path(out) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_HEADER.split())
        for (d, district), (w, ward) in itertools.product(
            enumerate(districts, 1), enumerate(wards, 1)
        ):
            within = rng.beta(2, 2, (postcodes_a_ward, 2))  # thinner towards the ward's edge
            places = _CORNER + _WARD_METRES * (_WARDS_A_SIDE * np.array(district) + ward + within)
            areas = [f"E07999{d:03}", f"{SIMULATED_MARK} DISTRICT {d}"]
            areas += [f"E05999{d:02}{w}", f"{SIMULATED_MARK} WARD {d}.{w}"]
            for unit, (x, y) in zip(_UNITS, places.astype(int), strict=False):
                writer.writerow([f"ZZ{d} {w}{unit}", x, y, *areas])
