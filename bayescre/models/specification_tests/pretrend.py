"""Did the cohorts move in parallel before the policy?"""

from __future__ import annotations

import numpy as np

from bayescre.design.cells import NEVER
from bayescre.errors import BayesCREError, count, held_warnings, require_count
from bayescre.fitting.cell_effects import mean_index_effects
from bayescre.fitting.fitted import ML, Fitted
from bayescre.models.base import Model
from bayescre.models.results.fit import Fit, fitted_of
from bayescre.models.specification_tests.result import HypothesisTest
from bayescre.postestimation.effects.treated import cells_of
from bayescre.postestimation.hypothesis import wald_test
from bayescre.specification.parameters.predictor import ONE

_VERDICTS = (
    "The cohorts were already moving apart before the policy, or units anticipated it, so att() may be biased. See "
    "plot_att() with control='never'. Try covariates that explain the trends, or date the treatment earlier.",
    "There is no evidence of different trends before the policy. That does not show that they are parallel: see from "
    "plot_att(), with control='never', how large a trend the data would allow.",
)


def pretrend_test(fit: Fit, leads: int = 4) -> HypothesisTest:
    """A cluster-robust Wald test that a ``Staggered`` model's effects are zero before adoption.

    The effects are on the scale of the parallel trends, measured from the last period before adoption, and averaged
    over the cohorts at each event time. They come from the model with ``control="never"``. If the fit is of another,
    that one is fitted: by ML if the fit was, and otherwise by MAP.

    Parameters
    ----------
    leads : int
        How many event times to test. The earliest also takes in all those before it, which few cohorts reach.

    Examples
    --------
    >>> laws = bc.Staggered("y ~ 1", bc.simulate.staggered(seed=1).data, **keys, treatment="treated")
    >>> bc.pretrend_test(laws.fit_ml()).df
    4
    """
    require_count("leads", leads)
    fitted = _with_leads(fitted_of(fit))
    structure = fitted.problem.structure
    cells = cells_of(structure.design)
    times = np.unique(cells.event[before := cells.estimated & ~cells.treated])
    if not len(times):
        raise BayesCREError("No cohort is seen in two periods before it adopts, so there is no trend to test.")
    times = times[-leads:]
    lines = mean_index_effects(structure, before & (np.maximum(cells.event, times[0]) == times[:, None]))
    values = fitted.draws.points @ lines[:, :ONE].T + lines[:, ONE]
    statistic, df, left, p_value = wald_test(fitted.draws, values)
    method = f"robust Wald, F with {left:,.0f} denominator df" if np.isfinite(left) else "Wald, chi-squared"
    name = f"Test of parallel trends at {count(len(times), 'event time')} before adoption"
    return HypothesisTest(name, statistic, p_value, df, method, *_VERDICTS)


def _with_leads(fitted: Fitted) -> Fitted:
    design, recipe = fitted.problem.structure.design, fitted.problem.recipe
    if design.cells is None or recipe is None:
        raise BayesCREError("pretrend_test is for a fit of bc.Staggered. Build and fit that model first.")
    if recipe.arguments["control"] == NEVER:
        return fitted
    with held_warnings():  # those of the sample have been given
        model = Model(recipe.build(data=design.sample.index.frame, **{**recipe.arguments, "control": NEVER}))
        again = (model.fit_ml if fitted.method == ML else model.fit_map)(cluster=fitted.cluster, cores=fitted.cores)
    if not again.converged:
        raise BayesCREError("The model with control='never' did not converge. Fit it by fit(), and test that fit.")
    return fitted_of(again)
