"""How many latent groups are there?"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg

from bayescre.arrays import Array
from bayescre.design.formulas import MEMBERSHIP
from bayescre.errors import BayesCREError, ConvergenceWarning, held_warnings, require_choice, require_repeats, warn_of
from bayescre.fitting.maximising import group_search
from bayescre.fitting.maximising.optimise import climb, polish
from bayescre.fitting.objective import Objective
from bayescre.fitting.problem import Problem
from bayescre.fitting.replicate import bootstrap_results
from bayescre.integration.likelihood import Likelihood
from bayescre.models.base import Seed, model_around, problem_of
from bayescre.models.latent_groups import LatentGroups, with_groups
from bayescre.models.specification_tests.result import HypothesisTest, refuse_sampling_weights, simulated_p_value
from bayescre.postestimation.simulation import draw_panel
from bayescre.specification.structure import Structure

_SLOPES = np.arange(1, 21) / 2  # Sun's grid, without the singular point at zero
_UNITS_A_PARAMETER = 15
_STARTS = {True: 24, False: 4}  # by whether the family is linear


def _grouped(model: object, groups: int | None = None) -> Problem:
    """A model's Problem, perhaps with another number of groups."""
    if not (problem := problem_of(model)).structure.parameters.groups:
        raise BayesCREError(f"Expected a bc.LatentGroups model or its fit, not a {problem.title} one.")
    if groups is None:
        return problem
    return replace(problem, structure=with_groups(problem.structure, groups), recipe=None)


def _span(scores: Array) -> Array:
    """An orthonormal basis of the scores' columns."""
    return linalg.orth(scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-4), rcond=1e-7)


def _regular_slopes(structure: Structure, position: int) -> list[float]:
    """The grid's values for one membership parameter, less those too near the singular point for this sample.

    Where the chances barely differ between units the likelihood ratio is far above its limit: with the whole
    grid, 200 units reject one true null in six. So 4 var(chance) N must be large for the parameters tested.
    """
    weights, kept = structure.design.weights, []
    for slope in _SLOPES:
        theta = np.zeros(structure.parameters.size)
        theta[position] = slope / np.sqrt(2)  # a contrast of two groups is their difference over the root of 2
        chances = np.exp(structure.log_shares(theta)[0])
        effective = 4 * weights @ (chances - np.average(chances, weights=weights)) ** 2
        if effective >= _UNITS_A_PARAMETER * len(structure.parameters.groups[0]) or slope >= _SLOPES[-1] / 2:
            kept.append(theta[position])
    return kept


def homogeneity_test(model: LatentGroups, seed: Seed = 0, replications: int = 1000) -> HypothesisTest:
    """Test one group against two: the sup-LR test of Sun (2005), with the multiplier bootstrap of eq. 6.10-6.14.

    The supremum is over log odds of 0.5 to 10 times each standardised membership covariate. In a small sample
    the lower part of that range is left out, to hold the test's size. With no such covariate, use ``bc.groups_test``.

    Examples
    --------
    >>> bc.homogeneity_test(groups.model, seed=1).p_value < 0.05
    True
    """
    require_repeats("replications", replications, least=19)
    refuse_sampling_weights(_grouped(model).structure.design, "homogeneity_test")
    one, two = (_grouped(model, groups) for groups in (1, 2))
    parameters, rng = two.structure.parameters, np.random.default_rng(seed)
    held = next(free.positions for free in parameters.free if free.declared == MEMBERSHIP)
    if len(held) == 1:
        raise BayesCREError(
            "The sup-LR test needs a covariate in membership=. Without one, use bc.groups_test(model, groups=1)."
        )
    restricted, objective = Objective(one.likelihood, priors=False), Objective(two.likelihood, priors=False)
    null = polish(restricted, climb(restricted, one.structure.parameters.start)[0])
    frequency = np.sqrt(objective.weights)[:, None]
    multipliers = rng.standard_normal((replications, len(frequency)))
    baseline = np.sum((multipliers @ _span(frequency * one.likelihood.scores(null.theta))) ** 2, axis=1)
    statistic, simulated = 0.0, np.zeros(replications)
    for position in held[1:]:
        for slope in _regular_slopes(two.structure, position):
            theta = parameters.copied(one.structure.parameters, null.theta)
            theta[position] = slope
            scores = np.delete(two.likelihood.scores(theta), held, axis=1)
            simulated = np.maximum(simulated, np.sum((multipliers @ _span(frequency * scores)) ** 2, axis=1) - baseline)
            peak, height = climb(objective, theta, held=held)
            if not group_search.is_degenerate(objective, peak):
                statistic = max(statistic, 2 * (height - null.value))
    return HypothesisTest(
        "Sup-LR test of one group", statistic, simulated_p_value(statistic, simulated), None,
        f"multiplier bootstrap of {replications}",
        "The units are not all alike: their parameters differ with the membership covariates. See bc.select_groups.",
        "There is no evidence of groups related to the membership covariates.",
    )  # fmt: skip


