import numba
from tqdm import tqdm

from gpenkf_nb.cubes.compiling import announcing_compilation


def test_compiling_is_announced_once_and_not_counted_as_work(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    double = numba.njit(lambda x: 2 * x)
    with tqdm(total=2) as bar, announcing_compilation(bar, "town"):
        for number in (1, 1.0):
            now[0] += 20
            double(number)
        assert bar.format_dict["elapsed"] == 0
    assert capsys.readouterr().out.count("town: compiling") == 1

    with tqdm(total=2) as bar, announcing_compilation(bar, "town"):
        double(1)
    assert not capsys.readouterr().out
