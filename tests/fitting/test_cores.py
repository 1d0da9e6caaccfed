"""Work that is shared among cores, or cut short on a large panel, gives what the plain way does."""

import threading

import numpy as np
import pytest

from bayescre.fitting import objective
from bayescre.integration import likelihood
from bayescre.threads import in_threads, on_cores
from tests.panels import cre, simulate


@pytest.fixture(scope="module")
def data():
    panel = simulate("probit", units=2500)
    return panel.assign(w=np.random.default_rng(1).normal(size=len(panel)), v=np.cos(panel.index))


@pytest.mark.parametrize(("method", "options"), [("fit_ml", {}), ("fit_map", {}), ("fit_laplace", {"draws": 100})])
def test_no_result_depends_on_the_cores(data, method, options):
    one, two = (getattr(cre("y ~ x + w", data, "probit"), method)(cores=n, **options) for n in (1, 2))
    assert one.summary().equals(two.summary())
    assert one.ape().equals(two.ape())


def test_one_core_means_one_thread():
    seen = set()
    with on_cores(1):
        in_threads(lambda _: seen.add(threading.get_ident()), 8, 10**6)
    assert seen == {threading.get_ident()}


def test_an_error_in_any_thread_is_raised():
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda numbers: [1 / (7 - j) for j in numbers.tolist()], 8, 10**6)


def test_shares_and_the_quick_curvature_change_nothing(data, monkeypatch):
    quick = cre("y ~ x + w", data, "probit").fit_map()
    monkeypatch.setattr(objective, "_LARGE", np.inf)
    monkeypatch.setattr(likelihood, "_MOST_SHARES", 1)
    plain = cre("y ~ x + w", data, "probit").fit_map()
    assert quick.loglik == pytest.approx(plain.loglik, abs=1e-5)
    assert quick.summary()["se"].tolist() == pytest.approx(plain.summary()["se"].tolist(), rel=1e-3)
    assert not quick.summary().equals(plain.summary())


@pytest.mark.parametrize("options", [{}, {"at": {"x": [0, 1]}}, {"at": "means"}, {"by": "t"}])
@pytest.mark.parametrize("formula", ["y ~ x + w + v", "y ~ x + w + v + I(v**2)", "y ~ x + w + v + w:v"])
def test_effects_taken_together_are_those_taken_apart(data, formula, options):
    fit = cre(formula, data[:1500], "probit").fit_map()
    together = fit.ape(["x", "w", "v"], **options).to_numpy()
    assert together == pytest.approx(np.vstack([fit.ape(x, **options) for x in "xwv"]), abs=1e-6)
