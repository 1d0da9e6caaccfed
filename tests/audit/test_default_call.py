"""A seeded part of the audit of the default call. tests/replication/default_call.py runs the whole."""

import numpy as np
import pytest

from tests.audit import simulator
from tests.audit.cells import audit
from tests.audit.simulator import DESIGNS, FAMILIES


def require_right(records):
    assert records
    for record in records:
        assert "convergence" not in record["warnings"]
        assert abs(record["z"]) < 4 or record["excused"], record


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "design"), list(enumerate(DESIGNS[:8])))
def test_by_nuts(design, seed):
    require_right(audit(FAMILIES[2 * seed], design, seed))


@pytest.mark.slow
@pytest.mark.parametrize(("j", "family"), list(enumerate(FAMILIES)))
def test_at_the_mode(family, j):
    for k in range(j % 2, 8, 2):
        require_right(audit(family, DESIGNS[k], 100 * j + k, "fit_map", ("population", "unit")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "design"),
    [("poisson", "dropout_modelled"), ("gaussian", "two_slopes"), ("poisson", "two_slopes"), ("probit", "nested")],
)
def test_with_further_effects_and_equations(family, design):
    require_right(audit(family, design, 1, "fit_map"))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_simulators_means_are_those_of_its_draws(family):
    index, trials = np.full(50_000, 0.4), np.full(50_000, 6)
    y = simulator.draw(family, index, trials, np.random.default_rng(0))
    assert y.mean() == pytest.approx(simulator.mean(family, index, trials)[0], abs=4 * y.std() / np.sqrt(len(y)))
