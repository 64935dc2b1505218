"""The same sales, saved in every way that users save them, give the same table."""

import bz2
import csv
import gzip
import io
import json
import tarfile
import uuid
import zipfile

import made_up
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyproj import Transformer

from gpenkf_nb.errors import InputError

PLACES = made_up.places()
ROWS = made_up.sales(40, PLACES)
ROWS[3][14] = "B"
TEXT = made_up.csv_text(ROWS)
REPORT_HEADER = (
    "unique_id,price_paid,deed_date,postcode,property_type,new_build,estate_type,saon,paon,street,"
    "locality,town,district,county,transaction_category,linked_data_uri"
)
NAMES = [*REPORT_HEADER.replace("saon,paon", "paon,saon").split(",")[:-1], "record_status"]
REPORT = made_up.csv_text(
    [
        [
            row[0][1:-1],
            row[1],
            row[2][:10],
            *row[3:7],
            row[8],
            row[7],
            *row[9:15],
            f"https://x.invalid/{row[0]}",
        ]
        for row in ROWS
    ]
)
MINIMAL = {"quoting": csv.QUOTE_MINIMAL}


def changed(index, change, rows=ROWS):
    return [[*row[:index], change(row[index]), *row[index + 1 :]] for row in rows]


def dated(pattern):
    return changed(2, lambda date: pd.Timestamp(date).strftime(pattern))


def frame():
    return pd.DataFrame(ROWS, columns=NAMES).astype({"price_paid": int, "deed_date": "M8[ns]"})


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(name, content):
    packed, member = io.BytesIO(), tarfile.TarInfo(name)
    member.size = len(content)
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def workbook(rows, first_row=1, first_column=2):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the next sheet"])
    sheet = book.create_sheet("Sales")
    for number, row in enumerate(rows, first_row):
        for column, value in enumerate(row, first_column):
            sheet.cell(number, column, value)
    book.save(packed := io.BytesIO())
    return packed.getvalue()


