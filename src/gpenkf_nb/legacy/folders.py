"""What a working folder of release 0.1 or 0.2, which has no record, says it was made from."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

# The user's changes to the default config, as each release kept them. The later comes first.
CONFIGS = (Path("resources", "last-run.json"), Path(".snakemake", "gpenkf-config.json"))


def earlier_record(folder: Path) -> dict[str, Any] | None:
    """The parts of a record that such a folder can give. Plain Snakemake kept no config."""
    record: dict[str, Any] = {"config": None, "inputs": []}
    with suppress(OSError, ValueError, KeyError, TypeError):
        read = json.loads((folder / "results/sales/summary.json").read_bytes())["inputs"]
        record["inputs"] = [{"path": file["name"], "sha256": file["sha256"]} for file in read]
    if paths := [folder / name for name in CONFIGS if (folder / name).is_file()]:
        with suppress(ValueError, KeyError, TypeError):
            config = json.loads(paths[0].read_bytes())
            config["sales"] = {"files": [], **(config.get("sales") or {})}
            record["config"] = config if config["postcodes"]["source"] else None
    return record if record["config"] or record["inputs"] else None
