"""Values that are not Gaussian: flu cases, rain, and the chance that PM10 passes its limit."""

import numpy as np
import pandas as pd
from sklearn.metrics import mean_poisson_deviance

from benchmarks import stations
from benchmarks.common import rmse, table
from benchmarks.histories import data_file
from gpenkf_nb import LocalGPEnKF

PM10_LIMIT = 50
_CHANCES = [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 1]


def flu() -> str:
    rows = pd.read_csv(data_file("stations/german-flu.csv.gz"), parse_dates=["date"])
    district, week = (rows[name].factorize(sort=True)[0] for name in ("district", "date"))
    hidden = (district + 3 * (week + 1)) % 10 == 0
    known, asked = rows[~hidden], rows[hidden]
    model = LocalGPEnKF(family="poisson", random_state=0)
    model.fit(known[["x", "y"]], known["cases"], time=known["date"], exposure=known["population"])
    ours = model.predict(asked[["x", "y"]], time=asked["date"], exposure=asked["population"])
    of_district, of_week = (known.groupby(name)["cases"].mean() for name in ("district", "date"))
    rates = asked["district"].map(of_district) * asked["date"].map(of_week) / known["cases"].mean()
    cells = [
        [name, f"{mean_poisson_deviance(asked['cases'], np.maximum(mean, 1e-3)):.3f}",
         f"{mean.sum() / asked['cases'].sum():.0%}"]
        for name, mean in (('`family="poisson"`', ours), ("district's rate × week's rate", rates))
    ]  # fmt: skip
    return table(["flu", "mean Poisson deviance", "cases kept"], cells)


def swiss_rain() -> str:
    rows, cells = pd.read_csv(data_file("fields/swiss-rain.csv.gz")), []
    known, asked = rows[rows["set"] == "train"], rows[rows["set"] != "train"]
    for name, transform in ("the defaults", None), ('`transform="sqrt"`', "sqrt"):
        model = LocalGPEnKF(transform=transform, random_state=0)
        model.fit(known[["x", "y"]], known["rainfall"])
        error = rmse(model.predict(asked[["x", "y"]]) - asked["rainfall"])
        inside = asked["rainfall"].between(*model.predict_interval(asked[["x", "y"]]))
        cells.append([name, f"{error:.1f}", f"{inside.mean():.1%}"])
    return table(["Swiss rain", "RMSE", "95% cover"], cells)


def exceedances() -> str:
    found = []
    for known, asked in stations.folds(stations.read("PM10"), "gaps", stations.N_FOLDS):
        model, X = stations.fitted(known, "sqrt"), asked[stations.PLACE]
        chance = model.predict_above(X, PM10_LIMIT, time=asked["date"])
        found.append(pd.DataFrame({"chance": chance, "passed": asked["value"] > PM10_LIMIT}))
    rows = pd.concat(found)
    bands = rows.groupby(pd.cut(rows["chance"], _CHANCES, include_lowest=True), observed=False)
    means = bands.mean()
    cells = [
        ["share that did", *(f"{share:.1%}" for share in means["passed"])],
        ["readings", *(f"{count:,}" for count in bands.size())],
    ]
    heads = [f"{chance:.1%}" for chance in means["chance"]]
    return table([f"stated chance that PM10 passes {PM10_LIMIT}", *heads], cells)


def report() -> str:
    return "\n\n".join([flu(), swiss_rain(), exceedances()])
