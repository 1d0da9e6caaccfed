"""Does leaving the panel predict the outcome? Nijman and Verbeek (1992)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescre.arrays import Array, upper_root
from bayescre.design.collinearity import find_dependent
from bayescre.design.design import Column, Design
from bayescre.design.formulas import OUTCOME
from bayescre.design.leaving import seen_rows, statuses
from bayescre.errors import BayesCREError, ConvergenceWarning, held_warnings, listing, warn
from bayescre.fitting.point import fit_point
from bayescre.fitting.problem import Problem
from bayescre.models.base import Model, problem_of
from bayescre.models.results.fit import Fit
from bayescre.models.specification_tests.result import HypothesisTest
from bayescre.postestimation.hypothesis import wald_test
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH

_VERDICTS = (
    "Units that leave have other outcomes than the model expects of them. A pooled or fixed-effects estimate is then "
    "biased, and so is this one if leaving depends on the unit effect. Add dropout=bc.Dropout(...), or weight a pooled "
    "model with bc.attrition_weights.",
    "There is no evidence that leaving is related to the outcomes that were seen. No test can show whether it depends "
    "on the outcome that would have come next.",
)


def attrition_test(model: Model | Fit, *, censored: str | None = None) -> HypothesisTest:
    """Add three terms for attendance to a ``CRE`` model, and test that their coefficients are all zero.

    They are whether the unit leaves for good after this period, whether it ever does, and the number of periods that
    it then misses. Any that the model's terms already span is left out. The model is fitted again by MAP, and the Wald
    test is cluster-robust.

    Parameters
    ----------
    model : CRE or its fit
        Without ``dropout=``.
    censored : str, optional
        As for ``bc.Dropout``.

    Examples
    --------
    >>> trial = bc.load_example("depression")
    >>> bc.attrition_test(bc.CRE("bdi ~ baseline + therapy + C(month)", trial, unit="patient", time="month")).df
    3
    """
    problem_of(model)
    problem = (model.model if isinstance(model, Fit) else model)._settled
    design = problem.structure.design
    if design.sample.windows or problem.structure.parameters.groups:
        raise BayesCREError("attrition_test is for bc.CRE. Test the same formula in that model.")
    if design.leaving:
        raise BayesCREError("This model explains dropout already: see its 'dropout:' rows. Test it without dropout=.")
    if design.sample.index.periods is None:
        raise BayesCREError("attrition_test needs the order of the periods. Build the model with time=.")
    terms = _attendance_terms(design, censored)
    with held_warnings():  # they belong to the model's own fit
        fitted = fit_point(
            _with_terms(problem, terms), True, "sandwich", None, np.random.default_rng(0), None, 0, None, False
        )
    if not fitted.mode.converged:
        warn(
            "The search stopped short of a maximum, so the test is unreliable. Simplify the model.", ConvergenceWarning
        )
    statistic, df, left, p_value = wald_test(fitted.draws, fitted.draws.points[:, -len(terms) :])
    method = f"robust Wald, F with {left:,.0f} denominator df" if np.isfinite(left) else "Wald, chi-squared"
    return HypothesisTest(f"Attrition test of {listing(terms)}", statistic, p_value, df, method, *_VERDICTS)


def _attendance_terms(design: Design, censored: str | None) -> dict[str, Array]:
    sample, owners = design.sample, design.sample.unit_of_row
    last = statuses(sample, seen_rows(sample.index, design.formulas), censored) > 0
    if not last.any():
        raise BayesCREError(f"No unit leaves before the last {sample.index.time!r}, so there is no attrition to test.")
    period = np.unique(sample.index.ticks[sample.rows], return_inverse=True)[1]
    missed = np.bincount(owners, last * (period.max() - period))[owners]
    terms = {"leaves next": 1.0 * last, "ever leaves": 1.0 * (missed > 0), "periods missed": missed}
    known = np.column_stack([np.ones(design.n_obs), design.matrix(design.parts[OUTCOME])])
    dependent = find_dependent(upper_root(np.column_stack([known, *terms.values()])), True)
    if not (kept := {name: x for j, (name, x) in enumerate(terms.items(), known.shape[1]) if j not in dependent}):
        raise BayesCREError("The model's own terms already record who leaves, so there is nothing to add. Test those.")
    return kept


def _with_terms(problem: Problem, terms: dict[str, Array]) -> Problem:
    """Their coefficients come last in theta."""
    structure, design = problem.structure, problem.structure.design
    parameters, spread = structure.parameters.extended(), structure.family.index_scale(design)[1]
    coefficients = parameters.vector("attrition test", list(terms), Prior("Normal", sigma=PRIOR_WIDTH * spread))
    columns = (Predictor.fixed(1.0, Column(False, design.rows.shape[1] + j)) for j in range(len(terms)))
    added = Predictor.total(map(Predictor.scaled_by, columns, coefficients))
    design = replace(design, rows=np.vstack([design.rows.T, *terms.values()]).T)
    components = [component.with_term(added) for component in structure.components]
    return Problem(replace(structure, design=design, parameters=parameters, components=components))
