import hashlib

import made_up
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from made_up import sale

from gpenkf_nb.errors import InputError


def test_a_sale_keeps_its_facts_and_gains_its_place(build, places, tmp_path):
    row = sale(1, 123_456, "2016-02-29", "ZZ1 0AC", property_type="F", new_build="Y", tenure="L")
    built = build([row])
    facts = built.sales.loc[:, "price":"tenure"].astype({"date": str}).iloc[0].tolist()
    assert facts == [123_456, "2016-02-29", *places["ZZ1 0AC"], "F", "Y", "L"]
    sha256 = hashlib.sha256((tmp_path / "file0.csv").read_bytes()).hexdigest()
    assert built.summary["inputs"] == [{"name": "file0.csv", "sha256": sha256}]
    assert built.summary["simulated"] is False


def test_later_files_replace_remove_and_repeat(build):
    unbraced = [sale(3)[0].strip("{}").lower(), *sale(3, 300)[1:]]
    first = [sale(1, 100), sale(2, 200), sale(3, 300), sale(4, 400, postcode="ZZ9 9ZZ"), sale(5)]
    update = [
        sale(1, 101, "1996-01-01", status="C"),
        sale(2, "", "", "", status="D"),
        unbraced,
        sale(4, 400, status="C"),
        sale(5, status="C", category="B"),
        sale(6, 600, status="C"),
        sale(7, status="D"),
    ]
    built = build(first, update)
    assert sorted(built.sales.price) == [101, 300, 400, 600]
    expected = {"deletion record": 2, "deleted": 1, "replaced": 3, "duplicate": 1}
    assert built.summary["dropped"] == expected | {"other category": 1}
    assert built.rejected.empty  # the unknown postcode was corrected


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.lists(st.tuples(st.integers(0, 5), st.sampled_from("ACD")), min_size=1), max_size=3)
)
def test_the_sales_that_stand_are_those_of_applying_each_record_in_turn(build, histories):
    files, standing = [[sale(99, 1)]], {99: 1}
    for history in histories:
        files.append([])
        for number, status in history:
            standing[number] = price = 1000 * len(files) + len(files[-1])
            files[-1].append(sale(number, price, status=status))
            if status == "D":
                del standing[number]
    assert sorted(build(*files).sales.price) == sorted(standing.values())


def test_ids_need_not_be_guids(build):
    rows = [sale(0, 100), sale(0, 200), sale(0, 101, status="C")]
    named = [[name, *row[1:]] for name, row in zip(["{a}", "{b}", "A"], rows, strict=True)]
    assert sorted(build(named).sales.price) == [101, 200]


def test_lookalikes_with_no_id_are_two_sales_but_a_file_given_twice_counts_once(build):
    rows = [["price", "date", "postcode"], *[[250_000, "2017-01-02", "ZZ1 0AA"]] * 2]
    summary = build(rows, rows).summary
    assert (summary["rows_kept"], summary["dropped"]) == (2, {"duplicate": 2})


def test_row_numbers_in_two_files_are_not_taken_for_the_same_sales(build):
    header = ["id", "price", "date", "postcode"]
    files = ([header, [1, price, "2017-01-02", "ZZ1 0AA"]] for price in (100_000, 200_000))
    assert sorted(build(*files).sales.price) == [100_000, 200_000]


def test_rejected_rows_are_listed_by_file_line_and_reason(build, places, small_pieces, tmp_path):
    small_pieces()
    lines = made_up.csv_text(made_up.sales(400, places)).splitlines()
    faults = {
        1: (["?", "=1+1", *sale(0)[2:]], "unreadable price", "'=1+1"),
        50: (sale(1000, price=0), "unreadable price", "0"),
        120: (sale(1001, date="2017-02-30"), "unreadable date", "2017-02-30 00:00"),
        121: (sale(1002, postcode=""), "blank postcode", ""),
        250: (sale(1003, postcode="ZZ9 9ZZ"), "unknown postcode", "ZZ9 9ZZ"),
        300: (sale(1004, status="X"), "unreadable status", "X"),
        301: (sale(1005, category="X"), "unreadable category", "X"),
        350: ([*sale(1006), "more"], "wrong number of fields", ""),
        400: (sale(1007)[:5], "wrong number of fields", ""),
    }
    for line, (row, *_) in faults.items():
        lines[line - 1] = made_up.csv_text([row]).rstrip()
    lines[10], lines[200] = "", lines[200][:45]  # an empty line, and one cut inside quotes
    faults[201] = (None, "wrong number of fields", "")
    (path := tmp_path / "faulty.csv").write_text("\n".join(lines))
    built = build(path)
    expected = [["faulty.csv", line, *faults[line][1:]] for line in sorted(faults)]
    assert built.rejected.to_numpy().tolist() == expected
    assert built.summary["rows_kept"] == 400 - 1 - len(faults)


def test_an_unreadable_change_leaves_the_sale_as_it_was(build, places):
    built = build([sale(-1, 7), *made_up.sales(30, places)], [sale(-1, "?", status="C")])
    assert built.sales.price.min() == 7
    assert built.summary["dropped"] == {"unreadable price": 1}


def test_too_many_rejects_stop_the_job_and_are_still_listed(build, places, tmp_path):
    rows = made_up.sales(95, places) + [sale(-n, postcode="ZZ9 9ZZ") for n in range(1, 7)]
    assert build(rows[:-1], out="at the limit").summary["rows_kept"] == 95
    with pytest.raises(InputError, match=r"6 of 101 .* unknown postcode 6.* line 96.*\n.*max_rej"):
        build(rows)
    assert [path.name for path in (tmp_path / "sales").iterdir()] == ["rejected.csv"]
    assert build(rows, max_rejected=0.1).summary["rows_kept"] == 95


def test_start_and_end_are_included(build):
    rows = [sale(day, date=f"2017-01-0{day}") for day in range(1, 6)]
    summary = build(rows, start="2017-01-02", end="2017-01-04").summary
    assert (summary["first_date"], summary["last_date"]) == ("2017-01-02", "2017-01-04")


@pytest.mark.parametrize(
    ("row", "choice", "cause"),
    [
        (sale(1), {"start": "2020-01-01"}, "sales.start .* 2017-06-15"),
        (sale(1, category="B"), {}, "sales.categories"),
        (sale(1, status="D"), {}, "deletion records"),
        (sale(1, postcode=""), {"max_rejected": 1}, "blank postcode"),
    ],
)
def test_an_empty_selection_names_the_filter_that_emptied_it(row, choice, cause, build):
    with pytest.raises(InputError, match=cause):
        build([row], **choice)


def test_a_sale_never_changes_side(build, places):
    rows = made_up.sales(3000, places)
    before = build(rows).sales.set_index("id").held_out
    assert before.mean() == pytest.approx(0.1, abs=0.02)
    repriced = [[row[0], 999, *row[2:]] for row in rows[1000::-1]]
    after = build(repriced).sales.set_index("id").held_out
    pd.testing.assert_series_equal(after, before[after.index])


def test_the_table_is_the_same_for_any_threads_ranges_and_buckets(build, places, small_pieces):
    rows = made_up.sales(600, places)
    update = [[*row[:15], "CD"[n % 2]] for n, row in enumerate(made_up.sales(99, places, seed=1))]
    whole = build(rows, update, out="whole")
    small_pieces()
    pieces = build(rows, update, threads=3)
    assert len(list((pieces.folder / "table").iterdir())) == 16
    assert pieces.summary == whole.summary
    pd.testing.assert_frame_equal(pieces.sales, whole.sales)
