"""Prices in hindsight, asked of the final model as `gpenkf price` and `gpenkf index` ask it."""

from dataclasses import replace

import numpy as np

from gpenkf_nb.filters.loading import load_posterior
from gpenkf_nb.housing.finished import FinishedRun
from gpenkf_nb.housing.index_basket import Basket, gather_baskets
from gpenkf_nb.housing.maps.surroundings import Surroundings
from gpenkf_nb.housing.predictions import Prediction, ask_local
from gpenkf_nb.housing.rows import Rows
from gpenkf_nb.plots.fields import Field, channels, spaced
from gpenkf_nb.plots.hindsight import follow_areas, follow_map, follow_sites
from gpenkf_nb.plots.scene import Averages, Kind
from gpenkf_nb.tables.values import EPOCH

# The last map, its changes and the postcodes may each ask the model once a sale, within these
# limits. The page then costs a small share of what the run did.
_FEWEST_QUESTIONS, _MOST_QUESTIONS = 12_000, 500_000
_MOST_KNOTS = 16
# Metres. A node that fell exactly on a postcode would get that postcode's own offset.
_OFF_ANY_POSTCODE = 0.25


class Hindsight:
    """Dates are positions among the run's cubes, and a type of None is all types together."""

    def __init__(self, run: FinishedRun, around: Surroundings, n_sales: int) -> None:
        assert run.checkpoint
        self._run, self._around, self._model = run, around, load_posterior(run.checkpoint)
        self._times = run.time_of([(last - EPOCH).days for _, last in run.cube.periods])
        self._questions = int(np.clip(n_sales, _FEWEST_QUESTIONS, _MOST_QUESTIONS))

    @property
    def quantiles(self) -> tuple[float, float]:
        """The 95% range of one sale, in standard deviations."""
        errors = self._ask(self._homes(None, np.array([[*map(np.mean, self._run.cube.cells)]])), 0)
        low, high = (np.ravel(errors.sale_range(0.95)) - errors.mean) / errors.sd
        return float(low), float(high)

    def extend(self, kinds: dict[str | None, Kind], site_rows: np.ndarray) -> list[Kind]:
        """From each type's last map. `site_rows` are those of the postcodes with points."""
        files = [batch["path"] for batch in self._run.batches]
        baskets = gather_baskets(files, self._run.coding.covariates, [*kinds], first_day=0)
        listed = self._around.keys[site_rows]
        sold = np.flatnonzero(np.isin(listed, np.concatenate([b.postcode_key for b in baskets])))
        averages, extended = self._averages(baskets), []
        for number, (letter, kind) in enumerate(kinds.items()):
            # The reference type may have no sales, and so no basket.
            level = averages.get(number, next(iter(averages.values()))).field.level
            kind = replace(kind, averages=averages.get(number))
            extended.append(
                self._extended(
                    kind, letter, level, sold, site_rows[sold], self._questions // len(kinds)
                )
            )
        return extended

    def _extended(
        self,
        kind: Kind,
        letter: str | None,
        level: np.ndarray,
        sites: np.ndarray,
        rows: np.ndarray,
        questions: int,
    ) -> Kind:
        def at_nodes(points: np.ndarray, dates: list[int]) -> np.ndarray:
            return self._through(self._homes(letter, points + _OFF_ANY_POSTCODE), dates)

        (last,), knots = kind.maps, spaced(len(self._times), _MOST_KNOTS)
        if len(last.numbers) <= questions:  # the cube's own map takes short cuts
            values = at_nodes(last.points, last.knots)
            last = Field.through(last.numbers, last.knots, values, last.level, last.cells)
        change = follow_map(last, at_nodes, level, knots, questions // len(knots))
        kind = replace(kind, maps=[last, change])
        if not len(sites):
            return kind
        points = np.column_stack([self._around.x[rows], self._around.y[rows]])
        # They are among the map's knots, where the offsets take up no error of interpolation.
        knots = [knots[i] for i in spaced(len(knots), max(questions // len(sites), 2))]
        own = self._through(self._homes(letter, points, self._around.keys[rows]), knots)
        return replace(kind, sites=follow_sites(kind.maps, sites, points, knots, own))

    def _through(self, homes: Rows, dates: list[int]) -> np.ndarray:
        """(dates, 3, homes) of `channels`."""
        copies = homes.take(np.tile(np.arange(homes.size), len(dates)))
        said = self._ask(copies, np.repeat(dates, homes.size))
        return channels(*said[:3]).reshape(3, len(dates), -1).swapaxes(0, 1)

    def _homes(self, letter: str | None, points: np.ndarray, keys: np.ndarray | int = 0) -> Rows:
        homes = self._run.coding.blank_homes(len(points)).assign(
            x=points[:, 0], y=points[:, 1], property_type=letter or "", postcode_key=np.uint64(keys)
        )
        return self._run.coding.rows(homes)

    def _ask(self, homes: Rows, dates: np.ndarray | int) -> Prediction:
        return ask_local(self._model, self._run.coding, homes, self._times[dates])

    def _averages(self, baskets: list[Basket]) -> dict[int, Averages]:
        keys, xy, covariates, n_homes = map(
            np.concatenate, zip(*(b[:4] for b in baskets), strict=True)
        )
        kinds = np.repeat(range(len(baskets)), [len(basket.xy) for basket in baskets])
        kept = np.flatnonzero((n_homes > 0) & self._run.informed(*xy.T))

        def average(
            rows: np.ndarray, groups: np.ndarray, dates: list[int]
        ) -> tuple[np.ndarray, ...]:
            own, times = kept[rows], self._times[dates]
            return self._model.averages(
                xy[own], covariates[own], groups, times, weights=n_homes[own], quick=True
            )

        known = self._around.keys
        rows = known.searchsorted(keys[kept]).clip(max=len(known) - 1)
        areas = np.where(known[rows] == keys[kept], self._around.areas[:, rows], -1)
        return follow_areas(average, n_homes[kept], kinds[kept], areas, len(self._times))
