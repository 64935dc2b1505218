"""A run on sales as a scene, and its pictures and page."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from gpenkf_nb.cubes.grids import Cells
from gpenkf_nb.housing import homes
from gpenkf_nb.housing.cubes.mask import reach
from gpenkf_nb.housing.cubes.reading import Cube, open_cube
from gpenkf_nb.housing.estimates import mapped_home, priced_types, type_map
from gpenkf_nb.housing.finished import FinishedRun
from gpenkf_nb.housing.maps import words
from gpenkf_nb.housing.maps.surroundings import GAZETTEER_CREDIT, Surroundings
from gpenkf_nb.plots.explorer import write_map
from gpenkf_nb.plots.fields import Field, channels
from gpenkf_nb.plots.filtered import first_mapped, first_settled, follow_cubes
from gpenkf_nb.plots.ground import Ground
from gpenkf_nb.plots.maps import Snapshot, draw_maps
from gpenkf_nb.plots.outlines import read_coast
from gpenkf_nb.plots.scene import Kind, Scene
from gpenkf_nb.plots.steps import counted_steps, dated_steps

_NATIONAL_GRID = (
    "+proj=tmerc +lat_0=49 +lon_0=-2 +k=0.9996012717 +x_0=400000 +y_0=-100000 +ellps=airy "
    "+towgs84=446.448,-125.157,542.06,0.15,0.247,0.842,-20.489 +units=m"
)
_OFFSHORE = "This point is in the sea, or outside England and Wales."


def draw_run(folder: Path, land: Path, postcodes: Path, columns: words.Columns) -> None:
    run = FinishedRun(folder)
    scene = read_scene(run, land, postcodes, columns)
    with open_cube(run.surface) as cube:
        first, last = (
            Snapshot(_subject(_opening_home(run, columns)), step.mean, step.variance, step.mask)
            for step in map(cube.step, (0, -1))
        )
    draw_maps(scene, first, last, folder)
    write_map(scene, folder / "map.html")


def read_scene(run: FinishedRun, land: Path, postcodes: Path, columns: words.Columns) -> Scene:
    cube, price = run.cube, words.PRICE
    ground = Ground.around(cube.cells, run.last.mask & cube.land)
    ground = replace(ground, coast=read_coast(land), offshore=_OFFSHORE, crs=_NATIONAL_GRID)
    around = Surroundings.read(postcodes, ground.surroundings)
    x, y = around.x, around.y
    covered = cube.cells.cover(x, y) & _core(cube, run.last.mask)[cube.cells.locate(x, y)]
    ground = replace(ground, weights=_count(ground.cells, x[covered], y[covered]))
    (sites, site_rows), (firsts, lasts) = (
        around.sites(ground.frame),
        zip(*cube.periods, strict=True),
    )
    with open_cube(run.surface) as cube:
        sales = cube.sales_counts
        scene = Scene(
            variable=replace(price, title="Simulated house prices") if cube.simulated else price,
            ground=ground,
            steps=dated_steps(lasts, run.period or "month")
            if cube.by_period
            else counted_steps(cube.iterations, sales, price.observation),
            kinds=[],
            n_observations=sum(sales),
            where=around.whereabouts(covered),
            period=words.describe_period(min(firsts), max(lasts)),
            credit=f"{cube.attribution} {GAZETTEER_CREDIT}",
            simulated=cube.simulated,
            dated=cube.by_period,
            places=around.places,
            sites=sites,
            caveat=words.CAVEAT,
            notes=words.notes(_opening_home(run, columns), outlined=bool(len(around.keys))),
        )
        if not (run.knows_homes and run.period and run.last.mask.any()):
            return _from_cubes(scene, run, cube, columns)
    from gpenkf_nb.housing.maps.hindsight import Hindsight  # the filter is slow to import

    kinds, last = {}, len(scene.steps) - 1
    for letter in _letters(run):
        values = [channels(*map(ground.cut, type_map(cube, run.last, letter)[:3]))]
        level = np.full(last + 1, values[0][0] @ ground.shares.ravel()[ground.numbers])
        field = Field.through(ground.numbers, [last], values, level, ground.cells)
        kinds[letter] = _kind(run, letter, field, columns)
    hindsight = Hindsight(run, around, scene.n_observations)
    return replace(scene, kinds=hindsight.extend(kinds, site_rows), quantiles=[hindsight.quantiles])


def _from_cubes(scene: Scene, run: FinishedRun, cube: Cube, columns: words.Columns) -> Scene:
    """For a run that has no dates, or no model that can look back."""
    ground, letters = scene.ground, _letters(run)
    steps = [cube.step(date, maps=False) for date in range(len(scene.steps))]
    known = [[None, cube.types[0], *priced_types(cube, step)] for step in steps]

    def maps(date: int) -> list[tuple[np.ndarray, ...]]:
        step = cube.step(date)
        return [type_map(cube, step, each if each in known[date] else None)[:3] for each in letters]

    fields = follow_cubes(ground, maps, len(steps), len(letters))
    kinds = []
    for letter, field in zip(letters, fields, strict=True):
        unknown = [date for date, priced in enumerate(known) if letter not in priced]
        kind = _kind(run, letter, field, columns)
        kinds.append(replace(kind, known_from=max(unknown, default=-1) + 1))
    return replace(
        scene,
        ground=replace(ground, mapped_from=first_mapped(ground, cube.mask, len(steps))),
        kinds=kinds,
        hindsight=False,
        settled=first_settled(ground, fields[0]),
        quantiles=[step.sale_quantiles for step in steps],
    )


def _letters(run: FinishedRun) -> list[str | None]:
    """None stands for all types together."""
    return [*run.types] or [None]


def _kind(run: FinishedRun, letter: str | None, field: Field, columns: words.Columns) -> Kind:
    noun = homes.NOUNS[letter] if letter else mapped_home(run.cube, run.last).split(" (")[0]
    key = homes.list_types(letter) if letter else "all"
    return Kind(
        subject=_subject(noun),
        maps=[field],
        key=key,
        name=key.capitalize(),
        at_point=f"Typical {words.describe_home(run.coding, letter, columns) if letter else noun}",
        over_area=f"Average {noun if letter else 'home'} sold here",
        member="home",
    )


def _opening_home(run: FinishedRun, columns: words.Columns) -> str:
    if run.is_local and run.types:
        return words.describe_home(run.coding, run.types[0], columns, in_full=True)
    return mapped_home(run.cube, run.last)


def _subject(home: str) -> str:
    return f"the typical price of {words.with_article(home)}"


def _count(cells: Cells, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    inside, shape = cells.cover(x, y), (len(cells.y), len(cells.x))
    flat = np.ravel_multi_index(cells.locate(x[inside], y[inside]), shape)
    return np.bincount(flat, minlength=shape[0] * shape[1]).reshape(shape)


def _core(cube: Cube, informed: np.ndarray) -> np.ndarray:
    """The mask without most of its reach beyond the sales, which would take in the next town."""
    if informed.all():
        return informed
    core = ndimage.distance_transform_edt(informed) * cube.cells.side > 0.9 * reach(cube.cells)
    return core if core.any() else informed
