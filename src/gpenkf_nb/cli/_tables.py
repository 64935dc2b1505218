"""The flags that describe a table. Each is the key of its name in the config's `data`."""

import argparse
from typing import Any

_COLUMN = {"metavar": "COLUMN"}
FLAGS: dict[str, dict[str, Any]] = {
    "value": {**_COLUMN, "help": "the column to map"},
    "x": {**_COLUMN, "help": "the column of longitudes or eastings; default: found by its name"},
    "y": {**_COLUMN, "help": "the column of latitudes or northings; give it with --x"},
    "crs": {
        "help": "the table's coordinate system, such as EPSG:25832; default: the file's own, "
        "degrees for longitude and latitude, or else a plane with no place on the globe"
    },
    "time": {**_COLUMN, "help": "the column of times, several as in date+hour, or none"},
    "site": {**_COLUMN, "help": "the column that names each station or sensor, or none"},
    "date_order": {"choices": ("day", "month"), "help": "which comes first in 01/02/2024"},
    "decimal": {"choices": ("point", "comma"), "help": "the decimal mark, if the file is unclear"},
    "step": {
        "help": "the time between maps: hour, day, week, month, quarter or year, or a number if "
        "the times are numbers; default: chosen from the data"
    },
    "transform": {
        "choices": ("auto", "none", "log", "sqrt"),
        "help": "model the logarithm or square root of skewed values; default: auto",
    },
    "family": {
        "choices": ("gaussian", "poisson", "bernoulli"),
        "help": "poisson for counts, bernoulli for zeros and ones; default: gaussian",
    },
    "exposure": {**_COLUMN, "help": "the column of the population or duration behind each count"},
    "covariates": {
        "action": "append",
        "metavar": "COLUMN[=RASTER]",
        "help": "a column that helps to predict, and optionally a raster that gives it everywhere, "
        "as in elevation=dem.tif; may be repeated",
    },
    "missing": {
        "nargs": "+",
        "metavar": "NUMBER",
        "help": "the numbers that stand for a missing value, such as -999, or none; "
        "default: found from the data",
    },
    "max_rejected": {
        "metavar": "SHARE",
        "help": "stop if more than this share of a file's rows is unreadable; default: 0.05",
    },
    "above": {"metavar": "VALUE", "help": "also map the probability of a reading above this"},
    "clip": {
        "metavar": "POLYGONS",
        "help": "cut the maps to the polygons in this GeoJSON or GeoPackage file",
    },
    "projection": {"metavar": "CRS", "help": "the maps' coordinate system, such as EPSG:3035"},
    "reach": {"metavar": "METRES", "help": "leave the maps blank beyond this distance from data"},
    "iterations": {
        "metavar": "N",
        "help": "the most batches, each with a saved map; the oldest steps of a longer history "
        "share batches; default: 500",
    },
    "units": {"help": "the value's units, if the column's name does not give them"},
    "label": {"help": "the value's name, as the maps show it"},
    "credit": {"help": "the data's source, as the maps credit it"},
}
OF_READING = ("x", "y", "crs", "time", "date_order", "decimal")


def declare_flags(parser: argparse.ArgumentParser, title: str, keys: Any = FLAGS) -> None:
    group = parser.add_argument_group(title)
    for key in keys:
        flag = key.replace("_", "-").replace("covariates", "covariate")
        group.add_argument(f"--{flag}", dest=key, **FLAGS[key])


def given(arguments: argparse.Namespace) -> dict[str, Any]:
    found = {key: value for key in FLAGS if (value := getattr(arguments, key, None)) is not None}
    return found | ({"missing": []} if found.get("missing") == ["none"] else {})
