"""The functions that let one plain formula run on NumPy arrays and on PyTensor graphs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array: TypeAlias = NDArray[Any]
Tensor: TypeAlias = Any  # a NumPy array or a PyTensor variable
_Function: TypeAlias = Callable[..., Tensor]


@dataclass(frozen=True)
class Ops:
    exp: _Function
    log: _Function
    expm1: _Function
    log1p: _Function
    cos: _Function
    where: _Function
    softplus: _Function
    gammaln: _Function
    log_ndtr: _Function
    logsumexp: _Function
    stack: _Function
    polynomial: _Function  # at x, with the coefficients in rising order along their last axis

    def log_normal(self, x: Tensor, mean: Tensor, log_sd: Tensor) -> Tensor:
        return -0.5 * ((x - mean) * self.exp(-log_sd)) ** 2 - log_sd - 0.5 * np.log(2 * np.pi)


def _logsumexp(x: Array, axis: int) -> Array:
    """Several times quicker than SciPy's, which allows for weights and signs."""
    top = np.nan_to_num(np.max(x, axis=axis, keepdims=True), posinf=0.0, neginf=0.0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(x - top).sum(axis=axis)) + top.squeeze(axis)


def _polynomial(x: Array, coefficients: Array) -> Array:
    return np.asarray(np.polynomial.polynomial.polyval(x, np.moveaxis(coefficients, -1, 0), tensor=False))


NUMPY = Ops(
    np.exp, np.log, np.expm1, np.log1p, np.cos, np.where,
    lambda x: np.logaddexp(0.0, x), special.gammaln, special.log_ndtr, _logsumexp, np.stack, _polynomial,
)  # fmt: skip


def upper_root(matrix: Array) -> Array:
    """The upper triangular R with R'R = matrix'matrix."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


@cache
def pytensor_ops() -> Ops:
    import pytensor.tensor as pt
    from pymc.distributions.dist_math import normal_lcdf

    def logsumexp(x: Tensor, axis: int) -> Tensor:
        top = x.max(axis=axis, keepdims=True)
        return pt.log(pt.exp(x - top).sum(axis=axis)) + top.squeeze(axis)

    def polynomial(x: Tensor, coefficients: Tensor) -> Tensor:
        """By powers, since PyTensor cannot evaluate the gradient of a long chain of Horner's steps."""
        powers = pt.as_tensor(x)[..., None] ** pt.arange(1, coefficients.shape[-1])
        return coefficients[..., 0] + (powers * coefficients[..., 1:]).sum(axis=-1)

    return Ops(
        pt.exp, pt.log, pt.expm1, pt.log1p, pt.cos, pt.where,
        pt.softplus, pt.gammaln, lambda z: normal_lcdf(0.0, 1.0, z), logsumexp, pt.stack, polynomial,
    )  # fmt: skip
