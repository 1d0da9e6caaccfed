"""Is the unit effect related to the regressors?"""

from __future__ import annotations

import numpy as np
from scipy import stats

from bayescre.errors import BayesCREError, listing
from bayescre.hypotheses.result import HypothesisTest
from bayescre.results.fit import Fit, require_fit


def mundlak_test(fit: Fit) -> HypothesisTest:
    """A Wald test that the coefficients of the Mundlak or Chamberlain terms are all zero.

    It uses the fit's own covariance: the sandwich, the bootstrap's, or the posterior's. Terms for the
    initial condition are not tested.

    Examples
    --------
    >>> bc.mundlak_test(model.fit_ml())  # doctest: +SKIP
    """
    structure = require_fit(fit)._structure
    names = {name for part in structure.design.parts.values() for name in part.correlated}
    places = [j for j, row in enumerate(structure.parameters.reported) if row.name.removeprefix("selection: ") in names]
    if not places:
        raise BayesCREError(
            "The model has no correlated terms to test. Fit with correlated='mundlak' and a time-varying regressor."
        )
    estimate, covariance = fit._draws.moments(structure.parameters.coordinates(fit._draws.points)[:, places])
    errors = np.sqrt(np.diag(covariance))
    inverse = np.linalg.pinv(covariance / np.outer(errors, errors), rcond=1e-10, hermitian=True)
    statistic, df = float((estimate / errors) @ inverse @ (estimate / errors)), int(np.linalg.matrix_rank(inverse))
    return HypothesisTest(
        f"Mundlak test of {listing(sorted(names))}",
        statistic,
        float(stats.chi2.sf(statistic, df)),
        df,
        "Wald, chi-squared",
        "The unit effect is related to the regressors: keep the correlated terms. Plain random effects would be "
        "biased.",
        "There is no evidence that the unit effect is related to the regressors. Keeping the terms costs only "
        "precision.",
    )