def _maximum(structure: Structure, rng: np.random.Generator) -> tuple[Array, float]:
    """The maximum likelihood estimate, and the log-likelihood there."""
    return group_search.search(Objective(Likelihood(structure), False), rng, _STARTS[structure.family.linear])[0]


def _likelihood_ratio(fewer: Structure, more: Structure, rng: np.random.Generator) -> float:
    return max(0.0, 2 * (_maximum(more, rng)[1] - _maximum(fewer, rng)[1]))


def _ratio_under_null(fewer: Structure, more: Structure, theta: Array, rng: np.random.Generator) -> float:
    panel = draw_panel(fewer, theta, rng)
    return _likelihood_ratio(panel, more.on(panel.design), rng)


def groups_test(
    model: LatentGroups, groups: int | None = None, replications: int = 199, seed: Seed = 0, cores: int | None = None
) -> HypothesisTest:
    """Test a number of groups against one more, by a parametric bootstrap of the likelihood ratio.

    Parameters
    ----------
    groups : int, optional
        The number under the null. By default the model's own.

    Examples
    --------
    >>> bc.groups_test(groups.model, groups=1, replications=19, seed=1).p_value
    0.05
    """
    require_repeats("replications", replications, least=19)
    structure, rng = _grouped(model).structure, np.random.default_rng(seed)
    refuse_sampling_weights(structure.design, "groups_test")
    groups = len(structure.components) if groups is None else groups
    fewer, more = with_groups(structure, groups), with_groups(structure, groups + 1)
    statistic = _likelihood_ratio(fewer, more, rng)
    task = partial(_ratio_under_null, fewer, more, _maximum(fewer, rng)[0])
    results, failures = bootstrap_results(task, replications, rng, cores)
    warn_of(failures, ConvergenceWarning)
    return HypothesisTest(
        f"Likelihood-ratio test of {groups} against {groups + 1} groups", statistic,
        simulated_p_value(statistic, results), None, f"parametric bootstrap of {len(results)}",
        "A further group fits better than chance would allow. It may be a real type, or stand in for non-normal "
        "errors.",
        f"There is no evidence of more than {groups}.",
    )  # fmt: skip


def select_groups(
    model: LatentGroups, groups: Iterable[int] = (1, 2, 3, 4), method: str = "ml", seed: int = 0
) -> pd.DataFrame:
    """Fit a model with each number of groups, and tabulate how well each does.

    The columns are ``loglik``, ``parameters``, ``bic`` (lower is better; its sample size is the number of
    units), ``elpd`` and its ``se`` from leaving each unit out (higher is better), the mean ``entropy`` of the
    classification from 0 (sure) to 1, the ``smallest_share``, and the text of the fit's ``warnings``.
    BIC does not hold under sampling weights, and is then NaN.

    Parameters
    ----------
    method : {"ml", "map", "nuts"}
        With ``"nuts"``, the log-likelihood and BIC are still those at the ML estimate.

    Examples
    --------
    >>> int(bc.select_groups(groups.model, range(1, 4))["bic"].idxmin())
    2
    """
    require_choice("method", method, ["ml", "map", "nuts"])
    if not isinstance(groups, Iterable):
        raise BayesCREError(f"groups must list the numbers to try, as in range(1, 5), not {groups!r}.")
    rows = {}
    for number in groups:
        problem = _grouped(model, number)
        one = model_around(LatentGroups, problem)
        surveyed = problem.structure.design.surveyed
        with held_warnings():
            maximise = one.fit_map if method == "map" else one.fit_ml
            point = maximise(cov="sandwich" if surveyed else "hessian", seed=seed)
            fit = one.fit(seed=seed, progressbar=False) if method == "nuts" else point
            loo = fit.loo()
        size, units = problem.structure.parameters.size, problem.structure.design.weights.sum()
        rows[number] = {
            "loglik": point.loglik,
            "parameters": size,
            "bic": np.nan if surveyed else size * np.log(units) - 2 * point.loglik,
            "elpd": loo.elpd,
            "se": loo.se,
            "entropy": fit.classification()["entropy"].mean(),
            "smallest_share": fit.group_shares()["estimate"].min(),
            "warnings": " ".join(fit.warnings + [f"{loo.unreliable} Pareto k above 0.7."] * bool(loo.unreliable)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("groups")
