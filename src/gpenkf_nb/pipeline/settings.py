"""From the default config and a user's changes to the checked settings of each run."""

import itertools
import json
from pathlib import Path
from typing import Any

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline.config_files import Config, tidied, validated
from gpenkf_nb.pipeline.needs import check_size

SWEEPABLE = ("resolution", "n_members", "seed")
MAX_RUNS = 1000

_LOCAL_DEFAULTS: Config = {"resolution": "auto", "n_members": 64}
_GRID_DEFAULTS: Config = {"grid": [25, 25], "n_members": 200}
_LOCAL_ONLY, _GRID_ONLY = ("resolution", "covariates"), ("grid", "as_published")
_OPTIONS = ("covariates", "as_published")  # left out of a run that does not use them
_LEAST_SIDE = 100  # metres
_OTHER_FOLDERS = ("sales", "postcodes", "synthetic")
_SALES_ONLY = ("batches", "property_types", "covariates")


def resolve(defaults: Config, overrides: Config, schema: Config) -> Config:
    """The checked config that results from laying `overrides` over `defaults`."""
    defaults, overrides = (_without_empty(tidied(part, schema)) for part in (defaults, overrides))
    config = _merged(defaults, overrides)
    sales = overrides.get("sales")
    if isinstance(sales, dict) and (sales.get("files") or sales.get("simulate")):
        config["sales"]["years"] = sales.get("years", [])
    if isinstance(config.get("runs"), dict):
        config["runs"] = _merged_runs(defaults.get("runs", {}), overrides.get("runs", {}))
    config = validated(config, schema)
    data = config.pop("data", {})
    if data.get("files") or data.get("simulate"):
        return _for_a_table(config, data, overrides)
    if "value" in data:
        raise InputError(
            "--value and data.value describe a table. Name it in --data or data.files."
        )
    _check_sales(config["sales"])
    if "postcodes" not in config:
        raise InputError("The config key postcodes is missing, and sales need its source.")
    config["runs"] = {name: _completed(name, run) for name, run in config["runs"].items()}
    for name, run in expand_runs(config["runs"]).items():
        check_size(name, _at_its_smallest(run))
    return config


def expand_runs(runs: dict[str, Config]) -> dict[str, Config]:
    """One run for each combination of listed values, named like `detailed.seed-1`."""
    expanded = {}
    for name, run in runs.items():
        swept = [key for key in SWEEPABLE if isinstance(run.get(key), list)]
        for values in itertools.product(*(run[key] for key in swept)):
            chosen = dict(zip(swept, values, strict=True))
            label = "".join(f".{key}-{value}" for key, value in chosen.items())
            expanded[name + label] = {**run, **chosen}
            if len(expanded) > MAX_RUNS:
                raise InputError(f"The config asks for over {MAX_RUNS:,} runs. List fewer values.")
    return expanded


def selection(config: Config) -> Config:
    """The settings that decide which sales are kept, and which of those are held out."""
    kept = {key: config["sales"][key] for key in ("categories", "start", "end")}
    return {**kept, "holdout": config["holdout"]}


def reading_settings(config: Config) -> Config:
    """All that decides the sales table, but for its files."""
    further = {
        pair for run in config["runs"].values() for pair in run.get("covariates", {}).items()
    }
    limit = config["sales"]["max_rejected"]
    return {**selection(config), "covariates": sorted(further), "max_rejected": limit}


def cut_settings(run: Config) -> Config:
    """The settings of a run that decide its batches."""
    keys = ("method", "batches", "property_types", "bounds", "seed", *_LOCAL_ONLY)
    return {key: run[key] for key in keys if key in run}


def with_region(run: Config, batches_dir: str | Path) -> Config:
    """`run` with numbers for its bounds and resolution, once its batches have been cut."""
    path = Path(batches_dir, "region.json")
    region = json.loads(path.read_bytes()) if path.is_file() else {}
    return run | {key: value for key, value in region.items() if key in run}


def _for_a_table(config: Config, data: Config, asked: Config) -> Config:
    """Without the sections and the default runs that are for sales."""
    sales = asked.get("sales", {})
    if sales.get("files") or sales.get("simulate") or (data["files"] and data.get("simulate")):
        raise InputError(
            "A folder has one source of data. Give only sales, a table or a simulation."
        )
    if not (data.get("value") or data.get("simulate")):
        raise InputError("Name the column to map with --value, or in data.value.")
    family = data.get("family", "gaussian")
    if data["transform"] in ("log", "sqrt") and family != "gaussian":
        raise InputError(f"--family {family} models untransformed values. Leave out --transform.")
    if data.get("exposure") and family != "poisson":
        raise InputError("--exposure is for counts. Give --family poisson too.")
    runs = {}
    for name, run in config["runs"].items():
        where, own = f"The config key runs.{name}", asked.get("runs", {}).get(name) or {}
        if (own and run["method"] != "local") or any(map(own.get, _SALES_ONLY)):
            raise InputError(
                f"{where} has settings for sales. A table takes the method local, and its step and "
                "covariates go under data."
            )
        if isinstance(run["bounds"], list) and any(low >= high for low, high in run["bounds"]):
            raise InputError(f"{where}.bounds, or --bounds, must be west, east, south and north.")
        if name.lower() in ("data", *_OTHER_FOLDERS):
            raise InputError(f"{where} has the name of another folder of results. Rename the run.")
        if run["method"] == "local":
            runs[name] = _LOCAL_DEFAULTS | {k: v for k, v in run.items() if k not in _SALES_ONLY}
    if not runs:
        raise InputError("A table needs a run whose method is local. Add one under runs.")
    shared = {key: value for key, value in config.items() if key not in ("sales", "postcodes")}
    return shared | {"data": data, "runs": runs}


