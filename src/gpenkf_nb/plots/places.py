"""What there is to name on a map: postcodes, districts, wards, towns and villages."""

import csv
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq

from gpenkf_nb.plots.outlines import Box, Catchments
from gpenkf_nb.postcodes.keys import district_keys, postcode_text
from gpenkf_nb.postcodes.table import area_levels, area_names, read_areas

GAZETTEER_CREDIT = "Town and village names: GeoNames, CC BY 4.0."
_LEAST_PEOPLE = {"city": 150_000, "town": 10_000, "village": 0}
# At 4,000 people a square kilometre, a round town is this many metres across times √people.
_METRES_BY_ROOT_OF_PEOPLE = 18
_SMALLEST_PLACE = 400
# Beyond this many, wards are too small for the raster that outlines them.
_MOST_OUTLINED_WARDS = 1_500


class Place(NamedTuple):
    name: str
    kind: str
    x: int
    y: int
    size: int  # about how many metres across
    within: str = ""  # its district


class Areas(NamedTuple):
    """The districts or the wards of some postcodes."""

    numbers: np.ndarray  # of each postcode's area among `names`, or -1
    names: list[str]  # empty where unknown. The last is, so that -1 has no name
    totals: np.ndarray  # postcodes in each, on the map or off it

    def name_of(self, postcodes: np.ndarray) -> list[str]:
        return [self.names[area] for area in self.numbers[postcodes].tolist()]


@dataclass(frozen=True)
class Postcodes:
    """Those of England and Wales in a box, in order."""

    keys: np.ndarray
    x: np.ndarray
    y: np.ndarray
    districts: Areas
    wards: Areas

    @classmethod
    def read(cls, table: Path, box: Box) -> "Postcodes":
        # A piece at a time: the country's postcodes would be most of a town's memory.
        pieces, start = [], 0
        with pq.ParquetFile(table) as file:
            for group in range(file.num_row_groups):
                piece = file.read_row_group(group, ["key", "x", "y", "england_wales"], False)
                keys, x, y, ours = (column.to_numpy() for column in piece.columns)
                kept = np.flatnonzero(ours & in_box(x, y, box))
                pieces.append((start + kept, keys[kept], x[kept], y[kept]))
                start += len(piece)
        rows, keys, x, y = map(np.concatenate, zip(*pieces, strict=True))
        levels, names = area_levels(table), area_names(table)

        def areas(level: str) -> Areas:
            if level not in levels:
                return Areas(np.full(len(rows), -1), [""], np.zeros(0, int))
            codes, index = read_areas(table, level)
            # A table with no codes uses the names in their place.
            named = [names.get(code, "") for code in codes.tolist()]
            return Areas(index[rows], [*named, ""], np.bincount(index + 1)[1:])

        return cls(keys, x, y, areas("district"), areas("ward"))

    def spread(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The groups, counted from 0, that have postcodes, and each one's x, y and size."""
        counts = np.bincount(groups + 1, minlength=1)[1:]
        present = np.flatnonzero(counts)
        x, y, squares = (
            np.bincount(groups + 1, values, minlength=1)[1:][present] / counts[present]
            for values in (self.x, self.y, self.x**2 + self.y**2)
        )
        # A disc's diameter is √8 times the root mean square distance from its centre.
        size = np.sqrt(8 * (squares - x**2 - y**2).clip(0)).clip(_SMALLEST_PLACE)
        return present, np.rint(np.column_stack([x, y, size])).astype(int)

    def commonest_outward(self, rows: np.ndarray) -> str:
        """The first half of the most of these postcodes, such as SW19."""
        keys, counts = np.unique(district_keys(self.keys[rows]), return_counts=True)
        return postcode_text(keys[[counts.argmax()]])[0].as_py()


@dataclass(frozen=True)
class Surroundings:
    """All that is drawn to say where a map is. `places` are in order of importance."""

    postcodes: Postcodes
    places: list[Place]
    district_lines: list[np.ndarray]
    ward_lines: list[np.ndarray]
    line_precision: float  # metres

    @classmethod
    def read(cls, table: Path, box: Box) -> "Surroundings":
        postcodes, towns = Postcodes.read(table, box), _towns(box)
        districts, wards = postcodes.districts, postcodes.wards
        if not (districts.numbers >= 0).any() and not (wards.numbers >= 0).any():
            return cls(postcodes, towns, [], [], 1.0)
        catchments = Catchments(postcodes.x, postcodes.y, box)
        named_wards = _areas_as_places(postcodes, wards, "ward")
        smaller = [*towns, *named_wards]
        x, y = np.array([(place.x, place.y) for place in smaller]).reshape(-1, 2).T
        within = districts.name_of(catchments.nearest(x, y))
        places = [
            place._replace(within="" if name == place.name else name)
            for place, name in zip(smaller, within, strict=True)
        ]
        places += _areas_as_places(postcodes, districts, "district")
        ranks = ["city", "town", "district", "village", "ward"]
        few_wards = np.count_nonzero(np.bincount(wards.numbers + 1)) <= _MOST_OUTLINED_WARDS
        return cls(
            postcodes,
            sorted(places, key=lambda place: ranks.index(place.kind)),
            catchments.borders(districts.numbers),
            catchments.borders(wards.numbers) if few_wards else [],
            catchments.side / 8,
        )


def in_box(x: np.ndarray, y: np.ndarray, box: Box) -> np.ndarray:
    west, east, south, north = box
    return (x >= west) & (x <= east) & (y >= south) & (y <= north)


def _towns(box: Box) -> list[Place]:
    """The gazetteer's places in a box, the largest first."""
    text = files("gpenkf_nb.plots").joinpath("vendor", "geonames.csv").read_text(encoding="utf-8")
    _, *rows = csv.reader(text.splitlines())
    x, y, people = np.array([row[1:] for row in rows], int).T
    sizes = (_METRES_BY_ROOT_OF_PEOPLE * np.sqrt(people)).clip(_SMALLEST_PLACE)
    kinds = np.select([people >= least for least in _LEAST_PEOPLE.values()], [*_LEAST_PEOPLE], "")
    return [
        Place(rows[i][0], str(kinds[i]), int(x[i]), int(y[i]), int(sizes[i]))
        for i in np.flatnonzero(in_box(x, y, box))
    ]


def _areas_as_places(postcodes: Postcodes, areas: Areas, kind: str) -> list[Place]:
    present, spreads = postcodes.spread(areas.numbers)
    return [
        Place(areas.names[area], kind, *spread)
        for area, spread in zip(present.tolist(), spreads.tolist(), strict=True)
        if areas.names[area]
    ]
