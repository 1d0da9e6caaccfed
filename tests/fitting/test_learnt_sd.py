"""A block of coefficients with a learnt sd, against the closed form of a linear model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre.fitting.learnt_sd import with_learnt_sds
from bayescre.fitting.problem import Problem
from bayescre.specification.assembly import declare_component
from bayescre.specification.parameters.learnt_sd import LearntSd
from bayescre.specification.parameters.table import Parameters
from tests.panels import cre, simulate

SD = LearntSd("sd of the cells", bc.Prior("HalfNormal", sigma=1), cap=2.0, provisional=0.25)


def with_cells(data, penalty=False):
    """A regression whose errors have an sd of 1, with a shrunken coefficient for each standardised column of cells."""
    old = cre("y ~ 1", data, heterogeneity=bc.Normal(scale="~ C(cell)"))._problem.structure
    pooled = cre("y ~ 1", data, heterogeneity="none")._problem.structure.heterogeneity
    priors = {"Intercept": bc.Prior("Normal"), "sigma": bc.Prior("LogNormal", sigma=0.001)}
    parameters = Parameters(old.design, priors, has_effect=False)
    equations, terms = old.family.equations(parameters), parameters.standardised("scale")
    component = declare_component(parameters, old.family, equations, pooled.effects(parameters, 1.0)[0])
    for term, size in zip(terms.values(), parameters.vector("cells", list(terms), bc.Prior("Normal"), penalty, SD)):
        component = component.with_term(term.scaled_by(size))
    structure = replace(old, heterogeneity=pooled, parameters=parameters, components=[component])
    return Problem(structure), np.column_stack([structure.unit_values(x, parameters.start) for x in terms.values()])


@pytest.mark.parametrize("spread", [0.3, 2.0])
def test_the_sd_is_the_geometric_mean_of_its_exact_posterior(spread):
    rng, data = np.random.default_rng(0), simulate(units=36, periods=2).assign(cell=lambda d: d["id"] % 12)
    data["y"] = rng.normal(0, spread, 12)[data["cell"]] + rng.normal(size=len(data))
    problem, columns = with_cells(data)
    columns, grid = columns[data["id"]], np.geomspace(1e-5, 2, 120)
    logs = [
        stats.multivariate_normal.logpdf(data["y"], cov=np.eye(len(data)) + 1 + sd**2 * columns @ columns.T) - sd**2 / 2
        for sd in grid
    ]
    learnt = with_learnt_sds(problem, priors=True).structure.parameters
    assert learnt.sds[SD.name].value == pytest.approx(
        np.exp(np.log(grid) @ special.softmax(logs + np.log(grid))), rel=0.05
    )
    assert learnt.free[-1].prior.width == pytest.approx(learnt.sds[SD.name].value)


def test_maximum_likelihood_learns_only_the_sd_of_a_penalty():
    data = simulate(units=36, periods=2).assign(cell=lambda d: d["id"] % 12)
    plain, penalised = (with_learnt_sds(with_cells(data, x)[0], priors=False) for x in (False, True))
    assert plain.structure.parameters.unlearnt(priors=True) == [SD]
    assert penalised.structure.parameters.unlearnt(priors=True) == []