def _at_its_smallest(run: Config) -> Config:
    """What is `auto` is not known until the sales are read, and is checked again then."""
    if run["method"] == "local" and "auto" in (run["bounds"], run["resolution"]):
        cell = 1000 if run["resolution"] == "auto" else run["resolution"]
        return run | {"bounds": [[0, cell], [0, cell]], "resolution": cell}
    return run


def _without_empty(config: Config) -> Config:
    """A section whose lines are all commented out reads as null, and changes nothing."""
    return {key: value for key, value in config.items() if value is not None or key == "holdout"}


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return {**base, **{key: _merged(base.get(key), value) for key, value in changes.items()}}


def _merged_runs(defaults: Config, changes: Config) -> Config:
    """Runs that state a method replace the default set. Others adjust a run, or switch it off."""
    replacing = any(isinstance(run, dict) and "method" in run for run in changes.values())
    runs = {} if replacing else dict(defaults)
    for name, run in changes.items():
        runs[name] = _merged(_inheritable(defaults.get(name), run), run)
    return {name: run for name, run in runs.items() if run is not None and run is not False}


def _inheritable(default: Any, run: Any) -> Any:
    """What of a default run still applies after `run` changes its filter or kind of batch."""
    if not (isinstance(default, dict) and isinstance(run, dict)):
        return default
    dropped: set[str] = set()
    if (run.get("method", default.get("method")) == "local") != (default.get("method") == "local"):
        dropped |= {"n_members", *_LOCAL_ONLY, *_GRID_ONLY}
    old, new = default.get("batches"), run.get("batches")
    if isinstance(old, dict) and isinstance(new, dict) and ("period" in old) != ("period" in new):
        dropped.add("batches")
    return {key: value for key, value in default.items() if key not in dropped}


def _check_sales(sales: Config) -> None:
    start, end = sales["start"], sales["end"]
    if start and end and start > end:
        raise InputError(f"The config key sales.start ({start}) is after sales.end ({end}).")
    if sales["simulate"] and (sales["years"] or sales["files"] or not (start and end)):
        raise InputError(
            "The config key sales.simulate needs sales.start and sales.end, and no years or files: "
            "simulated sales never mix with real ones."
        )
    if not (sales["years"] or sales["files"] or sales["simulate"]):
        raise InputError("The config names no sales. Set sales.years, sales.files or data.files.")
    if sales["years"] and "base_url" not in sales:
        raise InputError("The config key sales.base_url is missing, and sales.years needs it.")


def _completed(name: str, run: Config) -> Config:
    """`run` with its method's defaults, after the checks that a schema cannot word well."""
    where = f"The config key runs.{name}"
    if name.lower() in _OTHER_FOLDERS:
        raise InputError(f"{where} has the name of another folder of results. Rename the run.")
    local = run["method"] == "local"
    run = {key: value for key, value in run.items() if value or key not in _OPTIONS}
    own, foreign = (_LOCAL_ONLY, _GRID_ONLY) if local else (_GRID_ONLY, _LOCAL_ONLY)
    for key in foreign:
        if key in run:
            cure = "Remove it, or change the method" if key in _OPTIONS else f"Set {own[0]}"
            raise InputError(f"{where}.{key} does not apply to {run['method']}. {cure}.")
    if ("period" in run["batches"]) == any(map(run["batches"].get, ("size", "count"))):
        raise InputError(f"{where}.batches takes either a period, or a size, a count or both.")
    sides = run.get("resolution")
    if any(
        side != "auto" and side < 1 for side in (sides if isinstance(sides, list) else [sides or 1])
    ):
        raise InputError(f"{where}.resolution cannot hold {sides}. It is in metres, from 1.")
    if isinstance(run["bounds"], list):
        _check_bounds(f"{where}.bounds", run["bounds"])
    return {**(_LOCAL_DEFAULTS if local else _GRID_DEFAULTS), **run}


def _check_bounds(where: str, bounds: list[list[float]]) -> None:
    form = f"{where} must be [[west, east], [south, north]] in British National Grid metres"
    if not all(-1e6 <= number <= 2e6 for pair in bounds for number in pair):
        raise InputError(f"{form}, from -1000000 to 2000000.")
    if all(high - low >= _LEAST_SIDE for low, high in bounds):
        return
    if max(abs(number) for pair in bounds for number in pair) <= 180:
        raise InputError(f"{form}, not degrees. London is [[503000, 562000], [155000, 201000]].")
    as_corners = [sorted(pair) for pair in zip(*bounds, strict=True)]
    # The two readings of a region differ most in size: numbers of one axis are close together.
    if min(_sides(as_corners)) >= _LEAST_SIDE and sum(_sides(as_corners)) < sum(_sides(bounds)):
        raise InputError(f"{form}, not two corners. For those corners, write {as_corners}.")
    raise InputError(f"{form}, the smaller number first and at least {_LEAST_SIDE} m apart.")


def _sides(bounds: list[list[float]]) -> list[float]:
    return [abs(high - low) for low, high in bounds]
