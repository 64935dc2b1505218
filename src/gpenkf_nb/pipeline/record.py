"""The record of what results are made from: each input's digest, the settings and the version."""

from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from gpenkf_nb.cubes.published import RECORD, Record, read_record
from gpenkf_nb.legacy.folders import CONFIGS, earlier_record
from gpenkf_nb.pipeline.config_files import Config
from gpenkf_nb.pipeline.folder import Folder
from gpenkf_nb.pipeline.sources import Source, content_digest, is_history, sources_of

# Raise it with any change to the numbers in a cube or a checkpoint. Users' cubes are then remade.
MODEL_VERSION = 3
EARLIER_RECORDS = CONFIGS


def versions() -> dict[str, str | int]:
    return {"release": version("gpenkf-nb"), "model": MODEL_VERSION}


def describe(config: Config, folder: Folder) -> Record:
    """The record that `config` asks for. An input that is not there yet has no digest."""
    inputs, references = sources_of(config, str(folder.resources))
    return {
        "versions": versions(),
        "config": config,
        "references": [*map(_entry, references)],
        "inputs": _in_order(inputs, (last_record(folder) or {}).get("inputs", [])),
    }


def last_record(folder: Folder) -> Record | None:
    """That of the published results. A run that failed has no part in it."""
    record, spare = map(read_record, [folder.results / RECORD, folder.receipt("publish_results")])
    # Only the spare has the passwords of URLs, because results are passed around.
    if spare and (not record or record["steps"] == spare["steps"]):
        return spare
    if record or (record := earlier_record(folder.root)):
        return record
    # With nothing published, a first run that got past reading its inputs can be continued.
    return read_record(folder.request) if folder.is_read and not folder.is_published else None


def digests_of(name: str, entries: Iterable[Record]) -> list[str]:
    """Of the inputs that have the same file name."""
    return [entry["sha256"] for entry in entries if Path(entry["path"]).name == Path(name).name]


def _entry(source: Source) -> Record:
    return {"path": source.path, "sha256": content_digest(source)}


def _in_order(sources: list[Source], before: list[Record]) -> list[Record]:
    """The config's order, except that a download which has changed is newer than what it joins.

    The older files would undo its corrections, so it names them under `after`, and follows them.
    """
    entries = [_entry(source) for source in sources if source.url or not source.made]
    earlier = {entry["sha256"]: entry for entry in before}
    ordered, downloads = list(entries), {source.path for source in sources if source.url}
    for entry in entries:
        after = earlier.get(entry["sha256"], {}).get("after", [])
        if entry["path"] in downloads and entry["sha256"] not in earlier:
            is_renewed = digests_of(entry["path"], before)
            after = [
                sha for sha, old in earlier.items() if is_renewed and not is_history(old["path"])
            ]
        if older := [other for other in ordered if other["sha256"] in after]:
            entry["after"] = [other["sha256"] for other in older]
            if ordered.index(older[-1]) > ordered.index(entry):
                ordered.remove(entry)
                ordered.insert(ordered.index(older[-1]) + 1, entry)
    return ordered
