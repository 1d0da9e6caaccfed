"""Is the unit effect related to the regressors?"""

from __future__ import annotations

import numpy as np

from bayescre.errors import BayesCREError, listing
from bayescre.models.results.fit import Fit, fitted_of
from bayescre.models.specification_tests.result import HypothesisTest
from bayescre.postestimation.hypothesis import wald_test

_VERDICTS = (
    "The unit effect is related to the regressors: keep the correlated terms. Plain random effects would be biased.",
    "There is no evidence that the unit effect is related to the regressors. Keeping the terms costs only precision.",
)


def mundlak_test(fit: Fit) -> HypothesisTest:
    """A Wald test that the coefficients of the Mundlak or Chamberlain terms are all zero.

    It uses the fit's own covariance: the sandwich, the bootstrap's, or the posterior's. A sandwich's
    p-value allows for the number of clusters. Terms for the initial condition are not tested.

    Examples
    --------
    >>> bc.mundlak_test(model.fit_ml()).df
    1
    """
    structure, draws = fitted_of(fit).problem.structure, fitted_of(fit).draws
    if not structure.heterogeneity.standardised:
        raise BayesCREError("A Sieve carries dependence of its own beside these terms. Test the default model's fit.")
    names = {name for part in structure.design.parts.values() for name in part.correlated}
    rows = {equation.prefix + name for equation in structure.form.equations for name in names}
    places = [j for j, row in enumerate(structure.parameters.reported) if row.name in rows]
    if not places:
        raise BayesCREError(
            "The model has no correlated terms to test. Fit with correlated='mundlak' and a time-varying regressor."
        )
    statistic, df, left, p_value = wald_test(draws, structure.parameters.coordinates(draws.points)[:, places])
    method = f"robust Wald, F with {left:,.0f} denominator df" if np.isfinite(left) else "Wald, chi-squared"
    return HypothesisTest(f"Mundlak test of {listing(sorted(names))}", statistic, p_value, df, method, *_VERDICTS)
