"""Where a working folder keeps what."""

from pathlib import Path
from typing import NamedTuple

from gpenkf_nb.cubes.published import RECORD, UNFINISHED, read_record


class Folder(NamedTuple):
    root: Path

    @property
    def results(self) -> Path:
        """The folder itself, if `results` is a link to another disk."""
        results = self.root / "results"
        return results.resolve() if results.is_symlink() else results

    @property
    def draft(self) -> Path:
        """The next results, while a run makes them."""
        return self.results.with_name(f"{self.results.name}.draft")

    @property
    def is_published(self) -> bool:
        if (self.results / UNFINISHED).exists():
            return False
        return (self.results / RECORD).exists() or any(self.results.glob("*/surface.nc"))

    @property
    def latest(self) -> Path:
        """Where the files are that the steps made last."""
        return self.draft if self.draft.exists() else self.results

    @property
    def resources(self) -> Path:
        return self.root / "resources"

    @property
    def request(self) -> Path:
        """The record that the rules work to."""
        return self.receipt("write_record")

    @property
    def request_time(self) -> int | None:
        return self.request.stat().st_mtime_ns if self.request.exists() else None

    @property
    def is_read(self) -> bool:
        """Whether the observations of the latest request could be read."""
        config = (read_record(self.request) or {}).get("config", {})
        return self.receipt("read_data" if "data" in config else "read_sales").exists()

    def receipt(self, step: str) -> Path:
        """A step's only output that Snakemake knows of, since it deletes those before a job."""
        return self.resources / "steps" / f"{step}.json"
