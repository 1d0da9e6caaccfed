"""Memory follows the rows, and a job that is too large is refused before it starts."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from tests.panels import cre, simulate


@pytest.mark.slow
def test_one_long_unit_does_not_pad_the_others(quiet):
    rng, sizes = np.random.default_rng(0), np.r_[2000, np.full(3000, 2)]
    data = pd.DataFrame({"id": np.repeat(np.arange(len(sizes)), sizes), "x": rng.normal(size=sizes.sum())})
    data["y"] = data["x"] + rng.normal(size=len(sizes))[data["id"]] + rng.normal(size=len(data))
    fit = cre("y ~ x", data, time=None).fit_map()
    observed = fit.idata["observed_data"]["y"]
    tracemalloc.start()
    effects, predictions = fit.unit_effects(), fit.predict(kind="unit")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 8 * len(sizes) * sizes.max()  # one padded table for each of 25 nodes would be far more
    assert observed.to_numpy().tolist() == data["y"].tolist()
    assert effects["estimate"].iloc[0] == pytest.approx((data["y"] - data["x"])[:2000].mean(), abs=0.01)
    assert (data["y"] - predictions["estimate"])[:2000].mean() == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda model: model.fit(10**9), "needs about [\\d,.]+ GB"),
        (lambda model: model.fit_laplace(10**12), "needs about [\\d,.]+ GB"),
        (lambda model: model.check_prior(10**9), "to 1000000"),
        (lambda model: model.fit_ml().check(10**9), "to 1000000"),
        (lambda model: model.fit_ml(starts=10**9), "to 1000000"),
        (lambda model: model.fit_ml("bootstrap", replications=10**9), "to 1000000"),
    ],
)
def test_an_absurd_count_is_refused(job, message):
    with pytest.raises(bc.BayesCREError, match=message):
        job(cre("y ~ x", simulate()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        "poly(x, 50000)",
        "bs(x, df=10**9)",
        "C(id):C(x)",
        "C(x):C(I(x + 1)):C(I(x + 2))",
        " * ".join(f"I(x + {k})" for k in range(40)),
        f"({' + '.join(f'I(x + {k})' for k in range(40))})**9",
        "I(" * 500 + "x" + ")" * 500,
        "diff(" * 30 + "x" + ")" * 30,
        "x + " * 50_000 + "x",
    ],
    ids=lambda terms: terms[:20],
)
def test_a_formula_beyond_a_limit_is_refused_before_it_is_built(terms):
    data = simulate()
    tracemalloc.start()
    with pytest.raises(bc.BayesCREError, match="limit"):
        cre(f"y ~ {terms}", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
