"""Windows whose conditioning values lie far out. The likelihood is conditional on those, so they can be left out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescre.data.columns import is_factor
from bayescre.design.formulas import FENCED, Formulas
from bayescre.design.parsing.expressions import Variable
from bayescre.design.sample import Loss, Sample
from bayescre.errors import BayesCREError

_FENCE = 4.0  # interquartile ranges beyond the quartiles: six sds of a normal


def within_fences(sample: Sample, formulas: Formulas) -> Sample:
    """Judged by the lag that is the FENCED formula, its next value, and their difference."""
    (expression,) = formulas.terms[FENCED].expressions
    lag = expression.bare or Variable(expression)
    both = [sample.values(x, formulas.context) for x in (lag, replace(lag, shift=lag.shift - 1))]
    if any(map(is_factor, both)):
        raise BayesCREError("The proxy holds categories, but must be continuous. See bc.discrete_three_period.")
    values = np.array([*both, both[1].astype(float) - both[0].astype(float)], float)
    low, high = np.quantile(values, [0.25, 0.75], axis=1, keepdims=True)
    far = ((np.abs(values - (low + high) / 2) > (_FENCE + 0.5) * (high - low)) & (high > low)).any(axis=0)
    if not far.any():
        return sample
    reason = "the proxy, its lag or their difference is extreme (extremes='keep' keeps them)"
    emptied = len(np.setdiff1d(sample.owners[far], sample.owners[~far]))
    loss = Loss(int(far.sum()), reason, sample.index.describe_row(sample.rows[far][0]), units=emptied)
    return replace(sample.of_rows(~far), losses=(*sample.losses, loss))
