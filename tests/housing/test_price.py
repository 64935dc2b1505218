import io
import re
import shutil
import subprocess
import sys

import made_up_cubes as made_up
import numpy as np
import pandas as pd
import pytest

from gpenkf_nb.errors import InputError
from gpenkf_nb.housing.price import price_command


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A fine run over the west of the island, a local run over all of it, and two coarse runs."""
    folder = tmp_path_factory.mktemp("work")
    results = folder / "results"
    shutil.copytree(made_up.land().parent, results / "postcodes")
    made_up.write_run(results / "west", cell=500, bounds=((5e5, 5.4e5), (1.5e5, 2.1e5)))
    made_up.write_run(results / "detailed")
    made_up.write_run(results / "pooled", cell=5_000, effects=None)
    simulated = {"simulated": True}
    made_up.write_run(results / "a_paper", cell=5e3, effects=None, types="F", provenance=simulated)
    return folder


def pounds(text):
    return [int(amount.replace(",", "")) for amount in re.findall(r"£([\d,]+)", text)]


def priced_file(folder, tmp_path, content, name="postcodes.csv"):
    (tmp_path / name).write_bytes(content)
    answer = price_command(folder, str(tmp_path / name), "flat", None)
    return pd.read_csv(io.StringIO(answer), keep_default_na=False, dtype=str)


def test_a_price_is_the_last_surface_plus_the_effect_with_every_source_of_spread(folder):
    text = price_command(folder, "zz11aa", "flat", None)
    mean = made_up.log_price(530_250, 180_750, 2) + made_up.EFFECTS["flat"]
    sd = np.hypot(0.05, made_up.EFFECT_SD)
    sale_sd = np.sqrt(sd**2 + made_up.NOISE + made_up.SITE)
    expected = np.exp(mean + 1.96 * np.array([0, -sale_sd, sale_sd, -sd, sd]))
    assert pounds(text)[:5] == pytest.approx(expected, abs=501)
    for phrase in (
        "ZZ1 1AA",
        "leasehold flat",
        "February 2020",
        "not a valuation",
        "Land Registry",
    ):
        assert phrase in text
    assert "thin" not in text
    assert "SIMULATED" not in text


@pytest.mark.parametrize(
    ("spellings", "effect"),
    [
        ([None, "S", "s", "semi", "Semi-Detached", "semi detached house"], 0),
        (["F", "Flats", " flat ", "maisonette"], -0.5),
        (["t", "terraced"], -0.2),
        (["D", "detached"], 0.4),
    ],
)
def test_a_type_may_be_spelt_in_the_usual_ways(folder, spellings, effect):
    expected = np.exp(made_up.log_price(530_250, 180_750, 2) + effect)
    for spelling in spellings:
        text = price_command(folder / "results", " Zz1  1aA", spelling, "detailed")
        assert pounds(text)[0] == pytest.approx(expected, abs=501)


def test_the_finest_run_that_covers_the_postcode_answers(folder):
    assert "run west" in price_command(folder, "ZZ1 1AA", None, None)
    assert "run detailed" in price_command(folder, "ZZ2 2BB", None, None)


def test_thin_data_and_simulated_sales_are_pointed_out(folder):
    assert "thin" in price_command(folder, "ZZ2 2BB", None, None)
    assert price_command(folder, "ZZ1 1AA", "flat", "a_paper").startswith("SIMULATED")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("ZZ9 9ZZ", None, None), "'ZZ9 9ZZ' is not in the postcode table"),
        (("", None, None), "no postcode and no address"),
        (("Z" * 5_000, None, None), "not in the postcode table"),
        (("ZZ4 4DD", None, None), "outside England and Wales"),
        (("ZZ3 3CC", None, None), "outside the region"),
        (("ZZ1 1AA", "castle", None), "'castle' is not a type of home"),
        (("ZZ1 1AA", "detached", "a_paper"), "detached is not modelled: a_paper prices flat"),
        (("ZZ1 1AA", "flat", "pooled"), "only together"),
        (("ZZ1 1AA", None, "../x"), "Choose from: a_paper, detailed, pooled, west"),
        (("absent.csv", None, None), "no file absent.csv"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_question_without_an_answer_names_the_cause(folder, arguments, message):
    with pytest.raises(InputError, match=message):
        price_command(folder, *arguments)


def test_the_demo_never_stands_in_for_real_results(folder, tmp_path):
    (tmp_path / "demo").symlink_to(folder)
    with pytest.raises(InputError, match=r"no finished results.*simulated"):
        price_command(tmp_path, "ZZ1 1AA", None, None)


def test_a_file_gets_a_row_for_each_of_its_rows_in_order(folder, tmp_path):
    content = b"name,postcode\na,zz22bb\nb,=1+1\nc,ZZ1 1AA\nd,\ne,ZZ4 4DD\nf,zz22bb\n"
    table = priced_file(folder, tmp_path, content)
    assert list(table["postcode"]) == ["ZZ2 2BB", "'=1+1", "ZZ1 1AA", "", "ZZ4 4DD", "ZZ2 2BB"]
    assert list(table["run"]) == ["detailed", "", "west", "", "", "detailed"]
    assert list(table["thin_data"]) == ["True", "", "False", "", "", "True"]
    assert table["typical_price"][2] == str(pounds(price_command(folder, "ZZ11AA", "F", None))[0])
    assert "not a valuation" in table["note"][0]
    assert "outside England and Wales" in table["note"][4]


@pytest.mark.parametrize(
    "content",
    [
        b"ZZ9 9ZZ\nZZ1 1AA\nzz22bb",
        b"\xef\xbb\xbfPost code\r\nZZ9 9ZZ\r\n\r\nZZ1 1AA\r\nZZ2 2BB\r\n",
        b"ZZ9 9ZZ\n    \nZZ1 1AA\nzz22bb",
        b"Our homes\n\nname;rent;where\nCaf\xe9;1,5;ZZ9 9ZZ\nb;2;ZZ1 1AA\nc;3;ZZ2\xa02BB\n",
        'id\tPOSTCODE\n1\t"ZZ9 9ZZ"\n2\tZZ1 1AA\n3\tZZ2 2BB\n'.encode("utf-16"),
    ],
    ids=["bare", "excel", "spaces", "titled", "utf-16"],
)
def test_a_file_may_be_saved_in_the_usual_ways(folder, tmp_path, content):
    table = priced_file(folder, tmp_path, content)
    assert list(table["postcode"]) == ["ZZ9 9ZZ", "ZZ1 1AA", "ZZ2 2BB"]
    assert list(table["run"]) == ["", "west", "detailed"]


def test_a_file_without_postcodes_is_refused(folder, tmp_path):
    with pytest.raises(InputError, match="no column of postcodes"):
        priced_file(folder, tmp_path, b"town\nLeeds\n")


def test_sales_that_state_no_type_are_not_priced_as_any_type(tmp_path):
    shutil.copytree(made_up.land().parent, tmp_path / "postcodes")
    made_up.write_run(tmp_path / "run", effects=dict.fromkeys(made_up.EFFECTS, 0.0))
    assert "do not tell types apart" in price_command(tmp_path, "ZZ1 1AA", None, None)
    for kind in ("flat", "semi"):
        with pytest.raises(InputError, match="not modelled"):
            price_command(tmp_path, "ZZ1 1AA", kind, None)


def test_pricing_loads_none_of_the_slow_libraries(folder):
    script = (
        "import sys; from gpenkf_nb.housing.price import price_command as price;"
        "price(sys.argv[1], 'ZZ11AA', 'flat', None); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, folder], text=True).split()
    assert not {"numba", "dask", "matplotlib", "sklearn", "snakemake"} & set(loaded)
