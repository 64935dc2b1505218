"""Limits on the size of a filter and of files, checked before anything is allocated."""

import shutil
from pathlib import Path

from gpenkf_nb.errors import InputError

MAX_MEMBERS = 100_000
MAX_FILTER_BYTES = 16 * 2**30


def check_filter_size(n_members: int, n_bytes: float, what: str, cure: str) -> None:
    """Refuse a filter of `n_members` that would take `n_bytes`; `what` describes its grid."""
    if n_members > MAX_MEMBERS or n_bytes > MAX_FILTER_BYTES:
        raise InputError(
            f"{what} with {n_members:,} members would need {n_bytes / 2**30:,.1f} GB of memory; "
            f"the limits are {MAX_FILTER_BYTES // 2**30} GB and {MAX_MEMBERS:,} members. {cure}"
        )


def require_disk(folder: Path, n_bytes: float, what: str, cure: str) -> None:
    free = shutil.disk_usage(folder).free
    if n_bytes > free:
        raise InputError(
            f"{what} will take about {n_bytes / 2**20:,.0f} MB, but the disk under {folder} has "
            f"{free / 2**20:,.0f} MB free. {cure}"
        )
