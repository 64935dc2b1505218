"""The sales table: the located sales that stand after all changes, and an account of the rest."""

import csv
import functools
import sys
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.lib.recfunctions import repack_fields

from gpenkf_nb.atomic import atomic_path, write_json
from gpenkf_nb.errors import InputError
from gpenkf_nb.observations.batches import write_parquet
from gpenkf_nb.postcodes.keys import BLANK, NOT_A_POSTCODE
from gpenkf_nb.sales.address_table import ADDRESS_TABLE, write_address_table
from gpenkf_nb.sales.change_lists import history_start
from gpenkf_nb.sales.codes import HOME_CODES, letters
from gpenkf_nb.sales.covariates import Covariate, covariate_columns, distinct_covariates
from gpenkf_nb.sales.ledger import Bucket, Ledger, Reject, read_ledger, settle
from gpenkf_nb.sales.records import CURES, UNLOCATED, UNREADABLE, Reason
from gpenkf_nb.sales.stray_dates import first_credible_day
from gpenkf_nb.tables import calendar, hashing
from gpenkf_nb.tables.dask_tasks import scratch_beside, task_runner
from gpenkf_nb.tables.date_order import IN_THE_FUTURE
from gpenkf_nb.tables.labels import Labels
from gpenkf_nb.tables.values import SIMULATED_MARK, inert

HISTORY_START = b"history_start"
_HOLDOUT_SALT = 0x484F4C444F5554


class _Selection(NamedTuple):
    categories: list[str]
    first_day: int
    last_day: int
    holdout: float


class _Tally(NamedTuple):
    counts: np.ndarray  # by Reason
    excused: np.ndarray
    kept_days: np.ndarray  # distinct
    offered_days: np.ndarray  # the same before the dates are applied
    dropped: np.ndarray  # the part and row of each record that is not kept


def build_sales_table(
    files: Sequence[str | Path],
    postcode_table: Path,
    out_dir: Path,
    *,
    categories: Sequence[str] | None,
    start: calendar.DateLike | None,
    end: calendar.DateLike | None,
    holdout: float,
    max_rejected: float,
    threads: int,
    covariates: Iterable[Sequence[str]] = (),
    renewed: Collection[int] = (),
    scheduler: str | None = None,
) -> None:
    """Apply `files` in order, and write the sales, their addresses and an account in `out_dir`.

    `start` and `end` are included. `holdout` and `max_rejected` are fractions. `covariates` are
    the names and kinds of further columns to keep. `renewed` are the positions of the files that
    are known to be newer than those before them.
    """
    if not files:
        raise InputError("No sales were given. Set sales.years or sales.files.")
    selection = _Selection(
        list(categories or "AB"),
        0 if start is None else calendar.to_day(start, "sales.start"),
        sys.maxsize if end is None else calendar.to_day(end, "sales.end"),
        holdout,
    )
    paths = [Path(file).expanduser().absolute() for file in files]
    out_dir = Path(out_dir).absolute()
    with (
        task_runner(threads, scheduler) as run,
        scratch_beside(out_dir / "table") as scratch,
        atomic_path(out_dir / "table") as draft,
    ):
        further = distinct_covariates(covariates)
        places = Path(postcode_table).absolute()
        ledger = read_ledger(
            paths, places, scratch, run, further, renewed=renewed, rejects_strays=end is None
        )
        draft.mkdir()
        marks, labels = marks_of(ledger.simulated), ledger.labels()
        starts = [find(ledger.months()) or 0 for find in (history_start, first_credible_day)]
        if first_day := max(starts):
            marks[HISTORY_START] = str(first_day).encode()
        tasks = [
            functools.partial(
                _write_part,
                bucket,
                selection,
                labels,
                marks,
                draft / f"part_{number:04d}.parquet",
            )
            for number, bucket in enumerate(ledger.buckets())
        ]
        tallies = run("Applying changes and deletions", tasks)
        counts = np.sum([tally.counts for tally in tallies], axis=0)
        rejects = ledger.rejects(np.concatenate([tally.excused for tally in tallies]))
        examples = _write_rejects(rejects, out_dir / "rejected.csv")
        _check_rejected(counts, max_rejected, examples, out_dir / "rejected.csv")
        _check_not_empty(counts, selection, tallies)
        summary = _summary(ledger, paths, counts, tallies)
        if stray := examples.get(Reason.STRAY_DATE.label):
            summary["notes"] = [note for note in summary["notes"] if IN_THE_FUTURE not in note]
            summary["notes"].append(
                f"Left out {counts[Reason.STRAY_DATE]:,} dated in the future or far past the rest, "
                f"such as {stray.file} line {stray.line} ({stray.value!r}). Correct the date, as "
                "YYYY-MM-DD, or set sales.end to keep it."
            )
        (out_dir / "summary.json").unlink(missing_ok=True)  # it must not describe another table
        spilled = [part.records.path for part in ledger.parts]
        dropped = np.concatenate([tally.dropped for tally in tallies])
        write_address_table(spilled, dropped, out_dir / ADDRESS_TABLE.name, run)
    write_json(out_dir / "summary.json", summary)
    for note in summary["notes"]:
        print(note, file=sys.stderr)


