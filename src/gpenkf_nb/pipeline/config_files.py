"""Reading a config file, and checking a config against its schema in one line a mistake."""

import copy
import datetime
import difflib
import json
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from gpenkf_nb.errors import InputError
from gpenkf_nb.tables import values

Config = dict[str, Any]


class _Loader(yaml.SafeLoader):
    """YAML lets the second of two equal keys win silently; this refuses them."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"{key.value} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# Dates stay text, so that an impossible one is reported with its key.
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def read_config(path: str | Path) -> Config:
    """The mapping in a YAML or JSON file."""
    if not Path(path).is_file():
        raise InputError(f"The config file {path} does not exist. Check its path.")
    content = Path(path).read_bytes()
    if not content.strip():
        raise InputError(f"The config file {path} is empty. Save it again, or leave it out.")
    text = _decoded(content, path)
    try:
        try:
            config = json.loads(text) if "\t" in text else yaml.load(text, _Loader)
        except json.JSONDecodeError:  # tabs are JSON's alone, except within a YAML value
            config = yaml.load(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{path} is not valid YAML{f' at line {mark.line + 1}' if mark else ''}: {problem}. "
            "Write `key: value` once for each key, indented with spaces."
        ) from None
    if not isinstance(config, dict | None):
        raise InputError(f"{path} must hold `key: value` lines, as config/README.md shows.")
    return config or {}


def _decoded(content: bytes, path: str | Path) -> str:
    """The text, in which only comments may be in a legacy code page, since it cannot be told."""
    text = content.decode(json.detect_encoding(content), errors="replace")
    for number, line in enumerate(text.splitlines(), start=1):
        if "\ufffd" in re.split(r"(?:^|\s)#(?=[^\"']*$)|^\s*#", line)[0]:
            raise InputError(f"Line {number} of {path} is not UTF-8. Save the file as UTF-8.")
    # Text copied from a web page has no-break spaces, which YAML takes for letters.
    return re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda spaces: " " * len(spaces[0]), text)


def tidied(value: Any, schema: Config) -> Any:
    """`value` in the types that `schema` wants, where it can mean nothing else.

    Snakemake hands over dates as objects, and all that is nested in `--config` as text.
    """
    kinds = schema.get("type", [])
    kinds = [kinds] if isinstance(kinds, str) else kinds
    if isinstance(value, str):
        value = _from_text(value.strip(), kinds, schema)
    if isinstance(value, dict):
        return {str(key): tidied(item, _child(schema, key)) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [tidied(item, schema.get("items", {})) for item in value]
    if value is None:
        return [] if kinds == ["array"] else None
    if kinds[:1] == ["array"]:
        return [tidied(value, schema["items"])]
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if math.isfinite(value) else str(value)
    return value


def validated(config: Config, schema: Config) -> Config:
    """`config` with the schema's defaults filled in, or an error that names the key at fault."""
    import jsonschema  # half of the time that a job takes to start, and no job needs it

    validator = jsonschema.Draft202012Validator(schema, format_checker=jsonschema.FormatChecker())
    # A misspelt key is also a missing one, and the misspelling is the better clue.
    errors = sorted(validator.iter_errors(config), key=lambda e: e.validator == "required")
    if errors:
        raise InputError(_describe(errors[0], schema))
    return _with_defaults(config, schema)


def _from_text(text: str, kinds: list[str], schema: Config) -> Any:
    if text.lower() in {"null", "none", "~"} and {"null", "object"} & set(kinds):
        return None
    if "boolean" in kinds and text.lower() in {"true", "false"}:
        return text.lower() == "true"
    if {"integer", "number"} & set(kinds):
        with suppress(ValueError):
            return float(text)
    day = values.parse_date(text) if schema.get("format") == "date" else None
    # One date is no evidence of its order, so 01/02/2024 is left for the schema to refuse.
    if day and (day.day_first == day.month_first or min(day.day_first, day.month_first) < 0):
        return str(values.EPOCH + datetime.timedelta(max(day.day_first, day.month_first)))
    choices = schema.get("enum") or schema.get("examples", [])
    return next((choice for choice in choices if choice.lower() == text.lower()), text)


def _child(schema: Config, key: Any) -> Config:
    return schema.get("properties", {}).get(key) or schema.get("additionalProperties") or {}


def _with_defaults(value: Any, schema: Config) -> Any:
    if not isinstance(value, dict):
        return value
    properties = schema.get("properties", {})
    defaults = {key: part["default"] for key, part in properties.items() if "default" in part}
    filled = {**copy.deepcopy(defaults), **value}
    return {key: _with_defaults(filled[key], _child(schema, key)) for key in sorted(filled)}


def _describe(error: Any, schema: Config) -> str:
    keys = [key for key in error.absolute_path if isinstance(key, str)]
    for key in keys:
        schema = _child(schema, key)
    if error.validator == "additionalProperties":
        known = list(schema["properties"])
        unknown = next(key for key in error.instance if key not in known)
        close = difflib.get_close_matches(unknown.lower(), known, n=1)
        cure = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(known)}."
        return f"The config key {'.'.join([*keys, unknown])} is unknown. {cure}"
    if error.validator == "required":
        missing = next(key for key in error.validator_value if key not in error.instance)
        wanted = _child(schema, missing)["description"]
        return f"The config key {'.'.join([*keys, missing])} is missing. {wanted}"
    given = json.dumps(error.instance, ensure_ascii=False, default=str)[:60]
    return f"The config key {'.'.join(keys)} cannot hold {given}. {schema['description']}"
