"""What there is to name on a map: postcodes, districts, wards, towns and villages."""

import csv
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpenkf_nb.plots.outlines import Box, Catchments, extents
from gpenkf_nb.plots.scene import Place, Sites
from gpenkf_nb.postcodes.keys import district_keys, postcode_text, sector_keys, written
from gpenkf_nb.postcodes.table import area_levels, area_names, read_areas

GAZETTEER_CREDIT = "Town and village names: GeoNames, CC BY 4.0."
_LEAST_PEOPLE = {"city": 150_000, "town": 10_000, "village": 0}
_RANKS = ["city", "town", "district", "village", "ward", "postcode district", "postcode sector"]
# At 4,000 people a square kilometre, a round town is this many metres across times √people.
_METRES_BY_ROOT_OF_PEOPLE = 18
_SMALLEST_PLACE, _ROUND_A_POSTCODE = 400, 60.0  # metres
# Areas that are typically fewer pixels across are too small for the raster that outlines them.
_FEWEST_PIXELS = 16
# Enough for Greater London, at about 6 bytes each. A larger map places only their sectors.
_MOST_POSTCODES = 300_000
# A map is of a district, or of the country, if each holds this share of the other's postcodes.
_MOST = 0.75
_COUNTRY_POSTCODES_SPAN = 400_000.0
_WIDEST_AROUND = 120_000.0  # in metres. No one place stands for anything wider


class Division(NamedTuple):
    """Of some postcodes into areas of one kind."""

    numbers: np.ndarray  # of each postcode's area among `names`, or -1
    names: list[str]  # empty where unknown. The last is, so that -1 has no name
    totals: np.ndarray  # postcodes in each, on the map or off it


@dataclass(frozen=True)
class Surroundings:
    """The postcodes of England and Wales in a box, in order, and the places among them."""

    keys: np.ndarray
    x: np.ndarray
    y: np.ndarray
    divisions: dict[str, Division]
    places: list[Place]
    areas: np.ndarray  # (divisions, postcodes): numbers among the places, or -1

    @classmethod
    def read(cls, table: Path, box: Box) -> Self:
        rows, keys, x, y = _read_postcodes(table, box)
        divisions = {level: _official(table, level, rows) for level in ("district", "ward")}
        for kind, parts in [("district", district_keys(keys)), ("sector", sector_keys(keys))]:
            distinct, numbers, totals = np.unique(parts, return_inverse=True, return_counts=True)
            names = [*postcode_text(distinct).to_pylist(), ""]
            divisions[f"postcode {kind}"] = Division(numbers, names, totals)
        found = [(place, -1) for place in _towns(box)]
        if len(keys):
            catchments, districts = Catchments(x, y, box), divisions["district"]
            for kind, division in divisions.items():
                found += _areas_as_places(x, y, catchments, division, kind)
            centres = np.array([(place.x, place.y) for place, _ in found])
            for i, district in enumerate(districts.numbers[catchments.nearest(*centres.T)]):
                (place, number), name = found[i], districts.names[district]
                if place.kind != "district" and name != place.name:
                    found[i] = place._replace(within=name), number
        found.sort(key=lambda each: _RANKS.index(each[0].kind))
        positions = {kind: np.full(len(each.names), -1) for kind, each in divisions.items()}
        for position, (place, number) in enumerate(found):
            if number >= 0:
                positions[place.kind][number] = position
        areas = np.array([positions[kind][each.numbers] for kind, each in divisions.items()])
        return cls(keys, x, y, divisions, [place for place, _ in found], areas)

    def sites(self, frame: Box) -> tuple[Sites, np.ndarray]:
        """The postcodes that the page knows, and the rows of those that it has points for."""
        for rows in (np.arange(len(self.keys)), np.flatnonzero(_in_box(self.x, self.y, frame))):
            if len(rows) <= _MOST_POSTCODES:
                wards = self.divisions["ward"]
                areas = wards if any(wards.names) else self.divisions["district"]
                within = pa.array(areas.names).take(areas.numbers[rows] % len(areas.names))
                points = np.column_stack([self.x[rows], self.y[rows]])
                return Sites("postcode", written(self.keys[rows]), points, within), rows
        return Sites("postcode", written(self.keys), None), rows[:0]

    def whereabouts(self, covered: np.ndarray) -> str:
        """Such as "in Leeds" or "around Calcot". `covered` marks the postcodes among the sales."""
        if not covered.any():
            return ""
        x, y = self.x[covered], self.y[covered]
        across = max(np.ptp(x), np.ptp(y), 1_000.0)
        if across > _WIDEST_AROUND:
            whole = min(np.ptp(x), np.ptp(y)) > _COUNTRY_POSTCODES_SPAN and covered.mean() > _MOST
            return "in England and Wales" if whole else "in parts of England and Wales"
        numbers, names, totals = self.divisions["district"]
        counts = np.bincount(numbers[covered] + 1, minlength=2)[1:]
        chief = counts.argmax()
        if names[chief] and counts[chief] > _MOST * max(len(x), totals[chief]):
            return f"in {names[chief]}"
        # The largest place near the middle, unless the map is a mere corner of it.
        middle_x, middle_y = np.median(x), np.median(y)
        scores = {}
        for place in self.places:
            distance = np.hypot(place.x - middle_x, place.y - middle_y) / across
            if place.kind in _LEAST_PEOPLE and place.size < 2 * across and distance < 0.5:
                scores[place.size * (0.5 - distance) ** 2] = place.name
        if scores:
            return f"around {scores[max(scores)]}"
        numbers, names, _ = self.divisions["postcode district"]
        return f"around {names[np.bincount(numbers[covered]).argmax()]}"


