"""A proxy whose error has the tensor-product sieve of Shiu and Hu (2013, section 4.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.specification.equations.proxy import Proxy
from bayescre.specification.heterogeneity.tensor_sieve import TensorSieve
from bayescre.specification.structure import Structure

# The error's inputs, which follow the residual and the log scale. The unobservable's argument is ORIGIN + SLOPE u.
PROXY_ARGUMENT, ORIGIN, SLOPE, SURPRISE, TENSOR = range(5)
_ERRORS, _NEAR = np.linspace(-3, 3, 61), 0.25  # in units of the error's scale


@dataclass(frozen=True, kw_only=True)
class SieveProxy(Proxy):
    """After the tensor come the roots, whose summed squares are the variance of the SURPRISE; and then zeros.

    The tensor itself keeps the error's mode at zero, so ``level`` asks for no further shift.
    """

    sieve: TensorSieve

    def described(self, structure: Structure, lines: list[str]) -> list[str]:
        return [
            *super().described(structure, lines),
            "v's distribution changes with the proxy, its lag and any lagged outcome, and e's with the proxy and u",
            "proxy: sigma and the slopes in u are those of the normal factors that the series multiply",
        ]

    def log_conditional(self, ops: Ops, structure: Structure, theta: Tensor, u: Tensor) -> Tensor:
        residual, log_error = (structure.unit_values(predictor, theta) for predictor in self.predictors[:2])
        weights = self._weights(ops, structure, theta, u)
        return self.sieve.log_error_density(ops, (residual - u) * ops.exp(-log_error), weights) - log_error

    def share_peaking_elsewhere(self, structure: Structure, theta: Array) -> float:
        """The share of windows whose error is likeliest away from zero, if u is at the centre of its normal factor.

        The tensor only makes the density level at zero, which does not make that its highest peak.
        """
        u = structure.unit_values(structure.form.effect.location, theta)
        weights = self._weights(NUMPY, structure, theta, u)
        peaks = _ERRORS[self.sieve.log_error_density(NUMPY, _ERRORS[:, None], weights).argmax(axis=0)]
        return float(np.average(np.abs(peaks) > _NEAR, weights=structure.design.weights))

    def _weights(self, ops: Ops, structure: Structure, theta: Tensor, u: Tensor) -> Tensor:
        inputs = [structure.unit_values(predictor, theta) for predictor in self.predictors[2:]]
        arguments = inputs[PROXY_ARGUMENT], inputs[ORIGIN] + inputs[SLOPE] * u
        return self.sieve.weights(ops, arguments, ops.stack(inputs[TENSOR:], axis=-1))

    def log_marginal(self, ops: Ops, structure: Structure, theta: Tensor, units: Array | None) -> Tensor:
        """For an index with free weights, the log density of its terms' changes given the index's, up to a constant.

        Without it, each set of weights would explain different data, and the best would be those of least variance.
        The changes are taken as jointly normal about their regression on u's terms. Their joint density is free of the
        weights, so this is minus the log density of the index's own residual, the SURPRISE. For one term it is zero.
        """
        inputs = [structure.unit_values(predictor, theta, units) for predictor in self.predictors[2:]]
        first_root = TENSOR + (self.sieve.terms - 1) * self.sieve.covariate_terms**2
        variance = sum(root**2 for root in inputs[first_root:])
        return 0.5 * (ops.log(variance) + inputs[SURPRISE] ** 2 / variance)
