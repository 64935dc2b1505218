import json

import made_up
import pytest

from gpenkf_nb.sales.batches import cut_batches


@pytest.fixture
def changes(places):
    """As in the monthly file, 4% of the rows are spread over decades."""
    late = made_up.sales(100, places, "1995-01-01", "2024-12-31", first_number=10_000)
    return late + made_up.sales(2400, places, "2025-01-01", "2025-04-30", first_number=20_000)


@pytest.fixture
def monthly(build):
    def cut(*files, **settings):
        built = build(*files, **settings)
        unset = dict.fromkeys(["property_types", "bounds", "size", "count", "seed"])
        out = built.folder / "batches"
        cut_batches(built.folder / "table", out, period="month", threads=1, **unset)
        manifest = json.loads((out / "manifest.json").read_bytes())
        assert manifest["selected"] == built.summary["rows_kept"]
        return manifest["batches"], " ".join(built.summary["notes"] + manifest.get("notes", []))

    return cut


def test_a_list_of_changes_alone_is_named_and_its_late_entries_share_a_batch(monthly, changes):
    batches, notes = monthly(changes)
    assert [batch["first_date"][:7] for batch in batches[1:]] == [f"2025-0{n}" for n in range(1, 5)]
    assert batches[0]["n_train"] + batches[0]["n_held_out"] == 100
    assert batches[0]["last_date"] == "2024-12-31"
    assert batches[0]["time"] == pytest.approx(2025 - 1 / 24, abs=0.005)
    assert "list of changes back to 1995" in notes
    assert "The 100 sales from 1995" in notes


def test_a_list_of_changes_does_not_stretch_a_history_back(monthly, changes, places):
    batches, notes = monthly(made_up.sales(200, places, "2024-01-01", "2024-12-31"), changes)
    assert (len(batches), batches[1]["first_date"]) == (1 + 12 + 4, "2024-01-01")
    assert "belongs on top of a history" not in notes


def test_a_thin_history_under_a_list_of_changes_keeps_every_month(monthly, changes, places):
    batches, notes = monthly([made_up.sale(1, date="1995-01-05")], changes)
    assert (len(batches), notes) == (30 * 12 + 4, "")


def test_late_entries_can_be_left_out(monthly, changes):
    batches, notes = monthly(changes, start="2025-01-01")
    assert len(batches) == 4
    assert "first batch" not in notes


def test_a_mistyped_year_shares_the_first_batch_and_makes_no_list_of_changes(monthly, places):
    batches, notes = monthly([made_up.sale(999, date="2007-01-05"), *made_up.sales(200, places)])
    assert len(batches) == 1 + 12
    assert "share the first batch" in notes
    assert "looks like" not in notes
