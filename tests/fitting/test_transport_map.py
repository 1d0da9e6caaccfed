from dataclasses import replace

import numpy as np
import pytest

from bayescre.fitting.objective import Objective
from bayescre.fitting.sampling.coordinates import Coordinates
from bayescre.fitting.sampling.transport_map import warped
from bayescre.integration.kernels.transport_map import line_width
from bayescre.integration.likelihood import SAMPLING_RULE
from tests.panels import cre, simulate


def whitened(model):
    objective = Objective(model._settled.likelihood, priors=True)
    mode = model._settled.find_mode(objective, np.random.default_rng(0), None)[0]
    return Coordinates(objective, mode.theta, mode.root)


def differences(function, point):
    steps = 1e-5 * np.eye(len(point))
    return (function(point + steps) - function(point - steps)) / 2e-5


@pytest.mark.parametrize(("bent", "depth"), [(0, 1), (2, 3), (5, 2), (3, 0)])
def test_any_warp_keeps_the_posterior_and_has_its_gradient(bent, depth):
    plain, rng = whitened(cre("y ~ x + z", simulate("logit"), "logit")), np.random.default_rng(bent)
    size = len(plain.centre)
    warp = replace(plain, bent=bent, layers=tuple(rng.normal(0, 0.1, (depth, size, line_width(size, bent)))))
    for point in rng.standard_normal((4, size)):
        (value,), (gradient,) = warp.evaluate(point[None])
        theta, log_jacobian = warp.thetas(point)
        volume = np.linalg.det(differences(lambda x: warp.thetas(x)[0], point)) / np.linalg.det(plain.axes)
        assert log_jacobian == pytest.approx(np.log(volume), abs=1e-6)
        assert value == pytest.approx(plain.objective(theta, SAMPLING_RULE)[0] + np.log(volume), abs=1e-6)
        assert gradient == pytest.approx(differences(lambda x: warp.evaluate(x)[0], point), abs=2e-3)


def test_a_learnt_warp_evens_out_the_importance_weights():
    plain = whitened(cre("y ~ x + z", simulate("probit", units=150), "probit"))
    points = np.random.default_rng(1).standard_normal((400, len(plain.centre)))
    before, after = (
        np.std(x.evaluate(points)[0] + np.sum(points**2, axis=1) / 2)
        for x in (plain, warped(plain, np.random.default_rng(0))[0])
    )
    assert after < before / 2


def test_the_saved_log_density_is_the_posteriors_own(union_posterior):
    fitted = union_posterior._fitted
    objective = Objective(fitted.problem.likelihood, priors=True)
    own = [objective(theta, SAMPLING_RULE)[0] for theta in fitted.chains.thetas[0, :20]]
    assert fitted.chains.statistics["lp"][0, :20] == pytest.approx(own, abs=1e-6)
