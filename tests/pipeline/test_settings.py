import datetime
import re

import pytest
import yaml

from gpenkf_nb.errors import InputError
from gpenkf_nb.pipeline import sources
from gpenkf_nb.pipeline.config_files import read_config
from gpenkf_nb.pipeline.installation import workflow_root
from gpenkf_nb.pipeline.settings import expand_runs, resolve

DEFAULTS = read_config(workflow_root() / "config" / "config.yaml")
SCHEMA = read_config(workflow_root() / "workflow" / "schemas" / "config.schema.yaml")
GUIDE = (workflow_root() / "docs" / "reference.md").read_text(encoding="utf-8")


def config_with(changes):
    return resolve(DEFAULTS, yaml.safe_load(changes) or {}, SCHEMA)


def keys_of(schema):
    children = dict(schema.get("properties", {}))
    if isinstance(schema.get("additionalProperties"), dict):
        yield from keys_of(schema["additionalProperties"])
    for key, child in children.items():
        yield key, child
        yield from keys_of(child)


def test_the_defaults_are_the_papers_run_and_a_monthly_map_that_suits_the_sales():
    config = config_with("")
    paper, detailed = config["runs"]["paper"], config["runs"]["detailed"]
    assert config["sales"]["years"] == [2017]
    assert (paper["method"], paper["grid"], paper["n_members"]) == ("dual", [25, 25], 200)
    assert (paper["property_types"], paper["batches"]) == (["F"], {"size": 100, "count": 20})
    assert (detailed["resolution"], detailed["batches"]) == ("auto", {"period": "month"})
    assert paper["bounds"] == detailed["bounds"] == "auto"


@pytest.mark.parametrize(("given", "read"), [("UKLookup", "uklookup"), ("UK.csv", "UK.csv")])
def test_the_word_uklookup_may_be_in_any_case_but_a_path_keeps_its_own(given, read):
    assert config_with(f"postcodes: {{source: {given}}}")["postcodes"]["source"] == read


def test_the_schemas_defaults_agree_with_the_config_file():
    least = {key: DEFAULTS[key] for key in ("postcodes", "runs")}
    least["sales"] = {key: DEFAULTS["sales"][key] for key in ("years", "base_url")}
    assert resolve(least, {}, SCHEMA) == config_with("")


@pytest.mark.parametrize(
    "start",
    [
        *["2024-01-01", "2024/01/01", "1 Jan 2024", "1/1/2024"],
        *[datetime.date(2024, 1, 1), datetime.datetime(2024, 1, 1)],
    ],
)
def test_one_date_changes_nothing_else(start):
    expected = config_with("")
    expected["sales"]["start"] = "2024-01-01"
    assert resolve(DEFAULTS, {"sales": {"start": start}}, SCHEMA) == expected


def test_values_typed_loosely_mean_what_they_say():
    loose = """
    sales: {years: "2018", categories: a, end: "null", files: }
    dask:
    runs: {2024: {method: Local, resolution: 2e3, property_types: f, n_members: 32.0}}
    """
    strict = """
    sales: {years: [2018]}
    runs: {"2024": {method: local, resolution: 2000, property_types: [F], n_members: 32}}
    """
    assert repr(config_with(loose)) == repr(config_with(strict))


def test_the_words_of_a_run_may_be_in_any_case():
    loose = "{bounds: Auto, resolution: AUTO, covariates: {tfArea: Log}}"
    runs = config_with(f"runs: {{detailed: {loose}, paper: {{as_published: true}}}}")["runs"]
    assert runs["detailed"] == config_with("")["runs"]["detailed"] | {
        "covariates": {"tfArea": "log"}
    }
    assert runs["paper"]["as_published"] is True
    assert config_with("runs: {paper: {as_published: false}}") == config_with("")


def test_files_replace_the_default_year_unless_years_are_given_too():
    assert config_with("sales: {files: [a.csv]}")["sales"]["years"] == []
    both = config_with("sales: {files: [a.csv], years: [2020, 2019], base_url: 'http://m/x'}")
    found, _ = sources.sources_of(both, "resources")
    assert [source.url for source in found] == [
        "http://m/x/pp-2019.csv",
        "http://m/x/pp-2020.csv",
        None,
    ]


def test_two_urls_that_end_alike_are_two_downloads():
    config = config_with("sales: {files: ['http://m/a/{x}.csv', 'http://m/b/{x}.csv']}")
    (first, second), _ = sources.sources_of(config, "resources")
    assert first.path != second.path
    assert "{" not in first.path


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ("{mine: {method: joint}}", ["mine"]),
        ("{paper: {method: joint}}", ["paper"]),
        ("{paper: {n_members: 20}}", ["detailed", "paper"]),
        ("{paper: null}", ["detailed"]),
        ("{detailed: false}", ["paper"]),
    ],
)
def test_runs_with_a_method_replace_the_defaults_and_others_adjust_them(changes, names):
    assert list(config_with(f"runs: {changes}")["runs"]) == names


def test_a_run_inherits_only_what_still_applies():
    runs = config_with("runs: {paper: {batches: {period: year}}, detailed: {batches: {size: 9}}}")
    assert [run["batches"] for run in runs["runs"].values()] == [{"size": 9}, {"period": "year"}]
    shorter = config_with("runs: {paper: {batches: {count: 3}}}")["runs"]["paper"]
    assert shorter["batches"] == {"size": 100, "count": 3}
    local = config_with("runs: {paper: {method: local}}")["runs"]["paper"]
    assert ("grid" in local, local["n_members"], local["property_types"]) == (False, 64, ["F"])


