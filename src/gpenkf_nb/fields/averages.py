"""`gpenkf index` of a table's run: the mean over each area through time, with its range."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from gpenkf_nb.cubes.reading import Z95
from gpenkf_nb.errors import InputError
from gpenkf_nb.fields import outline
from gpenkf_nb.fields.estimates import Rows, significant
from gpenkf_nb.fields.finished import FinishedField
from gpenkf_nb.tables.shapes import Shapes

_POINTS = 25, 400  # in an area, at least and at most
_ANSWERS = 1_000_000  # over all points and times, which take about a minute


class Means(NamedTuple):
    """Of the areas that are within reach of the data. The moments are (areas, times)."""

    numbers: np.ndarray  # their positions among those asked about
    mean: np.ndarray
    sd: np.ndarray
    change_sd: np.ndarray  # since the first time
    shares: np.ndarray  # how much of each is within reach, and so in its mean
    counts: np.ndarray  # of its points


def area_means(run: FinishedField, shapes: Shapes | None, times: np.ndarray) -> pd.DataFrame:
    """A row for each area and time, in hindsight. With no `shapes`, of the whole map."""
    areas, notes = _areas(run, shapes), list(shapes.notes if shapes else [])
    found = means_over(run, [*areas.values()], times, _ANSWERS)
    if not len(found.numbers):
        raise InputError("No area is within reach of the data. Check the polygons' coordinates.")
    labels = np.array([*areas], object)
    if len(empty := np.delete(labels[:, 1], found.numbers)):
        notes.append(f"Left out {len(empty):,} area(s) far from all data, such as {empty[0]!r}.")
    about, mean, sd = run.description, found.mean.ravel(), found.sd.ravel()
    most = 1 if about.family == "bernoulli" else np.inf
    ends = np.clip([mean - Z95 * sd, mean + Z95 * sd], about.least, most)
    table = pd.DataFrame(labels[found.numbers].repeat(len(times), axis=0), columns=["area", "name"])
    table["date"] = np.tile(run.timeline.texts(times), len(found.numbers))
    table[["mean", "sd", "low", "high"]] = significant(np.column_stack([mean, sd, *ends]), 6)
    table["share"] = found.shares.round(2).repeat(len(times))
    table.attrs["notes"] = notes
    return table


def means_over(run: FinishedField, polygons: list, times: np.ndarray, answers: int) -> Means:
    """`polygons` are on the map. They get points enough for about so many `answers` in all."""
    count = int(np.clip(answers // (len(times) * len(polygons)), *_POINTS))
    samples, shares = zip(*(_sample(run, polygon, count) for polygon in polygons), strict=True)
    counts = np.array([*map(len, samples)])
    if not len(numbers := np.flatnonzero(counts)):
        return Means(numbers, *[np.empty(0)] * 5)
    asked = Rows(pd.concat([samples[n] for n in numbers]).assign(time=0.0), run.description)
    history = run.posterior.averages(
        asked.points,
        asked.arguments["covariates"],
        np.arange(len(numbers)).repeat(counts[numbers]),
        run.timeline.native(times),
        weights=asked.table["weight"].to_numpy(),
    )
    mean, sd, change_sd = (run.description.per * each for each in history)
    return Means(numbers, mean, sd, change_sd, np.array(shares)[numbers], counts[numbers])


def _areas(run: FinishedField, shapes: Shapes | None) -> dict[tuple[str, str], shapely.Geometry]:
    """On the map, by code and name."""
    if shapes is None:
        (west, east), (south, north) = run.region.bounds
        whole = [*run.canvas.polygons] or [shapely.box(west, south, east, north)]
        return {("all", "Whole map"): shapely.union_all(whole)}
    return outline.areas_on(shapes, run.region.space)


def _sample(
    run: FinishedField, polygon: shapely.Geometry, count: int
) -> tuple[pd.DataFrame, float]:
    """A point for each square of a lattice, weighted by the area's part of that square.

    Those without a value are left out, and the share that the others stand for is also given.
    """
    if not polygon.area:
        return pd.DataFrame(), 0.0
    west, south, east, north = polygon.bounds
    side = math.sqrt(max(polygon.area, (east - west) * (north - south) / 20) / count)
    x, y = np.meshgrid(np.arange(west, east, side), np.arange(south, north, side))
    pieces = shapely.intersection(shapely.box(x, y, x + side, y + side).ravel(), polygon)
    pieces, space = pieces[shapely.area(pieces) > 0], run.region.space
    centres = shapely.get_coordinates(shapely.centroid(pieces))
    weights = shapely.area(pieces) * space.narrowing(centres[:, 1])
    rows = run.canvas.rows_at(space.to_data(centres)).assign(weight=weights)
    rows = rows[np.isfinite(rows.select_dtypes("number")).all(axis=1)]
    rows = rows[run.distance(rows[["x", "y"]].to_numpy()) <= run.region.reach]
    return rows, float(rows["weight"].sum() / weights.sum())
