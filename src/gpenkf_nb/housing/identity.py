"""Which sold home each row means, or failing that what kind of home it is likely to be."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpenkf_nb.housing.finished import POSTCODE_TABLE
from gpenkf_nb.housing.history import TYPE_LETTERS
from gpenkf_nb.postcodes.table import look_up
from gpenkf_nb.sales.address_table import ADDRESS_TABLE

SHARES = [f"share:{letter}" for letter in TYPE_LETTERS]


def identify(results: Path, asked: pd.DataFrame) -> pd.DataFrame:
    """`asked`, with the postcodes and keys of the homes that its addresses match.

    It gains `matched_address` and `match_confidence`, the type and day of the home's last sale as
    `sold_as` and `sold_day`, and the SHARES: the chance of each type.
    """
    postcodes, keys = (asked[name].to_numpy(copy=True) for name in ("postcode_key", "home_key"))
    addresses, shares = np.full(len(asked), "", object), np.zeros((len(asked), len(SHARES)))
    confidence, days = np.full((2, len(asked)), np.nan)
    rows = np.flatnonzero(asked["address"] != "")
    if len(rows) and (results / ADDRESS_TABLE).exists():
        from gpenkf_nb.housing.matching.search import match

        located = ~np.isnan(look_up(results / POSTCODE_TABLE, postcodes[rows])[0])
        lines = asked["address"].iloc[rows].tolist()
        found = match(results / ADDRESS_TABLE, lines, postcodes[rows], keys[rows], located)
        for column, own in zip(
            (postcodes, keys, addresses, confidence, days, shares), found, strict=True
        ):
            column[rows] = own
    letters = np.array(list(TYPE_LETTERS), object)[shares.argmax(axis=1)]
    return asked.assign(
        postcode_key=postcodes,
        home_key=keys,
        matched_address=addresses,
        match_confidence=confidence.round(2),
        sold_as=np.where(shares.any(axis=1) & ~np.isnan(days), letters, ""),
        sold_day=days,
        **dict(zip(SHARES, shares.T, strict=True)),
    )
