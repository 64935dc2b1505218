import made_up
import numpy as np
import pyarrow as pa

from gpenkf_nb.sales.ids import id_keys


def cells(*texts):
    return pa.array(texts, pa.binary())


def test_an_id_has_one_key_in_all_its_forms_and_in_every_release():
    braced = made_up.sale_id(1)
    bare = braced.strip("{}")
    forms = [braced, bare, bare.lower(), f" {braced}", bare.replace("-", ""), f"x/{bare}/current"]
    alone = [int(id_keys(cells(form))[0][0]) for form in forms]
    assert alone == id_keys(cells(*forms))[0].tolist() == [5823485903857140845] * len(forms)


def test_ids_that_differ_in_one_digit_have_unrelated_keys():
    ids = [f"{{{n:08X}-0000-0000-0000-{m:012X}}}" for n in range(100) for m in range(100)]
    found, _ = id_keys(cells(*ids))
    assert len(set(found)) == len(ids)
    counts = np.bincount((found >> np.uint64(60)).astype(int))
    assert np.abs(counts - 625).max() < 4 * 25
