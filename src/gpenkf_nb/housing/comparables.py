"""The sales that a price rests on. The model names them, and the batches say which they are."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpenkf_nb.housing.history import sales_among
from gpenkf_nb.housing.past import with_past
from gpenkf_nb.housing.quotes import Question
from gpenkf_nb.postcodes.keys import written
from gpenkf_nb.sales.address_table import ADDRESS_TABLE

if TYPE_CHECKING:
    from gpenkf_nb.filters.local.posterior import Comparables
    from gpenkf_nb.housing.finished import FinishedRun


def comparables(results: Path, question: Question, count: int) -> pd.DataFrame:
    """For each home its own sales, latest first, and then the `count` others of most weight."""
    run, rows = question.run, question.rows
    covariates = run.coding.to_ask(with_past(run.posterior, run.coding, rows, question.time))
    found = run.posterior.comparables(rows.points, covariates, question.time, rows.ids)
    others = pd.Series(np.where(found.is_own, np.nan, found.weights)).groupby(found.asked)
    is_heavy = (others.rank(method="first", ascending=False) <= count) & (found.weights > 0)
    found = type(found)(*(column[found.is_own | is_heavy.to_numpy()] for column in found))
    sales = _as_sold(run, found)
    entries = sales["entry"].to_numpy()
    sales = sales.assign(
        asked=found.asked[entries],
        own_sale=found.is_own[entries],
        price_today=np.exp(found.moved[entries]),
        weight=found.weights[entries],
    )
    sales = pd.concat([sales, _not_yet_learned(question, sales)], ignore_index=True)
    order = np.where(
        sales["own_sale"], sales["date"].to_numpy("M8[D]").astype(int), sales["weight"]
    )
    sales = sales.iloc[np.lexsort((-order, ~sales["own_sale"], sales["asked"]))]
    distances = np.hypot(*(sales[["x", "y"]].to_numpy() - rows.points[sales["asked"]]).T)
    sales = sales.assign(
        row=question.index[sales["asked"]],
        address=_addresses(results, sales),
        distance_m=distances.round().astype(int),
        price=sales["price"].round(),
        weight=sales["weight"].round(3),
        simulated=run.cube.simulated,
    )
    facts = ["row", "own_sale", "address", "date", "price", "price_today", "distance_m", "weight"]
    return sales[[*facts, "property_type", "x", "y", "simulated"]]


def _as_sold(run: "FinishedRun", found: "Comparables") -> pd.DataFrame:
    """A sale for each `entry` of those found: the one with its price, place, period and ids."""
    files = run.batches_of(run.day_of(found.times)) or [run.batches[0]["path"]]
    sales = sales_among(files, "x", found.coordinates[:, 0]).to_pandas(date_as_object=False)
    entries = pd.DataFrame(found.coordinates, columns=["x", "y"]).rename_axis("entry")
    entries = entries.assign(pence=(100 * np.exp(found.values)).round()).reset_index()
    pairs = entries.merge(sales.assign(pence=(100 * sales["price"]).round()))
    is_it = found.have_ids(pairs["entry"].to_numpy(), run.coding.ids(pairs))
    if run.period:
        times = run.time_of(pairs["date"].to_numpy("M8[D]").astype(int))
        is_it &= np.abs(times - found.times[pairs["entry"]]) < 1e-3
    return pairs[is_it].drop_duplicates("entry")


def _not_yet_learned(question: Question, known: pd.DataFrame) -> pd.DataFrame:
    """A home's sale that the last batch held out for scoring. It has no weight yet."""
    keys = question.rows.keys[:, 0]
    last = sales_among([question.run.batches[-1]["path"]], "home_key", keys[keys != 0])
    sales = last.filter(last["held_out"]).to_pandas(date_as_object=False)
    sales = sales.merge(pd.DataFrame({"home_key": keys, "asked": np.arange(len(keys))}))
    sales = sales.assign(own_sale=True, price_today=np.nan, weight=0.0)
    return sales if len(sales) else known[:0]


def _addresses(results: Path, sales: pd.DataFrame) -> np.ndarray:
    """Or the postcode alone, where that is all that is known."""
    postcodes, keys = (sales[name].to_numpy(np.uint64) for name in ("postcode_key", "home_key"))
    texts = written(postcodes).to_numpy(zero_copy_only=False)
    if (results / ADDRESS_TABLE).exists():
        from gpenkf_nb.housing.matching.search import addresses_of

        addresses = np.array(addresses_of(results / ADDRESS_TABLE, postcodes, keys), object)
        texts = np.where(addresses == "", texts, addresses)
    return texts
