import itertools

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from gpenkf_nb.postcodes.keys import (
    NOT_A_POSTCODE,
    POSTCODE,
    are_postcodes,
    postcode_keys,
    postcode_text,
)


def cells(*texts):
    return pa.array(texts, pa.binary())


@given(st.lists(st.text("abZ019 \t\u00a0", max_size=10)))
def test_postcodes_share_a_key_just_when_their_letters_agree(texts):
    expected = ["".join(text.upper().split()) for text in texts]
    found = postcode_keys(cells("skipped", *texts)[1:])
    valid = np.array([len(text) in (0, 5, 6, 7) for text in expected], bool)
    assert (found[~valid] == NOT_A_POSTCODE).all()
    assert postcode_text(found[valid]).to_pylist() == np.array(expected)[valid].tolist()


def test_a_key_has_a_postcode_s_form_just_when_its_text_has():
    texts = ["".join(each) for n in range(9) for each in itertools.product("Z0?", repeat=n)]
    expected = [bool(POSTCODE.fullmatch(text)) for text in texts]
    assert are_postcodes(postcode_keys(cells(*texts))).tolist() == expected


def test_many_keys_are_in_the_machines_byte_order():
    """NumPy reuses a large temporary for a result, with its byte order, which Arrow refuses."""
    assert postcode_keys(cells(*[b"ZZ1 1ZZ"] * 40_000)).dtype.isnative
