"""The flags that describe a table. Each is the key of its name in the config's `data`."""

import argparse
from typing import Any

_COLUMN = {"metavar": "COLUMN"}
FLAGS: dict[str, dict[str, Any]] = {
    "value": {**_COLUMN, "help": "what to map"},
    "x": {**_COLUMN, "help": "the longitude or easting, if its name does not say so"},
    "y": {**_COLUMN, "help": "the latitude or northing"},
    "crs": {"help": "the coordinates' system, such as EPSG:25832; default: degrees, or a plane"},
    "time": {**_COLUMN, "help": "the date or time; several joined by +; or none"},
    "site": {**_COLUMN, "help": "the station or sensor, or none"},
    "date_order": {"choices": ("day", "month"), "help": "which comes first in 01/02/2024"},
    "decimal": {"choices": ("point", "comma"), "help": "the decimal mark, where no cell tells"},
    "step": {"help": "hour, day, week, month, quarter or year; or a number, if times are numbers"},
    "transform": {"choices": ("auto", "none", "log", "sqrt"), "help": "default: auto"},
    "family": {"choices": ("gaussian", "poisson", "bernoulli"), "help": "for counts, or 0 and 1"},
    "exposure": {**_COLUMN, "help": "the population or duration behind each count"},
    "covariates": {
        "action": "append",
        "metavar": "COLUMN[=RASTER]",
        "help": "a column that helps to predict, with any raster of it; may be repeated",
    },
    "missing": {"nargs": "+", "metavar": "NUMBER", "help": "what stands for no value, or none"},
    "max_rejected": {"metavar": "SHARE", "help": "of a file's rows that may be unreadable"},
    "above": {"metavar": "VALUE", "help": "also map the probability of passing this limit"},
    "clip": {"metavar": "POLYGONS", "help": "cut the maps to these: GeoJSON or GeoPackage"},
    "projection": {"metavar": "CRS", "help": "the maps' system"},
    "reach": {"metavar": "METRES", "help": "how far from the data the maps have values"},
    "iterations": {"metavar": "N", "help": "the most cubes; a longer history groups its old steps"},
    "units": {"help": "of the value, if its column does not name them"},
    "label": {"help": "the value's name on the maps"},
    "credit": {"help": "the data's source, for the maps"},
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
