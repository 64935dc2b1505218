"""A table's run as a scene, and its pictures and page.

Weather passes within a step or two, so no date is interpolated. A long history shows some of its
dates on the map, each asked of the final model, and gives the stations' charts many more.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from scipy import ndimage

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.fields.averages import means_over
from gpenkf_nb.fields.estimates import Rows, estimate
from gpenkf_nb.fields.finished import FinishedField
from gpenkf_nb.plots.explorer import write_map
from gpenkf_nb.plots.field_frame import PageFrame
from gpenkf_nb.plots.fields import Field, centres, channels, spaced
from gpenkf_nb.plots.ground import Ground
from gpenkf_nb.plots.hindsight import follow_sites
from gpenkf_nb.plots.maps import Snapshot, draw_maps
from gpenkf_nb.plots.scene import Averages, Kind, Place, Readings, Scene, Sites
from gpenkf_nb.plots.steps import Step, dated_steps
from gpenkf_nb.plots.variable import Variable, capitalised

# Of the maps, of the sites' charts and of areas. Together they keep the page under 2 MB.
_MAP_VALUES, _SITE_VALUES, _AREA_VALUES = 220_000, 120_000, 100_000
_FEWEST_DATES, _MOST_SITES, _MOST_AREAS = 8, 2500, 200
_PROBES = 12
_TINY = 1e-300


def draw_field(run: FinishedField) -> None:
    drawing = _Drawing(run)
    scene = drawing.scene()
    first = drawing.snapshot(scene, 0) if len(scene.steps) > 1 else None
    draw_maps(scene, first, drawing.snapshot(scene, len(scene.steps) - 1), run.folder)
    write_map(scene, run.folder / "map.html")


class _Drawing:
    def __init__(self, run: FinishedField) -> None:
        self._run, self._about, self._frame = run, run.description, PageFrame(run.region)
        # Counts and prices span powers of ten, which even classes of colour would hide.
        self._is_log = self._about.transform == "log" or self._about.family == "poisson"
        self._stations = self._find_stations()
        self._ground = self._find_ground()
        count = max(_MAP_VALUES // (len(self._ground.numbers) + len(self._stations)), _FEWEST_DATES)
        self._times = run.times[_some_of(len(run.times), count)]
        self._dates = [*range(len(self._times))]

    def scene(self) -> Scene:
        about, run, ground = self._about, self._run, self._ground
        cells = run.canvas.rows_at(self._frame.to_data(centres(ground.cells, ground.numbers)))
        # A cell on the rim may lie off a raster, or off the globe.
        values = self._channels(self._ask(_everywhen(cells.ffill().bfill(), self._times)))
        shares = ground.shares.ravel()[ground.numbers]
        level = np.log(np.exp(values[:, 0]) @ shares) if self._is_log else values[:, 0] @ shares
        maps = [Field.through(ground.numbers, self._dates, values, level, ground.cells)]
        subject = about.label.removesuffix(f" ({about.units})")
        kind = Kind(subject, maps, at_point=f"Expected {subject}", member="point")
        kind = replace(kind, unshared=self._unshared(cells.dropna()))
        if about.family == "bernoulli":
            kind = replace(kind, at_point="")
        steps, places = self._steps(run.times[[0, -1]]), self._places()
        scene = Scene(
            variable=self._variable(values[-1, 0]),
            ground=ground,
            steps=self._steps(self._times),
            kinds=[replace(kind, averages=self._averages(level, kind) if places else None)],
            n_observations=len(run.rows),
            period=" to ".join(dict.fromkeys(step.short for step in steps))
            * bool(run.timeline.step),
            credit=about.credit,
            simulated=about.simulated,
            places=places,
            caveat=self._caveat(),
        )
        return self._with_stations(scene) if len(self._stations) else scene

    def snapshot(self, scene: Scene, date: int) -> Snapshot:
        ground, kind = self._ground, scene.kinds[0]
        values = kind.maps[0].on(date)
        drawn = np.zeros((len(values), ground.mapped.size))
        drawn[:, ground.numbers] = values
        whole = np.zeros((len(values), *self._run.canvas.shape))
        whole[:, *ground.window] = drawn.reshape(-1, *ground.mapped.shape)
        above = None if self._about.above is None else whole[-1]
        return Snapshot(
            kind.subject, whole[0], np.exp(whole[1]), np.ones(whole[0].shape, bool), above
        )

    def _ask(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        """As `predict` answers, but counts are for the map's exposure."""
        said = estimate(self._run.posterior, Rows(rows, self._about), drawn=True)
        factor = self._about.per / rows["exposure"].to_numpy()
        return {name: each * (1 if name == "above" else factor) for name, each in said.items()}

    def _channels(self, said: dict[str, np.ndarray]) -> np.ndarray:
        """(dates, channels, places), from answers at every date for each place."""
        mean, variance = said["mean"], said["spread"] ** 2
        ends = np.array([said["low"], said["high"]])
        if self._is_log:  # the ends stay in the value's own unit, since a count may be zero
            mean, variance = np.log(mean + _TINY), np.log1p(variance / (mean**2 + _TINY))
            ends = ends / (said["mean"] + _TINY)
        else:
            ends = ends - mean
        further = [*ends, *([said["above"]] if "above" in said else [])]
        values = np.vstack([channels(mean, variance, np.ones(len(mean))), further])
        return values.reshape(len(values), len(self._times), -1).swapaxes(0, 1)

    def _variable(self, means: np.ndarray) -> Variable:
        about = self._about
        # Temperatures in kelvin differ only in their third figure.
        size = 1 if self._is_log else np.abs(means).max() / (np.ptp(means) or np.inf)
        return Variable(
            name=about.name,
            title=capitalised("simulated " * about.simulated + about.name),
            blank="No estimate",
            log=self._is_log,
            unit=about.units if about.family == "gaussian" else "",
            figures=3 + int(np.clip(math.log10(max(size, 1)), 0, 3)),
            least=about.least,
            observation="reading" if len(self._stations) else "observation",
            limit=about.above,
        )

    def _steps(self, times: np.ndarray) -> list[Step]:
        timeline = self._run.timeline
        if not timeline.dated:
            name = self._about.habits.columns.get("time")
            digits = max(-math.floor(math.log10(float(timeline.step or 1))), 0)
            texts = timeline.texts(np.floor(times * 10**digits + 1e-6) / 10**digits)
            labels = [f"{name} {text}" if name else "all the data" for text in texts]
            texts = [text or "all" for text in texts]
            return [*map(Step, labels, texts, texts, texts, times)]
        if timeline.step == "hour":
            return dated_steps(
                timeline.native(timeline.start(timeline.period(times))).tolist(), "hour"
            )
        ends = timeline.native(timeline.start(timeline.period(times) + 1) - 1)
        return dated_steps(ends.astype("datetime64[D]").tolist(), timeline.unit)

    def _caveat(self) -> str:
        run, words = self._run, ["A statistical estimate."]
        if len(self._times) < len(run.times):
            words.append(
                f"The map shows {len(self._times):,} of the {len(run.times):,} "
                f"{run.timeline.unit}s, and gpenkf export gives them all."
            )
        if held := self._about.held:
            words.append(f"The map is for {held}.")
        return " ".join(words)

    def _find_ground(self) -> Ground:
        run, frame, mask = self._run, self._frame, self._run.mask
        cells = Cells(
            *(frame.along(axis, centres) for axis, centres in enumerate(run.canvas.cells))
        )
        if len(run.canvas.polygons):  # the page cuts the colours off at the polygons themselves
            mask = ndimage.binary_dilation(mask, np.ones((3, 3)))
        ground = Ground.around(cells, mask)
        weights = run.mask * run.region.space.narrowing(run.canvas.cells.y)[:, np.newaxis]
        ground = replace(ground, crs=frame.crs, weights=weights[ground.window])
        if len(run.canvas.polygons):
            coast = frame.rings(shapely.union_all(run.canvas.polygons))
            ground = replace(ground, coast=coast, sea="#ffffff", offshore="This is off the map.")
        return replace(ground, graticule=frame.graticule(ground.frame))

    def _places(self) -> list[Place]:
        canvas, places = self._run.canvas, list[Place]()
        if len(canvas.polygons) > _MOST_AREAS:
            return places
        for name, polygon in zip(canvas.names, canvas.polygons, strict=True):
            x, y = self._frame.to_page(shapely.get_coordinates(polygon.representative_point()))[0]
            rings = self._frame.rings(polygon)
            size = np.ptp(np.concatenate(rings), axis=0).max()
            places.append(Place(name, "district", round(x), round(y), round(size), outline=rings))
        return places

    def _unshared(self, cells: pd.DataFrame) -> np.ndarray:
        """What lasts at a place cancels in its change. A few cells show how much that is."""
        asked = Rows(cells.iloc[spaced(len(cells), _PROBES)].assign(time=0.0), self._about)
        covariates, times = asked.arguments["covariates"], self._run.timeline.native(self._times)
        _, sd, change = self._run.posterior.averages(
            asked.points, covariates, np.arange(asked.size), times
        )
        return (change**2 / (sd**2 + sd[:, :1] ** 2 + _TINY)).clip(max=1).mean(axis=0)

    def _averages(self, level: np.ndarray, kind: Kind) -> Averages | None:
        found = means_over(self._run, self._run.canvas.polygons, self._times, _AREA_VALUES)
        if not len(found.numbers):
            return None
        mean, variances = found.mean, np.square([found.sd, found.change_sd])
        if self._is_log:
            mean, variances = np.log(mean + _TINY), np.log1p(variances / (mean**2 + _TINY))
        values = channels(mean, *variances).transpose(2, 0, 1)
        field = Field.through(found.numbers, self._dates, values, level)
        return Averages(field, found.counts, np.asarray(kind.unshared))

    def _find_stations(self) -> pd.DataFrame:
        """The latest row of each, in order of name. Places that are seldom seen twice are none."""
        rows = self._run.rows
        if len(self._run.places) > _MOST_SITES:
            return rows[:0]
        if self._run.timeline.step and 2 * len(self._run.places) > len(rows):
            return rows[:0]
        stations = rows.drop_duplicates(["site", "x", "y"], keep="last").sort_values(["x", "y"])
        unnamed = [f"No. {number + 1}" for number in range(len(stations))]
        stations = stations.assign(name=stations["site"].mask(stations["site"] == "", unnamed))
        return stations.drop_duplicates("name", keep="last").sort_values("name", ignore_index=True)

    def _with_stations(self, scene: Scene) -> Scene:
        run, stations, kind = self._run, self._stations, scene.kinds[0]
        points = np.rint(
            self._frame.to_page(run.region.space.to_map(stations[["x", "y"]].to_numpy()))
        )
        own = self._channels(self._ask(self._station_rows(self._times[:, np.newaxis])))
        sites = follow_sites(kind.maps, np.arange(len(points)), points, self._dates, own)
        length = int(np.clip(_SITE_VALUES // len(stations), 1, len(run.times)))
        starts = (self._positions(stations["time"]) + 1 - length).clip(0)
        rows = self._station_rows(run.times[starts + np.arange(length)[:, np.newaxis]])
        said = self._ask(rows)
        series = [
            said["mean"],
            said["low"],
            said["high"],
            rows["value"] * self._about.per / rows["exposure"],
        ]
        within = [f"{x:.8g}, {y:.8g}" for x, y in stations[["x", "y"]].to_numpy()]
        by_station = np.reshape(series, (4, length, -1)).swapaxes(1, 2)
        readings = Readings(self._steps(run.times), starts, by_station)
        if length < len(run.times):
            limit = (
                f"A station's chart has the readings of its last {length:,} {run.timeline.unit}s."
            )
            scene = replace(scene, caveat=f"{scene.caveat} {limit}")
        return replace(
            scene,
            kinds=[replace(kind, sites=sites)],
            sites=Sites(
                "station", pa.array(stations["name"].tolist()), points, pa.array(within), readings
            ),
        )

    def _positions(self, times: pd.Series) -> np.ndarray:
        """Among all the run's steps."""
        period = self._run.timeline.period
        return period(self._run.times).searchsorted(period(times))

    def _station_rows(self, times: np.ndarray) -> pd.DataFrame:
        """Each station at its column of `times`, with that step's nearest reading if it has one."""
        run, stations = self._run, self._stations.drop(columns="name")
        rows = _everywhen(stations, times[:, 0])
        rows["time"] = np.broadcast_to(times, (len(times), len(stations))).ravel()
        keys = [
            each[["site", "x", "y"]].assign(step=self._positions(each["time"]))
            for each in (rows, run.rows)
        ]
        for each in keys:
            each.loc[each["site"] != "", ["x", "y"]] = 0.0
        nearest = np.argsort(
            np.abs(run.rows["time"].to_numpy() - run.times[keys[1]["step"]]), kind="stable"
        )
        own = keys[0].merge(keys[1].iloc[nearest].drop_duplicates().reset_index(), how="left")[
            "index"
        ]
        found = run.rows.reindex(own).set_axis(rows.index)
        rows = rows.assign(value=np.nan)
        return rows.mask(own.notna(), found, axis=0)


def _some_of(count: int, most: int) -> list[int]:
    """The latest third in a row, and the others evenly spread."""
    if count <= most:
        return [*range(count)]
    latest = most // 3
    return [*spaced(count - latest, most - latest), *range(count - latest, count)]


def _everywhen(rows: pd.DataFrame, times: np.ndarray) -> pd.DataFrame:
    copies = rows.iloc[np.tile(np.arange(len(rows)), len(times))].reset_index(drop=True)
    return copies.assign(time=np.repeat(times, len(rows)))