def _in_box(x: np.ndarray, y: np.ndarray, box: Box) -> np.ndarray:
    west, east, south, north = box
    return (x >= west) & (x <= east) & (y >= south) & (y <= north)


def _read_postcodes(table: Path, box: Box) -> list[np.ndarray]:
    """Their rows in the table, keys, x and y."""
    # A piece at a time: the country's postcodes would be most of a town's memory.
    pieces, start = [], 0
    with pq.ParquetFile(table) as file:
        for group in range(file.num_row_groups):
            piece = file.read_row_group(group, ["key", "x", "y", "england_wales"], False)
            keys, x, y, ours = (column.to_numpy() for column in piece.columns)
            kept = np.flatnonzero(ours & _in_box(x, y, box))
            pieces.append((start + kept, keys[kept], x[kept], y[kept]))
            start += len(piece)
    return list(map(np.concatenate, zip(*pieces, strict=True)))


def _official(table: Path, level: str, rows: np.ndarray) -> Division:
    if level not in area_levels(table):
        return Division(np.full(len(rows), -1), [""], np.zeros(0, int))
    (codes, index), names = read_areas(table, level), area_names(table)
    # A table with no codes uses the names in their place.
    named = [names.get(code, "") for code in codes.tolist()]
    return Division(index[rows], [*named, ""], np.bincount(index + 1)[1:])


def _towns(box: Box) -> list[Place]:
    """The gazetteer's places in a box, the largest first."""
    text = files(__package__).joinpath("geonames.csv").read_text(encoding="utf-8")
    _, *rows = csv.reader(text.splitlines())
    x, y, people = np.array([row[1:] for row in rows], int).T
    sizes = (_METRES_BY_ROOT_OF_PEOPLE * np.sqrt(people)).clip(_SMALLEST_PLACE)
    kinds = np.select([people >= least for least in _LEAST_PEOPLE.values()], [*_LEAST_PEOPLE], "")
    return [
        Place(rows[i][0], str(kinds[i]), int(x[i]), int(y[i]), int(sizes[i]))
        for i in np.flatnonzero(_in_box(x, y, box))
    ]


def _areas_as_places(
    x: np.ndarray, y: np.ndarray, catchments: Catchments, division: Division, kind: str
) -> list[tuple[Place, int]]:
    """Each with its number in the division."""
    counts = np.bincount(division.numbers + 1)[1:]
    present = np.flatnonzero(counts)
    middle_x, middle_y, squares = (
        np.bincount(division.numbers + 1, values)[1:][present] / counts[present]
        for values in (x, y, x**2 + y**2)
    )
    # A disc's diameter is √8 times the root mean square distance from its centre.
    sizes = np.sqrt(8 * (squares - middle_x**2 - middle_y**2).clip(0)).clip(_SMALLEST_PLACE)
    spreads = np.rint([middle_x, middle_y, sizes]).T.astype(int).tolist()
    traceable = len(present) and np.median(sizes) >= _FEWEST_PIXELS * catchments.side
    traced = catchments.outlines(division.numbers) if traceable else {}
    octagons, places = extents(x, y, division.numbers, _ROUND_A_POSTCODE), []
    for area, (across, up, size) in zip(present.tolist(), spreads, strict=True):
        outline = traced.get(area) or [octagons[area]]
        name, rough = division.names[area], not traced.get(area)
        places.append((Place(name, kind, across, up, size, "", outline, rough), area))
    return places