def to_arrow(
    sales: np.ndarray, held_out: np.ndarray, covariates: Sequence[Covariate], labels: Labels
) -> pa.Table:
    """The columns that the table and the batches share."""
    return pa.table(
        {
            "price": sales["price"],
            "date": pa.array(sales["date"].astype(np.int32), pa.date32()),
            "x": sales["x"].astype(float),
            "y": sales["y"].astype(float),
            **{name: letters(sales[name]) for name in HOME_CODES},
            "held_out": held_out,
            "postcode_key": np.where(sales["postcode"] == NOT_A_POSTCODE, BLANK, sales["postcode"]),
            "home_key": sales["home"],
            **covariate_columns(sales, covariates, labels),
        }
    )


def marks_of(simulated: bool) -> dict[bytes, bytes]:
    return {SIMULATED_MARK.encode(): b"These sales are simulated."} if simulated else {}


def _write_part(
    bucket: Bucket, selection: _Selection, labels: Labels, marks: dict[bytes, bytes], path: Path
) -> _Tally:
    records, excused = settle(bucket)
    reasons, dates = records["reason"].copy(), records["date"].astype(np.int64)
    # A sale whose file gives no category is kept.
    wanted = np.isin(records["category"], [0, *map(ord, selection.categories)])
    reasons[(reasons == Reason.KEPT) & ~wanted] = Reason.OTHER_CATEGORY
    offered = reasons == Reason.KEPT
    in_dates = (dates >= selection.first_day) & (dates <= selection.last_day)
    reasons[offered & ~in_dates] = Reason.OUTSIDE_DATES
    sales = records.take(np.flatnonzero(offered & in_dates))
    held_out = hashing.uniform(sales["id"], _HOLDOUT_SALT) < selection.holdout
    table = to_arrow(sales, held_out, bucket.covariates, labels)
    write_parquet(table.append_column("id", pa.array(sales["id"])), path, marks)
    counts = np.bincount(reasons, minlength=len(Reason))
    dropped = repack_fields(records[["part", "row"]][reasons != Reason.KEPT])
    return _Tally(counts, excused, np.unique(sales["date"]), np.unique(dates[offered]), dropped)


def _write_rejects(rejects: Iterable[Reject], path: Path) -> dict[str, Reject]:
    """Write them all, and give the first for each reason."""
    examples: dict[str, Reject] = {}
    with atomic_path(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(Reject._fields)
        for reject in rejects:
            examples.setdefault(reject.reason, reject)
            writer.writerow([inert(reject.file), reject.line, reject.reason, inert(reject.value)])
    return examples


def _check_rejected(
    counts: np.ndarray, limit: float, examples: dict[str, Reject], listing: Path
) -> None:
    faults = sorted((r for r in UNREADABLE + UNLOCATED if counts[r]), key=lambda r: -counts[r])
    n_rejected = int(counts[faults].sum()) if faults else 0
    # Superseded rows are left out, or giving a file twice would halve its share of faults.
    n_judged = int(counts.sum() - counts[Reason.DELETION_RECORD : Reason.DUPLICATE + 1].sum())
    if not n_rejected or (n_rejected / n_judged <= limit and n_rejected < n_judged):
        return
    first = examples[faults[0].label]
    or_else = ", or raise sales.max_rejected" if n_rejected < n_judged else ""
    raise InputError(
        f"{n_rejected:,} of {n_judged:,} sales ({n_rejected / n_judged:.1%}) cannot be read or "
        f"located, and the limit is {100 * limit:g}%: "
        f"{', '.join(f'{reason.label} {counts[reason]:,}' for reason in faults)}; for example "
        f"{first.file} line {first.line}{f' ({first.value!r})' if first.value else ''}.\n"
        f"{CURES[faults[0]]}{or_else}. The rows are listed in {listing}."
    )


def _check_not_empty(counts: np.ndarray, selection: _Selection, tallies: list[_Tally]) -> None:
    if counts[Reason.KEPT]:
        return
    if offered := [day for tally in tallies for day in tally.offered_days]:
        raise InputError(
            f"sales.start and sales.end leave no sales: the {counts[Reason.OUTSIDE_DATES]:,} on "
            f"offer date from {calendar.to_text(min(offered))} to "
            f"{calendar.to_text(max(offered))}. Widen the dates."
        )
    if n_other := counts[Reason.OTHER_CATEGORY]:
        raise InputError(
            f"sales.categories leaves no sales: none of the {n_other:,} is in category "
            f"{' or '.join(selection.categories)}. Allow both A and B."
        )
    raise InputError(
        "No sale stands once the deletion records (status D) are applied. "
        "Give a yearly or complete file before the update."
    )


def _summary(
    ledger: Ledger, paths: list[Path], counts: np.ndarray, tallies: list[_Tally]
) -> dict[str, Any]:
    kept_days = [day for tally in tallies for day in tally.kept_days]
    uncategorised = [
        f"{layout.text.name} has no category column, so none of its sales was left out for its "
        "category."
        for layout in ledger.layouts
        if "category" not in layout.columns
    ]
    return {
        "rows_read": ledger.n_rows,
        "rows_kept": int(counts[Reason.KEPT]),
        "dropped": {why.label: int(counts[why]) for why in Reason if why and counts[why]},
        "first_date": calendar.to_text(min(kept_days)),
        "last_date": calendar.to_text(max(kept_days)),
        "inputs": [
            {"name": path.name, "sha256": sha256}
            for path, sha256 in zip(paths, ledger.checksums, strict=True)
        ],
        "notes": list(dict.fromkeys([*ledger.warnings, *ledger.notes, *uncategorised])),
        "simulated": ledger.simulated,
    }
