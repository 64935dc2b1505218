"""Made-up sales and postcodes in the publishers' layouts. Area ZZ is no real postcode area."""

import csv
import hashlib
import io
import string
import uuid
import zipfile

import numpy as np

LICENCE = "MADE-UP LICENCE\n\nContains made-up postcodes © nobody 2001.\n"


def postcode(number):
    rest, last = divmod(number, 26)
    rest, second_last = divmod(rest, 26)
    district, sector = divmod(rest, 10)
    letters = string.ascii_uppercase
    return f"ZZ{district + 1} {sector}{letters[second_last]}{letters[last]}"


def places(n=200, bounds=((400_000, 540_000), (170_000, 300_000)), seed=0):
    """{postcode: (easting, northing)}, spread over the English Midlands and London."""
    rng = np.random.default_rng(seed)
    xy = np.column_stack([rng.integers(low, high, n) for low, high in bounds]).tolist()
    return {postcode(number): (x, y) for number, (x, y) in enumerate(xy)}


def sale_id(number):
    return f"{{{uuid.UUID(bytes=hashlib.sha256(str(number).encode()).digest()[:16])}}}".upper()


def sale(number, price=200_000, date="2017-06-15", postcode="ZZ1 0AA", **codes):
    """The 16 official fields. `codes` are property_type, new_build, tenure, category, status."""
    usual = {"property_type": "S", "new_build": "N", "tenure": "F", "category": "A", "status": "A"}
    kind, new_build, tenure, category, status = (usual | codes).values()
    address = ["1", "", "NO SUCH STREET", "", "NOWHERE", "NOWHERE, CITY OF", "NOSHIRE"]
    facts = [sale_id(number), str(price), f"{date} 00:00", postcode, kind, new_build, tenure]
    return [*facts, *address, category, status]


def sales(n, places, start="2017-01-01", end="2017-12-31", seed=0, first_number=0):
    """Sales of all types at `places`, dearer towards the east, in no order of date."""
    rng = np.random.default_rng(seed)
    n_days = (np.datetime64(end) - np.datetime64(start)).astype(int) + 1
    dates = np.datetime64(start) + rng.integers(n_days, size=n)
    postcodes = rng.choice(list(places), n).tolist()
    eastings = np.array([places[one][0] for one in postcodes])
    prices = np.exp(12.3 + (eastings - 450_000) / 150_000 + rng.normal(0, 0.2, n)).round(-2)
    kinds = rng.choice(list("DSTF"), n).tolist()
    return [
        sale(
            first_number + i,
            int(prices[i]),
            dates[i],
            postcodes[i],
            property_type=kinds[i],
            new_build="Y" if i % 10 == 0 else "N",
            tenure="L" if kinds[i] == "F" else "F",
        )
        for i in range(n)
    ]


def csv_text(rows, **dialect):
    """Quoted, with CRLF line ends, as the Land Registry writes it, unless `dialect` differs."""
    text = io.StringIO()
    csv.writer(text, **({"quoting": csv.QUOTE_ALL} | dialect)).writerows(rows)
    return text.getvalue()


def write_csv(path, rows, encoding="utf-8", **dialect):
    path.write_bytes(csv_text(rows, **dialect).encode(encoding))
    return path


def code_point_rows(places, country="E92000001"):
    return [[one, 10, x, y, country, "", "", "", "", ""] for one, (x, y) in places.items()]


def code_point_zip(places):
    """The bytes of a zip in Code-Point Open's layout."""
    packed = io.BytesIO()
    members = {
        "Data/CSV/zz.csv": csv_text(code_point_rows(places), quoting=csv.QUOTE_NONNUMERIC),
        "Doc/Code-Point_Open_Column_Headers.csv": "PC,PQ,EA,NO,CY,RH,LH,CC,DC,WC\n",
        "Doc/licence.txt": LICENCE,
    }
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in members.items():
            archive.writestr(zipfile.ZipInfo(name), text.encode("cp1252"))
    return packed.getvalue()
