"""A simulated town that the workflow's own stages have learned."""

from pathlib import Path

from gpenkf_nb.cubes.combine import combine_cubes
from gpenkf_nb.pipeline.assimilate import assimilate, describe_inputs
from gpenkf_nb.pipeline.batching import prepare_batches
from gpenkf_nb.pipeline.config_files import read_config
from gpenkf_nb.pipeline.settings import resolve, selection
from gpenkf_nb.postcodes.land import write_land
from gpenkf_nb.postcodes.table import write_postcode_table
from gpenkf_nb.sales.made_up_town import write_town_postcodes
from gpenkf_nb.sales.simulate import write_simulated_sales
from gpenkf_nb.sales.table import build_sales_table

ROOT = Path(__file__).parents[1]
# Only flats sell in this month, which halves the plain mean and is no change in prices.
FLATS_ONLY = "2010-06"


def learn_town(folder):
    """Nine wards of one district, through a boom and a crash."""
    results, file = folder / "results", folder / "sales.csv"
    table, land = results / "postcodes/postcodes.parquet", results / "postcodes/land.nc"
    write_town_postcodes(folder / "postcodes.csv", districts_a_side=1)
    write_postcode_table(folder / "postcodes.csv", table, threads=1)
    write_land(table, land)
    write_simulated_sales(table, file, n_sales=5000, start="2006-01-01", end="2010-12-31", seed=0)
    lines = file.read_text().splitlines(keepends=True)
    kept = [line for line in lines if f'"{FLATS_ONLY}-' not in line or line.split(",")[4] == '"F"']
    file.write_text("".join(kept))

    schema = read_config(ROOT / "workflow/schemas/config.schema.yaml")
    config = resolve(read_config(ROOT / "config/config.yaml"), {}, schema)
    run, run_dir = config["runs"]["detailed"] | {"cube_every": 2}, results / "detailed"
    chosen = selection(config)
    build_sales_table([file], table, results / "sales", max_rejected=0.05, threads=1, **chosen)
    prepare_batches(results / "sales/table", run_dir / "batches", run, threads=1)
    inputs = describe_inputs(results / "sales/summary.json", table)
    cubes = assimilate(run_dir, run, land=land, provenance={**inputs, "config": chosen})
    combine_cubes(cubes, run_dir / "surface.nc")
