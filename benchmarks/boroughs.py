"""Six districts with floor areas: the next-month test, and our index beside the official one."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, YearLocator
from matplotlib.figure import Figure

from benchmarks import lightgbm_peer, towns
from benchmarks.common import DOCS, rmse, shared_scratch, table
from benchmarks.histories import FLOOR_AREA, RUN, History, Peer, data_file
from gpenkf_nb.housing.index import Index, choose_run, price_index
from gpenkf_nb.plots.figures import save_figure

OFFICIAL = "ukhpi-average-prices-2023-01.parquet"
FIRST_YEAR, LAST_YEAR = "2015", "2022"
N_DISTRICTS = 6
PEERS = {"LightGBM": lightgbm_peer.forecast}  # there are too many sales for the exact GP
_READING = "E06000038"
_CREDIT = (
    "Contains HM Land Registry data © Crown copyright and database right 2025, licensed under the "
    "Open Government Licence v3.0.\nContains Ordnance Survey, Royal Mail and National Statistics "
    "data © Crown copyright and database right, and © Royal Mail copyright and database right."
)


def histories(scratch: Path) -> dict[str, History]:
    files = sorted(data_file("boroughs").glob("*.csv"))
    changes = {"runs": {RUN: {"covariates": FLOOR_AREA}}}
    return {
        "with floor area": History("boroughs-floor-area", files, scratch, **changes),
        "without": History("boroughs", files, scratch),
    }


def by_district(history: History) -> Index:
    return price_index(choose_run(history.results, RUN), by="district")


def beside_official(index: Index, code: str) -> pd.DataFrame:
    """Log prices by month. Each series is 0 on average over the first year that both have."""
    official = pd.read_parquet(data_file(OFFICIAL), filters=[("Area_Code", "==", code)])
    area = index.codes.index(code)
    both = pd.DataFrame(
        {"ours": index.mean[area], "sd": index.sd[area]}, pd.DatetimeIndex(index.dates)
    ).assign(official=np.log(official.set_index("Date")["Average_Price"]))
    series = ["ours", "official"]
    both[series] -= both[series].dropna()[:12].mean()
    return both


def busiest(index: Index) -> list[str]:
    """A few postcodes lie over the border, in districts that the files do not cover."""
    areas = np.argsort(-index.sales.sum(axis=1))[:N_DISTRICTS]
    return [index.codes[area] for area in sorted(areas, key=index.names.__getitem__)]


def growth_table(indices: dict[str, Index]) -> str:
    first = next(iter(indices.values()))
    codes, growth = busiest(first), {}
    for name, index in indices.items():
        series = [beside_official(index, code) for code in codes]
        rises = pd.DataFrame([s.loc[LAST_YEAR].mean() - s.loc[FIRST_YEAR].mean() for s in series])
        growth |= {"official": rises["official"], f"ours, {name}": rises["ours"]}
    rows = [
        [first.names[first.codes.index(code)], *(f"{each[row]:.3f}" for each in growth.values())]
        for row, code in enumerate(codes)
    ]
    misses = [f"{rmse(each - growth['official']):.3f}" for each in list(growth.values())[1:]]
    header = [f"log growth, {FIRST_YEAR} to {LAST_YEAR}", *growth]
    return table(header, [*rows, ["RMS difference", "", *misses]])


def draw(districts: Index, reading: Index, out: Path) -> None:
    figure = Figure(figsize=(10, 7.6), layout="constrained")
    figure.suptitle(
        "gpenkf index, beside the UK House Price Index (first year = 100)", weight="bold"
    )
    grid = figure.add_gridspec(3, 3, height_ratios=[1.6, 1, 1])
    top = figure.add_subplot(grid[0, :])
    title = "Reading: ours is for its suburb in RG31 alone, the official one for the whole town"
    _draw_pair(top, beside_official(reading, _READING), title, every=5)
    top.legend(frameon=False, fontsize=9, loc="upper left")
    axes = None
    for place, code in enumerate(busiest(districts)):
        axes = figure.add_subplot(grid[1 + place // 3, place % 3], sharey=axes)
        name = districts.names[districts.codes.index(code)]
        _draw_pair(axes, beside_official(districts, code), name, every=2)
    figure.supxlabel(_CREDIT, fontsize=6, color="#5b636b")
    save_figure(figure, out)


def _draw_pair(axes: Axes, both: pd.DataFrame, title: str, every: int) -> None:
    low, high = (100 * np.exp(both["ours"] + z * both["sd"]) for z in (-1.96, 1.96))
    axes.fill_between(both.index, low, high, color="#b5367a", alpha=0.2, linewidth=0)
    axes.plot(100 * np.exp(both["ours"]), color="#b5367a", label="Ours, with its price's 95% range")
    axes.plot(100 * np.exp(both["official"]), color="#30363d", linewidth=0.9, label="Official")
    axes.set_title(title, loc="left", fontsize=10)
    axes.xaxis.set_major_locator(YearLocator(every))
    axes.xaxis.set_major_formatter(DateFormatter("%Y"))
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#eceef0")


def measure(scratch: Path, peers: dict[str, Peer]) -> tuple[str, Index]:
    """The tables, and the index of the run with floor areas."""
    runs = histories(scratch)
    results = {name: towns.measure(history, peers) for name, history in runs.items()}
    indices = {name: by_district(history) for name, history in runs.items()}
    return f"{towns.tables(results)}\n\n{growth_table(indices)}", indices["with floor area"]


def report() -> str:
    text, districts = measure(shared_scratch(), PEERS)
    reading = towns.town("RG31", shared_scratch())
    reading.assimilate()
    draw(districts, by_district(reading), DOCS / "images" / "index-beside-official.png")
    return text
