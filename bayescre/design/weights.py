"""Each unit's weight in the likelihood: how many units it stands for, times its sampling weight."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.formulas import Specification
from bayescre.design.parsing.expressions import Variable
from bayescre.design.sample import Sample
from bayescre.errors import BayesCREError, DataWarning, count, warn

WHY_NOT_BY_ROW = (
    "A unit's rows share its effect, so its likelihood is not a product that could be weighted row by row. Model the "
    "attrition with dropout=bc.Dropout(...), fit a pooled model with heterogeneity='none', or give each unit its "
    "first-period or longitudinal weight."
)


def unit_weights(
    sample: Sample, values: pd.DataFrame, specification: Specification
) -> tuple[Array, Array, Array | None]:
    """The frequencies, and the whole weights. Sampling weights are scaled to a mean of 1, so the two sum alike.

    Where they change within units, a unit's is their mean, and the third result is each row's over that.
    """
    if specification.weights is not None and specification.weights == specification.sampling_weights:
        raise BayesCREError(
            f"{specification.weights!r} is both weights= and sampling_weights=. Keep the first if it counts identical "
            "units, and the second if it comes from a survey."
        )
    remedy = "Frequencies count whole units. Pass weights that change by wave as sampling_weights=."
    frequencies, name, relative = (
        _column(sample, values, specification.weights, remedy),
        specification.sampling_weights,
        None,
    )
    if name is not None and specification.weights_by_row and sample.varies_within(values[Variable(name).key]).any():
        by_row = _not_negative(values[Variable(name).key].to_numpy(float), name, "row")
        sampling = sample.unit_means(by_row)
        relative = by_row / sampling[sample.unit_of_row]
    else:
        sampling = _column(sample, values, name, WHY_NOT_BY_ROW)
    if len(fractions := frequencies[~np.isclose(frequencies, frequencies.round(), rtol=1e-6, atol=0)]):
        warn(
            f"weights= counts identical units, but {specification.weights!r} is not a whole number for "
            f"{count(len(fractions), 'unit')}, such as {fractions[0]:.4g}. If these are survey weights, the errors "
            "will be wrong: pass them as sampling_weights=.",
            DataWarning,
        )
    sampling = sampling / sampling.max()
    return frequencies, frequencies * sampling / np.average(sampling, weights=frequencies), relative


def _column(sample: Sample, values: pd.DataFrame, name: str | None, remedy: str) -> Array:
    if name is None:
        return np.ones(len(sample.lengths))
    return _not_negative(sample.per_unit(values[Variable(name).key], name, remedy).to_numpy(float), name, "unit")


def _not_negative(weights: Array, name: str, noun: str) -> Array:
    if (weights < 0).any():
        raise BayesCREError(
            f"The weights in {name!r} are negative for {count((weights < 0).sum(), noun)}, for example "
            f"{weights.min():g}. Correct them, or set them to zero to leave those {noun}s out."
        )
    return weights
