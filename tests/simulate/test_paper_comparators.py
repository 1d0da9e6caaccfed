"""The papers' comparators, against the package's fixed effects, a joint maximisation and a known density."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayescre as bc
from tests.replication.comparators import kernel_density, penalised_fixed_effects
from tests.replication.sun import oracle


def test_the_penalised_probit_maximises_its_objective_and_without_the_penalty_is_ours():
    data = bc.simulate.bester_hansen(units=30, periods=4, seed=0).data
    x, y = (data[name].to_numpy().reshape(-1, 4) for name in "xy")
    plain = bc.FixedEffects("y ~ x", data, unit="unit", family="probit").fit_ml().summary()["estimate"].item()
    assert penalised_fixed_effects(x, y, penalty=False)[0] == pytest.approx(plain, abs=1e-3)
    slope, changes, effects = penalised_fixed_effects(x, y)

    def loss(point):
        index = point[0] * x[changes] + point[1:, None]
        below, here, above = (stats.norm.logcdf((2 * y[changes] - 1) * (index + step)) for step in (-0.01, 0, 0.01))
        penalties = ((above - below) ** 2).sum(axis=1) / (2 * here - above - below).sum(axis=1) / 8
        return penalties.sum() - here.sum()

    best = optimize.minimize(loss, np.zeros(1 + len(effects)), jac="3-point").x
    assert best == pytest.approx([slope, *effects], abs=0.01)
    assert slope < plain


def test_the_kernel_finds_a_conditional_density():
    rng, grid = np.random.default_rng(0), np.linspace(-3, 5, 41)
    covariates = rng.normal(size=(50_000, 2))
    found = kernel_density(covariates.sum(axis=1) + rng.normal(size=50_000), covariates, grid, 0.5)
    assert found == pytest.approx(stats.norm.pdf(grid, 1), abs=0.04)


def test_classification_with_the_true_parameters_is_the_papers():
    data = bc.simulate.sun((0.5, 1.0), units=20_000, seed=0).data
    assert oracle((0.5, 1.0), 1.0, data)["classified"] == pytest.approx(91.58, abs=0.6)  # its Table 4
