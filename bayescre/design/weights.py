"""Each unit's weight in the likelihood: how many units it stands for, times its sampling weight."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.formulas import Specification
from bayescre.design.parsing.expressions import Variable
from bayescre.design.sample import Sample
from bayescre.errors import BayesCREError, DataWarning, count, warn


def unit_weights(sample: Sample, values: pd.DataFrame, specification: Specification) -> tuple[Array, Array]:
    """The frequencies, and the whole weights. Sampling weights are scaled to a mean of 1, so the two sum alike."""
    if specification.weights is not None and specification.weights == specification.sampling_weights:
        raise BayesCREError(
            f"{specification.weights!r} is both weights= and sampling_weights=. Keep the first if it counts identical "
            "units, and the second if it comes from a survey."
        )
    frequencies, sampling = (
        _column(sample, values, name) for name in (specification.weights, specification.sampling_weights)
    )
    if len(fractions := frequencies[~np.isclose(frequencies, frequencies.round(), rtol=1e-6, atol=0)]):
        warn(
            f"weights= counts identical units, but {specification.weights!r} is not a whole number for "
            f"{count(len(fractions), 'unit')}, such as {fractions[0]:.4g}. If these are survey weights, the errors "
            "will be wrong: pass them as sampling_weights=.",
            DataWarning,
        )
    sampling = sampling / sampling.max()
    return frequencies, frequencies * sampling / np.average(sampling, weights=frequencies)


def _column(sample: Sample, values: pd.DataFrame, name: str | None) -> Array:
    if name is None:
        return np.ones(len(sample.lengths))
    remedy = "Weights apply to whole units: give each its first-period or longitudinal weight."
    weights = sample.per_unit(values[Variable(name).key], name, remedy).to_numpy(float)
    if (weights < 0).any():
        raise BayesCREError(
            f"The weights in {name!r} are negative for {count((weights < 0).sum(), 'unit')}, for example "
            f"{weights.min():g}. Correct them, or set them to zero to leave those units out."
        )
    return weights
