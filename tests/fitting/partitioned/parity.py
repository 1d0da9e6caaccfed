"""Setting a partitioned fit beside the same fit in memory."""

import re

import numpy as np
import pytest

from bayescre.errors import held_warnings
from tests.panels import cre


def fitted(formula, data, *arguments, method=lambda model: model.fit_ml(), **options):
    """The fit, and all the warnings. The row that one names as an example depends on the partitions' order."""
    with held_warnings() as held:
        fit = method(cre(formula, data, *arguments, **options))
    return fit, [(type(warning), re.sub(r" \(first: .*?\)", "", str(warning))) for warning in held]


def assert_same_table(found, expected, tolerance=1e-3):
    """Within that share of a standard error. The intervals hold the degrees of freedom."""
    assert list(found.index) == list(expected.index)
    for column in ("estimate", "se", "lower", "upper"):
        scale = np.maximum(expected["se"], (expected[column] - expected["estimate"]).abs() * (column != "se"))
        assert (found[column] / scale).tolist() == pytest.approx((expected[column] / scale).tolist(), abs=tolerance)


def assert_same_fit(formula, data, parts, *arguments, tolerance=1e-3, **options):
    """Gives the partitioned fit, and its warnings as one text."""
    (whole, expected), (fit, warnings) = (fitted(formula, x, *arguments, **options) for x in (data, parts))
    assert (fit.n_units, fit.n_obs) == (whole.n_units, whole.n_obs)
    assert warnings == expected
    assert fit.warnings == whole.warnings
    assert fit._fitted.loglik == pytest.approx(whole._fitted.loglik, abs=1e-3)
    assert_same_table(fit.summary(), whole.summary(), tolerance)
    assert_same_table(fit.ape(), whole.ape(), tolerance)
    assert repr(whole).splitlines()[2].partition(";")[2] == repr(fit).splitlines()[2].partition(";")[2] != ""
    return fit, " ".join(text for _, text in warnings)