POUNDS = changed(1, lambda price: f"£{int(price):,}")
WORDS = {"D": "Detached", "S": "semi-detached", "T": "TERRACED", "F": "Flat/Maisonette"}
UUID_BYTES = pd.ArrowDtype(pa.binary(16))
TWO_COLUMNS = [
    [*NAMES[:3], "postcode1", "postcode2", *NAMES[4:]],
    *([*row[:3], *row[3].split(), *row[4:]] for row in ROWS),
]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
IN_MILLISECONDS = frame().assign(deed_date=frame().deed_date.astype("M8[ms]").astype(int))
FORMS = {
    "postcode in two columns": made_up.csv_text(TWO_COLUMNS),
    "JSON array": json.dumps(RECORDS),
    "JSON indented, in UTF-16": json.dumps(RECORDS, indent=2).encode("utf-16"),
    "JSON lines": IN_MILLISECONDS.to_json(orient="records", lines=True),
    "JSON pasted with remarks": f"// saved\n```json\n{json.dumps(RECORDS)}\n```\n",
    "JSON with keys left out": json.dumps([{k: v for k, v in r.items() if v} for r in RECORDS]),
    "JSON wrapped and nested": json.dumps(
        {"meta": [{"a": 1}], "result": {"items": [{"kind": None, "sale": r} for r in RECORDS]}}
    ),
    "JSON rows with no names": "\n".join(map(json.dumps, ROWS)),
    **{
        f"JSON by {orient}": frame().to_json(orient=orient, date_format="iso")
        for orient in ("columns", "index", "split", "table", "values")
    },
    "zip of JSON and CSV": zipped(
        {"1.json": json.dumps(RECORDS[:9]), "2.csv": made_up.csv_text(ROWS[9:]), "2.csv.json": "{"}
    ),
    "15 fields": made_up.csv_text(row[:15] for row in ROWS),
    "15 fields then 16": made_up.csv_text([row[:15] for row in ROWS[:30]] + ROWS[30:]),
    "LF": TEXT.replace("\r\n", "\n"),
    "CR": TEXT.replace("\r\n", "\r"),
    "doubled CR": TEXT.replace("\r\n", "\r\r\n"),
    "no last line end": TEXT.rstrip(),
    "lower case": TEXT.lower(),
    "report": f"{REPORT_HEADER}\n{REPORT}",
    "report with no header": REPORT,
    "report with no break after its header": REPORT_HEADER + REPORT,
    "header of unknown names": made_up.csv_text([[f"V{n}" for n in range(16)], *ROWS]),
    "pandas with no names": pd.DataFrame(ROWS).to_csv(),
    "pandas with a row for its names": pd.read_csv(io.StringIO(TEXT)).to_csv(),
    "each row in one cell": made_up.csv_text([line] for line in TEXT.splitlines()),
    "rows of spaces": made_up.csv_text([*ROWS, ["    "] * 16]),
    "types with house": made_up.csv_text(changed(4, lambda kind: f"{WORDS[kind]} house")),
    "R's row names": made_up.csv_text([NAMES, *([n, *row] for n, row in enumerate(ROWS, 1))]),
    "15 names for 16 fields": made_up.csv_text([NAMES[:15], *ROWS]),
    "zip of a Documents folder": zipped({"Documents/pp.csv": TEXT}),
    "reversed columns": made_up.csv_text(row[::-1] for row in [NAMES, *ROWS]),
    "title": made_up.csv_text([["Sales, 2017"], ["Saved", "2018-01-05"], [], NAMES, *ROWS]),
    "title in brackets": f"[2017] Sales\n{TEXT}",
    "title and no header": f"Sales of 2017\n\n{TEXT}",
    "empty rows": made_up.csv_text([*ROWS[:9], [], [""] * 16, [" "], *ROWS[9:], [""] * 16]),
    "rows of separators": made_up.csv_text([*ROWS, [""] * 16], **MINIMAL),
    "semicolons": "sep=;\n" + made_up.csv_text(POUNDS, delimiter=";", **MINIMAL),
    "pipes": made_up.csv_text(ROWS, delimiter="|", **MINIMAL),
    "space after commas": TEXT.replace('","', '", "'),
    "separator ends rows": made_up.csv_text([NAMES, *([*row, ""] for row in ROWS)], **MINIMAL),
    "line breaks in addresses": made_up.csv_text(changed(9, lambda street: f"A\n{street}\nB")),
    "quote in an address": made_up.csv_text(ROWS, **MINIMAL).replace("NO SUCH", 'NO 6" SUCH'),
    "postcodes unspaced": made_up.csv_text(changed(3, lambda code: code.replace(" ", ""))),
    "postcodes padded": made_up.csv_text(changed(3, lambda code: code.replace(" ", "\u00a0 "))),
    "types in words": made_up.csv_text(changed(4, WORDS.get)),
    "Excel": made_up.csv_text(dated("%d/%m/%Y %H:%M"), **MINIMAL).encode("utf-8-sig"),
    "Excel Unicode text": made_up.csv_text(POUNDS, delimiter="\t", **MINIMAL).encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "Windows code page": made_up.csv_text(POUNDS).encode("cp1252"),
    "DOS code page": made_up.csv_text(POUNDS).encode("cp850"),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "zip": zipped({"a/pp.csv": TEXT, "__MACOSX/a/._pp.csv": b"\0\5", "read me.txt": "Hello"}),
    "zip of two": zipped(
        {"1.csv": made_up.csv_text(ROWS[:9]), "2.csv": made_up.csv_text(ROWS[9:])}
    ),
    "zip of several kinds": zipped(
        {
            "1.csv": made_up.csv_text(ROWS[:9]),
            "1.xlsx": workbook(ROWS[:9]),
            "2.txt": made_up.csv_text(ROWS[9:20]),
            "3.xlsx": workbook(ROWS[20:]),
        }
    ),
    "tar": tarred("pp.csv", f"{REPORT_HEADER}\n{REPORT}".encode()),
    "xlsx of one column": workbook([[line] for line in TEXT.splitlines()], first_column=1),
    "Parquet with UUIDs": frame()
    .assign(unique_id=pd.array([uuid.UUID(row[0]).bytes for row in ROWS], UUID_BYTES))
    .to_parquet(),
    "Parquet": frame().astype({"postcode": "category", "price_paid": float}).to_parquet(),
    "Parquet with a time zone": frame()
    .assign(deed_date=lambda sales: sales.deed_date.dt.tz_localize("Europe/London"))
    .assign(geometry=b"\xff\1", tags=[[1]] * len(ROWS))
    .to_parquet(),
    "xlsx": workbook([NAMES, *frame().to_numpy().tolist()]),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "sales.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_official_file_s_table(form, build, saved, small_pieces):
    expected = build(ROWS, out="official").sales
    small_pieces(range_bytes=2500)
    built = build(saved(FORMS[form]))
    pd.testing.assert_frame_equal(built.sales, expected)
    assert built.summary["dropped"] == {"other category": 1}


@pytest.mark.parametrize("form", ["JSON array", "JSON lines", "JSON wrapped and nested"])
def test_json_is_read_whole_wherever_its_blocks_end(form, build, saved, monkeypatch):
    monkeypatch.setattr("gpenkf_nb.tables.json_records._BLOCK", 101)
    pd.testing.assert_frame_equal(build(saved(FORMS[form])).sales, build(ROWS, out="csv").sales)


def test_one_json_object_past_the_limit_is_refused(build, saved, monkeypatch):
    monkeypatch.setattr("gpenkf_nb.tables.json_records._BLOCK", 101)
    monkeypatch.setattr("gpenkf_nb.tables.json_records.MAX_VALUE_CHARACTERS", 5000)
    assert len(build(saved(FORMS["JSON array"])).sales) == len(ROWS) - 1
    with pytest.raises(InputError, match=r"one JSON object.*the limit"):
        build(saved(FORMS["JSON wrapped and nested"]))


def facts(sales):
    return sorted(zip(sales.price, sales.date.astype(str), sales.x, sales.y, strict=True))


EXPECTED = sorted((float(row[1]), row[2][:10], *PLACES[row[3]]) for row in ROWS)


@pytest.mark.parametrize(
    "header",
    [
        ["Postcode", "Price (£)", "Date of Transfer"],
        ["post_code", "SoldPriceGBP", "when_sold"],
        ["where", "how much", "day"],
        None,
    ],
)
def test_price_date_and_postcode_are_enough(header, build):
    rows = [[row[3], row[1], row[2]] for row in ROWS]
    built = build([header, *rows] if header else rows)
    assert facts(built.sales) == EXPECTED
    assert set(built.sales.property_type) == {""}
    assert any("no category column" in note for note in built.summary["notes"])


@pytest.mark.parametrize("names", [("Easting", "Northing"), ("lon", "lat"), ("X", "Y")])
def test_coordinates_may_replace_the_postcode(names, build):
    crs = 27700 if names[0] == "Easting" else 4326
    convert = Transformer.from_crs(27700, crs, always_xy=True).transform
    rows = [[row[1], row[2], *convert(*PLACES[row[3]])] for row in ROWS]
    built = build([["price", "date", *names], *rows, [1000, "2017-01-01", 0, 0]])
    assert facts(built.sales) == EXPECTED
    assert built.summary["dropped"] == {"unusable coordinates": 1}


def test_a_column_is_not_used_for_its_name_alone(build):
    rows = [[*row[1:4], "Sold", "Residential", "ABCDE"[n % 5]] for n, row in enumerate(ROWS)]
    built = build([["price", "date", "postcode", "status", "category", "tax band"], *rows])
    assert facts(built.sales) == EXPECTED
    assert any("'status' is not used" in note for note in built.summary["notes"])


@pytest.mark.parametrize(
    ("name", "cell"),
    [("town", "NOWHERE"), ("transaction", "Sale"), ("property_id", made_up.sale_id(0))],
)
def test_sales_are_not_merged_by_a_column_that_is_not_their_id(name, cell, build):
    built = build([[name, *NAMES[1:7]], *([cell, *row[1:7]] for row in ROWS)])
    assert facts(built.sales) == EXPECTED


@pytest.mark.parametrize("n_fields", [7, 15, 16])
def test_a_home_that_sells_again_under_one_id_is_another_sale(n_fields, build):
    rows = [[f"P{n * 2 // 3}", *row[1:n_fields]] for n, row in enumerate(ROWS)]
    built = build([["id", *NAMES[1:n_fields]], *rows], categories=None)
    assert facts(built.sales) == EXPECTED


def test_files_with_and_without_ids_are_said_not_to_match(build):
    notes = build([row[1:4] for row in ROWS], ROWS).summary["notes"]
    assert "file0.csv has no sale ids" in notes[0]


def test_a_price_split_by_an_unquoted_comma_is_not_read_as_its_thousands(build, saved):
    with pytest.raises(InputError, match="wrong number of fields"):
        build(saved("date,postcode,price\n2017-01-01,ZZ1 0AA,£250,000\n"))


def test_one_late_row_proves_a_whole_file_month_first(build, small_pieces):
    small_pieces()
    rows = changed(2, lambda _: "03/04/2017", made_up.sales(400, PLACES))
    assert build(rows).summary["first_date"] == "2017-04-03"
    rows[-1][2] = "3/25/2017"
    summary = build(rows).summary
    assert (summary["first_date"], summary["last_date"]) == ("2017-03-04", "2017-03-25")
    assert "month first, given '3/25/2017' on line 400" in summary["notes"][0]


def test_a_file_that_mixes_date_orders_is_refused_with_both_lines(build, small_pieces):
    small_pieces()
    rows = changed(2, lambda _: "25/03/2017", made_up.sales(400, PLACES))
    rows[349][2] = "03/25/2017"
    with pytest.raises(InputError, match=r"day-first .* line 1\).*month-first .* line 350\)"):
        build(rows)


def test_a_workbook_s_lines_are_its_row_numbers(build, saved):
    rows = changed(1, lambda price: "ask" if price == ROWS[5][1] else price)
    rejected = build(saved(workbook(rows, first_row=4))).rejected
    assert rejected.to_numpy().tolist() == [["sales.dat/Sales", 9, "unreadable price", "ask"]]


REFUSALS = {
    "is empty": "\n \n",
    "header but no rows": REPORT_HEADER,
    "no postcode column": made_up.csv_text(row[:3] + row[4:] for row in [NAMES, *ROWS]),
    "no price column": made_up.csv_text(row[2:] for row in [NAMES, *ROWS]),
    "is an HTML page": "<!DOCTYPE html>\n<p>Sign in",
    "JSON that is damaged or cut short on line 1 ": FORMS["JSON array"][:-1],
    "JSON that is damaged or cut short on line 40 ": FORMS["JSON lines"][:-9],
    "nested too deeply": '{"a":' * 5000,
    "it starts 'error'": '{"error": "Not found"}',
    "only outward codes.*'ZZ1'": made_up.csv_text(changed(3, lambda code: code.split()[0])),
    "only outward codes": made_up.csv_text(row[:4] + row[5:] for row in TWO_COLUMNS),
    "table of postcodes. Are --sales and --postcodes": made_up.csv_text(
        made_up.code_point_rows(PLACES)
    ),
    "Git LFS pointer": "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n",
    "is not a table": bytes(range(256)) * 9,
    "damaged or cut short": gzip.compress(TEXT.encode())[:-200],
    "is damaged": zipped({"pp.csv": TEXT})[:-200],
    "cut short": frame().to_parquet()[:-200],
    "holds no data files": zipped({}),
    "too many archives within archives": gzip.compress(
        zipped({"a.zip": zipped({"b.zip": FORMS["gzip"]})})
    ),
    "line of over 100,000 bytes": TEXT * 100 + "x" * 100_001 + TEXT,
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_file_that_cannot_be_used_is_refused_by_name_and_cause(cause, build, saved, tmp_path):
    with pytest.raises(InputError, match=f"sales.dat.*{cause}") as refusal:
        build(saved(REFUSALS[cause]))
    assert len(str(refusal.value).splitlines()) <= 2
    assert not list((tmp_path / "sales").iterdir())


@pytest.mark.parametrize(
    ("form", "limit"),
    [("gzip", "MAX_UNPACKED_BYTES"), ("zip", "MAX_UNPACKED_BYTES"), ("xlsx", "MAX_WORKBOOK_BYTES")],
)
def test_what_unpacks_past_the_limit_is_refused(form, limit, build, saved, monkeypatch):
    monkeypatch.setattr(f"gpenkf_nb.tables.unpack.{limit}", 5000)
    with pytest.raises(InputError, match=r"would need .* GB .* the limit"):
        build(saved(FORMS[form]))
