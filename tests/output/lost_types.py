"""Fits whose tables lost a type in format 1. To write them, run this file with the last release of that format."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import bayescre as bc

FOLDER = Path(__file__).parent / "saved" / "lost_types"


def fits():
    rng = np.random.default_rng(0)
    ids, t = np.divmod(np.arange(120), 4)
    k, j, m = rng.integers(0, 3, (3, 120))
    data = pd.DataFrame({"id": ids, "t": t, "y": (k + rng.normal(size=30)[ids] + rng.normal(size=120)).round(2)})
    factors = data.assign(
        rank=pd.Categorical.from_codes(k, [30, 10, 20], ordered=True),
        wait=pd.Categorical.from_codes(j, pd.to_timedelta([3, 1, 2], "D")),
        word=pd.arrays.ArrowExtensionArray(pa.array(np.array(list("zam"))[m]).dictionary_encode()),
        unused=pd.arrays.ArrowExtensionArray(pa.array([[1]] * 120)),
    )
    keys = data.assign(id=[divmod(int(i), 7) for i in ids], t=pd.Categorical.from_codes(t, [11, 12, 1, 2], True))
    for name, formula, table, unit in (
        ("factors", "y ~ C(rank, contr.sum) + wait + word", factors, "id"),
        ("keys", "y ~ lag(y)", keys.rename(columns={"id": 0}), 0),
    ):
        yield name, bc.CRE(formula, table, unit=unit, time="t", heterogeneity="normal", correlated=None).fit_ml()


if __name__ == "__main__":
    for name, fit in fits():
        fit.save(FOLDER / f"{name}.nc")
        fit.summary().to_csv(FOLDER / f"{name}.csv")
