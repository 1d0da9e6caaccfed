"""The tensor-product Fourier sieves of Shiu and Hu (2013, section 4.1) and Hu and Shiu (2013, section 4.1).

Each density is a normal times a squared cosine series, whose coefficients are cosine series in some arguments. An
argument is a Predictor, so it can be an index with free weights. The shape values are the three arguments, and then the
tensor of coefficients, with the last argument's term changing fastest.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayescre.arrays import NUMPY, Array, Ops, Tensor, pytensor_ops, upper_root
from bayescre.errors import BayesCREError, require_count
from bayescre.specification.effects import Effect
from bayescre.specification.heterogeneity.base import SHAPE, Heterogeneity
from bayescre.specification.heterogeneity.fourier import Fourier, cosines
from bayescre.specification.heterogeneity.series import MAX_ORDER
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.records import Kind
from bayescre.specification.parameters.table import Parameters

ARGUMENTS = 3
_MOST_COVARIATE_TERMS = 4
_PRIOR = Prior("Normal", sigma=0.3)
# The error's cosines are spread over this many times its scale. Narrower ones level off too soon to lengthen a tail,
# and fit a skewed error by a shoulder at zero and a peak elsewhere, which escapes the mode condition.
ERROR_WIDTH = 2.0
_SHRINK = 0.5  # the prior's sd falls by this factor with each step up in a covariate's series


@dataclass(frozen=True)
class TensorSieve(Heterogeneity):
    """The papers' own densities for ``ThreePeriod`` and ``TwoPeriod``, whose whole shape changes with the covariates.

    The unobservable's density depends on a single index of the covariates, on that index a period before, and on the
    lagged outcome. In ``ThreePeriod`` the proxy's error also changes shape with the proxy and with the unobservable,
    and its mode is zero. The index is estimated with the other parameters.

    Parameters
    ----------
    terms : int
        The length of the cosine series in the unobservable, and of that in the proxy's error. It counts the constant.
    covariate_terms : int
        The length of each other series, from 1 to 4. The defaults give the papers' 5 x 2 x 2 x 2 and 5 x 2 x 2.

    Examples
    --------
    >>> heterogeneity = bc.TensorSieve(terms=5, covariate_terms=2)
    """

    name: ClassVar[str] = "tensor_sieve"
    hard_to_sample: ClassVar[bool] = True
    standardised: ClassVar[bool] = False
    terms: int = 5
    covariate_terms: int = 2

    def __post_init__(self) -> None:
        require_count("terms", self.terms, least=3, most=MAX_ORDER + 1)
        require_count("covariate_terms", self.covariate_terms, most=_MOST_COVARIATE_TERMS)

    @cached_property
    def _series(self) -> Fourier:
        return Fourier(self.terms - 1)

    @cached_property
    def error_basis(self) -> Array:
        """The triangular matrix that makes the error's cosines orthonormal under the normal."""
        z, step = np.linspace(-12, 12, 961, retstep=True)
        masses = step * np.exp(NUMPY.log_normal(z, 0.0, 0.0))
        root = upper_root(np.transpose(cosines(NUMPY, z / ERROR_WIDTH, self.terms) * np.sqrt(masses)))
        return np.linalg.inv(root * np.sign(np.diag(root))[:, None]).T

    def describe(self) -> str:
        return f"a tensor-product Fourier sieve, with {self.terms} terms by {self.covariate_terms} for each covariate"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        raise BayesCREError(
            "A TensorSieve is for bc.ThreePeriod and bc.TwoPeriod. Use bc.Fourier(shape=...) or, in bc.CRE, bc.Sieve."
        )

    def unobservable_shape(
        self, parameters: Parameters, arguments: Sequence[Predictor], binary: bool, at_zero: Predictor | None
    ) -> tuple[Predictor, ...]:
        """The ``arguments`` are the index, its lag and the lagged outcome, of which any may be empty.

        Where ``at_zero`` indicates a censored lag, those windows get coefficients of their own, as in Hu and Shiu.
        """
        lengths = [self.covariate_terms if x.terms else 1 for x in arguments]
        lengths[-1] = min(lengths[-1], 2) if binary else lengths[-1]
        directions = np.eye(self.terms - 1)
        tensor = self._tensor(parameters, SHAPE, directions, lengths)
        if at_zero:
            own = self._tensor(parameters, "shape_at_zero", _SHRINK * directions, [*lengths[:-1], 1])
            tensor = [x + at_zero.scaled_by(change) for x, change in zip(tensor, own)]
        return *arguments, *tensor

    def error_coefficients(self, parameters: Parameters) -> list[Predictor]:
        """Those of the proxy's error, by the proxy and then the unobservable.

        The density's slope at zero is linear in them, as that of cosine j is proportional to j sin(j pi / 2). The mode
        condition (assumption 3.5) sets it to zero, so the first coefficient follows from the others.
        """
        orders = np.arange(self.terms)
        slopes = self.error_basis @ (orders * np.sin(orders * math.pi / 2)) * (orders % 2)
        directions = np.column_stack([-slopes[2:] / slopes[1], np.eye(self.terms - 2)])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return self._tensor(parameters, "proxy_shape", directions, [self.covariate_terms] * 2)

    def _tensor(self, parameters: Parameters, name: str, directions: Array, lengths: Sequence[int]) -> list[Predictor]:
        """A free parameter for each line of ``directions`` in each cell within ``lengths``. Other cells are empty."""
        keys = list(itertools.product(range(len(directions)), itertools.product(*map(range, lengths))))
        labels = [", ".join(map(str, (line + 1, *cell))) for line, cell in keys]
        free = dict(zip(keys, parameters.vector(name, labels, _PRIOR, penalty=True, kind=Kind.SHAPE)))
        parameters.defaults[name] += ", halved for each step up in a covariate's series"
        return [
            Predictor.total(
                free[line, cell] * (weight * _SHRINK ** sum(cell))
                for line, weight in enumerate(weights)
                if weight and (line, cell) in free
            )
            for weights in directions.T
            for cell in itertools.product(range(self.covariate_terms), repeat=len(lengths))
        ]

    def weights(self, ops: Ops, arguments: Sequence[Tensor], tensor: Tensor) -> Tensor:
        """The coefficients of the main series at the ``arguments``, along the last axis. The first is 1."""
        bases = [cosines(ops, x, self.covariate_terms) for x in arguments]
        products = ops.stack([math.prod(factors) for factors in itertools.product(*bases)], axis=-1)
        cells = self.covariate_terms ** len(arguments)
        sums = [(tensor[..., j * cells : (j + 1) * cells] * products).sum(axis=-1) for j in range(self.terms - 1)]
        return ops.stack([1 + 0 * sums[0], *sums], axis=-1)

    def log_error_density(self, ops: Ops, z: Tensor, weights: Tensor) -> Tensor:
        basis = ops.stack(cosines(ops, z / ERROR_WIDTH, self.terms), axis=-1) @ self.error_basis.T
        return _log_series(ops, z, basis, weights)

    def _own_weights(self, ops: Ops, shape: Tensor) -> Tensor:
        return self.weights(ops, [shape[..., j] for j in range(ARGUMENTS)], shape[..., ARGUMENTS:])

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        return _log_series(ops, v, ops.stack(cosines(ops, v, self.terms), axis=-1), self._own_weights(ops, shape))

    def own_moments(self, shape: Tensor) -> tuple[Tensor, Tensor]:
        ops = NUMPY if isinstance(shape, np.ndarray) else pytensor_ops()
        return self._series.raw_moments(ops, self._own_weights(ops, shape))

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        mean, sd = self.own_moments(shape)
        return mean + sd * self._series.draw(rng, self._own_weights(NUMPY, shape))


def _log_series(ops: Ops, z: Tensor, basis: Tensor, weights: Tensor) -> Tensor:
    """The log of phi(z) times the squared series, over its integral. The ``basis`` at z is orthonormal."""
    return ops.log((weights * basis).sum(axis=-1) ** 2 / (weights**2).sum(axis=-1)) + ops.log_normal(z, 0.0, 0.0)