def test_lists_expand_into_every_combination():
    runs = expand_runs(config_with("runs: {detailed: {n_members: [8, 16], seed: [0, 1]}}")["runs"])
    assert len(runs) == 5
    chosen = runs["detailed.n_members-16.seed-1"]
    assert (chosen["n_members"], chosen["seed"], chosen["resolution"]) == (16, 1, "auto")


@pytest.mark.parametrize(
    ("changes", "clue"),
    [
        ("hold_out: 0.2", "hold_out is unknown. Did you mean holdout?"),
        ("runs: {paper: {members: 5}}", "runs.paper.members is unknown. Did you mean n_members?"),
        ("runs: {mine: {methd: dual}}", "runs.mine.methd is unknown"),
        ("runs: {mine: {n_members: 5}}", "runs.mine.method is missing"),
        ("runs: {mine: {method: kalman}}", 'runs.mine.method cannot hold "kalman"'),
        ("runs: {paper: null, detailed: null}", "runs cannot hold {}"),
        ("runs: [paper]", "runs cannot hold"),
        ("runs: {'a/b': {method: dual}}", 'runs cannot hold "a/b"'),
        ("runs: {sales: {method: dual}}", "runs.sales has the name of another folder"),
        ("runs: {paper: {resolution: 500}}", "runs.paper.resolution does not apply"),
        ("runs: {paper: {batches: {size: 5, period: month}}}", "runs.paper.batches takes either"),
        ("runs: {paper: {n_members: [20, 1]}}", "runs.paper.n_members cannot hold 1"),
        ("runs: {detailed: {bounds: [[-0.5, 0.3], [51.2, 51.7]]}}", "not degrees"),
        ("runs: {detailed: {resolution: 10, bounds: null}}", "GB of memory"),
        ("runs: {detailed: {n_members: 1000000}}", "1,000,000 members"),
        ("runs: {detailed: {resolution: fine}}", 'resolution cannot hold "fine"'),
        ("runs: {detailed: {bounds: London}}", 'bounds cannot hold "London"'),
        ("runs: {detailed: {bounds: [503000, 155000, 562000, 201000]}}", "not two corners"),
        (
            "runs: {detailed: {bounds: [[503000, 155000], [562000, 201000]]}}",
            "not two corners. For those corners, write [[503000, 562000], [155000, 201000]]",
        ),
        (
            "runs: {detailed: {bounds: [[562000, 503000], [155000, 201000]]}}",
            "smaller number first",
        ),
        ("runs: {detailed: {covariates: {tfarea: ln}}}", "covariates.tfarea cannot hold"),
        ("runs: {detailed: {covariates: [tfarea]}}", "such as {tfarea: log}"),
        ("runs: {paper: {covariates: {tfarea: log}}}", "covariates does not apply to dual"),
        ("runs: {detailed: {as_published: true}}", "as_published does not apply to local"),
        ("runs: {paper: {grid: [5000, 5000]}}", "GB of memory"),
        ("runs: {paper: {n_members: 1000000}}", "1,000,000 members"),
        ("holdout: 10%", 'holdout cannot hold "10%"'),
        ("holdout: null", "holdout cannot hold null"),
        ("holdout: .nan", "holdout cannot hold"),
        ("sales: a.csv", "sales cannot hold"),
        ("sales: {start: 01/02/2024}", "YYYY-MM-DD"),
        ("sales: {start: '2024-02-30'}", "sales.start cannot hold"),
        ("sales: {start: 2025-01-01, end: 2024-01-01}", "is after sales.end"),
        ("sales: {years: []}", "names no sales"),
        ("sales: {simulate: 10, files: [a], start: 2024-01-01, end: 2024-02-01}", "never mix"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(changes, clue):
    with pytest.raises(InputError, match=re.escape(clue)) as refusal:
        config_with(changes)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("text", ["# £\r\nholdout: 0.2\r\n", '{\n\t"holdout": 0.2\n}'])
def test_a_config_file_reads_the_same_however_it_was_saved(tmp_path, encoding, text):
    (tmp_path / "c").write_bytes(text.encode(encoding))
    assert read_config(tmp_path / "c") == {"holdout": 0.2}


@pytest.mark.parametrize(
    "content",
    [
        "# in £\nsales:\n  years: [2017]  # café\n".encode("cp1252"),
        "sales:\n\xa0\xa0years:\xa0[2017]\n".encode(),
    ],
)
def test_old_code_pages_in_comments_and_pasted_spaces_do_no_harm(tmp_path, content):
    (tmp_path / "c").write_bytes(content)
    assert read_config(tmp_path / "c") == {"sales": {"years": [2017]}}


@pytest.mark.parametrize(
    ("content", "clue"),
    [
        (b"sales:\n\tyears: []\n", "not valid YAML at line 2"),
        (b"holdout: 0.1\nholdout: 0.2\n", "line 2: holdout is given twice"),
        (b"\nsales: {files: [caf\xe9.csv]}", "Line 2 .* is not UTF-8"),
        (b"", "is empty"),
        (b"- holdout", "must hold `key: value` lines"),
    ],
)
def test_a_broken_config_file_is_refused_with_its_line(tmp_path, content, clue):
    (tmp_path / "c").write_bytes(content)
    with pytest.raises(InputError, match=clue):
        read_config(tmp_path / "c")


def test_every_key_is_described_in_the_schema_and_named_in_the_guide():
    for key, schema in keys_of(SCHEMA):
        assert schema["description"]
        assert re.search(rf"[`.]{key}[`.]", GUIDE), key
        assert schema.get("additionalProperties", schema.get("type") == "object") is not True
