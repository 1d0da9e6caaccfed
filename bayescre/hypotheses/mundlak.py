"""Is the unit effect related to the regressors?"""

from __future__ import annotations

import numpy as np
from scipy import stats

from bayescre.errors import BayesCREError, listing
from bayescre.hypotheses.result import HypothesisTest
from bayescre.results.fit import Fit, fitted_of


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
    names = {name for part in structure.design.parts.values() for name in part.correlated}
    places = [j for j, row in enumerate(structure.parameters.reported) if row.name.removeprefix("selection: ") in names]
    if not places:
        raise BayesCREError(
            "The model has no correlated terms to test. Fit with correlated='mundlak' and a time-varying regressor."
        )
    values = structure.parameters.coordinates(draws.points)[:, places]
    estimate, covariance = draws.moments(values)
    errors = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    kept = variances > 1e-10 * variances.max()
    contrasts = axes[:, kept] / np.sqrt(variances[kept]) / errors[:, None]
    statistic, df = float(np.sum((estimate @ contrasts) ** 2)), int(kept.sum())
    p_value, method = float(stats.chi2.sf(statistic, df)), "Wald, chi-squared"
    if np.isfinite(freedom := draws.freedom(values @ contrasts)).all():  # Hotelling's T-squared
        left = max(stats.hmean(freedom) - df + 1, 1.0)
        p_value = float(stats.f.sf(statistic / df * left / (left + df - 1), df, left))
        method = f"robust Wald, F with {left:,.0f} denominator df"
    return HypothesisTest(
        f"Mundlak test of {listing(sorted(names))}",
        statistic,
        p_value,
        df,
        method,
        "The unit effect is related to the regressors: keep the correlated terms. Plain random effects would be "
        "biased.",
        "There is no evidence that the unit effect is related to the regressors. Keeping the terms costs only "
        "precision.",
    )
