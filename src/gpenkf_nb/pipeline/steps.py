"""The steps from a record to results: what each is made from, what it makes, and whether it holds.

A step is a rule, or `RUN/RULE` for each run. Its origin is a digest of the part of the record that
it depends on. Its receipt gives the origin that it last worked from, and its files' checksums.
"""

from collections.abc import Iterable
from pathlib import Path

from gpenkf_nb.checksums import checksum, digest, matches
from gpenkf_nb.cubes.published import RECORD, Record, read_record, write_record
from gpenkf_nb.pipeline.config_files import Config
from gpenkf_nb.pipeline.folder import Folder
from gpenkf_nb.pipeline.settings import cut_settings, expand_runs, reading_settings
from gpenkf_nb.pipeline.sources import section, with_inputs

_OF_THE_FOLDER = {
    "read_postcodes": ["postcodes/postcodes.parquet", "postcodes/land.nc"],
    "read_sales": ["sales/table/*", "sales/summary.json", "sales/rejected.csv", "sales/*.parquet"],
    "read_data": ["data/table/*", "data/rasters/*", "data/summary.json", "data/rejected.csv"],
    "tabulate_scores": ["scores.csv", "summary.txt"],
}
_OF_A_RUN = {
    "cut_batches": ["batches/*"],
    "assimilate_batches": [
        *("cubes/iter_*.nc", "predictions/batch_*.parquet", "forecasts/batch_*.parquet"),
        *("checkpoints/iter_*.nc", "checkpoints/ledger.json", "model.json", "surface.nc"),
        "refitted.nc",
    ],
    "score_run": ["metrics.json", "calibration.png", "bias.png", "variogram.png", "flags.csv"],
    "index_prices": ["index.csv", "index.png"],
    "draw_maps": [
        *("mean_first.png", "mean_last.png", "sd_first.png", "sd_last.png"),
        *("change.png", "above_last.png", "map.html"),
    ],
}
RULES = _OF_THE_FOLDER | _OF_A_RUN


def is_indexed(run: Config) -> bool:
    """An index needs a model that follows prices through time."""
    return run["method"] == "local" and "period" in run.get("batches", {})


def reading(config: Config) -> str:
    """The step that reads the observations."""
    return f"read_{section(config)}"


def origins(record: Record) -> dict[str, str]:
    """Of every step that the record asks for. Moving an input changes none."""
    config, runs = record["config"], expand_runs(record["config"]["runs"])
    files, references = (
        [{**entry, "path": Path(entry["path"]).name} for entry in record[key]]
        for key in ("inputs", "references")
    )
    found, source = {}, digest(record["versions"], references)
    if "data" in config:
        unplaced = with_inputs(config, [], [entry["path"] for entry in references])["data"]
        settings = [unplaced, config["holdout"], config.get("columns")]
    else:
        found["read_postcodes"] = source
        settings = [reading_settings(config), config["sales"]["simulate"]]
    found[reading(config)] = rows = digest(source, files, settings)
    for name, run in runs.items():
        for rule in _OF_A_RUN:
            if rule != "index_prices" or is_indexed(run):
                own = cut_settings(run) if rule == "cut_batches" else run
                found[f"{name}/{rule}"] = digest(rows, own)
        if columns := config.get("columns"):
            found[f"{name}/draw_maps"] = digest(rows, run, columns)
    return found | {"tabulate_scores": digest(rows, runs)}


def runs_in(results: Path) -> set[str]:
    """By their files, so also those that no config names any more."""
    return {path.parent.name for name in ("batches", "cubes") for path in results.glob(f"*/{name}")}


def files_of(results: Path, step: str) -> list[str]:
    run, _, rule = step.rpartition("/")
    return _matching(results, run, RULES[rule])


def all_files(results: Path) -> set[str]:
    """Those of any step. Whatever else is there is not ours to replace."""
    steps = [*_OF_THE_FOLDER, *(f"{run}/{rule}" for run in runs_in(results) for rule in _OF_A_RUN)]
    obsolete = _matching(results, "", ["*/cubes.json"])  # of the releases that had no record
    return {name for step in steps for name in files_of(results, step)} | set(obsolete)


def write_receipt(folder: Folder, step: str, origin: str) -> None:
    results = folder.latest
    files = {name: checksum(results / name) for name in files_of(results, step)}
    write_record(folder.receipt(step), {"origin": origin, "files": files})


def holding(folder: Folder, record: Record) -> dict[str, Record]:
    """The receipts of the steps that need not run again."""
    return {
        step: receipt
        for step, origin in origins(record).items()
        if (receipt := read_record(folder.receipt(step)))
        and receipt["origin"] == origin
        and not unsound(folder.latest, receipt)
    }


def unsound(results: Path, receipt: Record) -> list[str]:
    return [name for name, sha in receipt["files"].items() if not matches(results / name, sha)]


def reasons_to_remake(folder: Folder, record: Record) -> list[str]:
    """Why published results no longer hold, whatever their inputs and settings."""
    if not folder.is_published:
        return []
    published = read_record(folder.results / RECORD) or read_record(
        folder.receipt("publish_results")
    )
    if not published or published["versions"]["model"] != record["versions"]["model"]:
        made_by = f"version {published['versions']['model']}" if published else "an earlier version"
        why = f"it was made by {made_by} of the model, and this is {record['versions']['model']}"
        runs = runs_in(folder.results) & expand_runs(record["config"]["runs"]).keys()
        return [f"Remaking {run}, because {why}." for run in sorted(runs)]
    wanted = origins(record)
    return [
        f"Remaking {Path(names[0]).parts[0]}, because some of its files are gone or damaged, "
        f"such as {names[0]}."
        for step, receipt in published["steps"].items()
        if step in wanted and (names := unsound(folder.results, receipt))
    ]


def _matching(results: Path, run: str, patterns: Iterable[str]) -> list[str]:
    found = (path for pattern in patterns for path in (results / run).glob(pattern))
    return sorted(path.relative_to(results).as_posix() for path in found if path.is_file())
