"""A prior on a correlation's own scale, as a density of the free coordinate behind it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.errors import BayesCREError
from bayescre.specification.parameters import priors
from bayescre.specification.parameters.priors import Prior


@dataclass(frozen=True)
class Link:
    """Takes a free coordinate to a correlation between ``least`` and 1, and back."""

    name: str
    code: int  # for log_prior
    least: float
    correlation: Callable[[Ops, Tensor], Tensor]
    coordinate: Callable[[Ops, Tensor], Tensor]

    def __reduce__(self) -> str:
        return self.name  # its functions cannot be pickled

    def interval_end(self, estimate: Array, end: Array) -> Array:
        """The ``end`` of an autocorrelation's Wald interval, formed instead on the scale on which it is estimated."""
        if self.least < 0:
            return np.tanh(np.arctanh(estimate) + (end - estimate) / (1 - estimate**2))
        with np.errstate(all="ignore"):
            return estimate ** np.exp((end - estimate) / (estimate * np.log(estimate)))


TANH = Link(
    "TANH",
    priors.THROUGH_TANH,
    -1.0,
    lambda ops, x: 1 - 2 / (1 + ops.exp(2 * x)),
    lambda ops, r: (ops.log1p(r) - ops.log1p(-r)) / 2,
)
SINE = Link(
    "SINE", priors.THROUGH_SINE, -1.0, lambda ops, x: x / (1 + x**2) ** 0.5, lambda ops, r: r / (1 - r**2) ** 0.5
)
DECAY = Link(
    "DECAY",
    priors.THROUGH_DECAY,
    0.0,
    lambda ops, x: ops.exp(-ops.exp(x)),
    lambda ops, r: ops.log(-ops.log(ops.where(r > 1e-300, r, 1e-300))),  # a fast decay rounds r to zero
)


def rules_out_negatives(prior: Prior) -> bool:
    return prior.distribution == "Beta" or prior.arguments.get("lower", -1.0) >= 0


class CorrelationPrior(Prior):
    """The prior ``given`` to the correlation ``name``, truncated to the range of its ``link``."""

    def __init__(self, name: str, given: Prior, link: Link) -> None:
        kind = "TruncatedNormal" if given.distribution == "Normal" else given.distribution
        lower, upper = given.arguments.get("lower", 0 if kind == "Beta" else -1), given.arguments.get("upper", 1)
        if not (given.bounded or given.distribution == "Normal") or lower > link.least or upper < 1:
            raise BayesCREError(
                f"The prior {given} does not suit {name!r}, a correlation that can lie anywhere from {link.least:g} to "
                f"1. Use a Normal, which is truncated to that range, {'a Beta, ' * (link.least == 0)}or a Uniform over "
                "all of it."
            )
        if abs(given.arguments.get("mu", 0.0)) > 1:
            raise BayesCREError(f"The prior {given} is centred beyond the range of {name!r}. Give a mu from -1 to 1.")
        super().__init__(kind, **given.arguments | ({} if kind == "Beta" else {"lower": link.least, "upper": 1.0}))
        self._link = link

    @property
    def _distribution(self) -> Any:
        from scipy import stats

        least, given = self._link.least, self.arguments
        if self.distribution == "TruncatedNormal":
            return stats.truncnorm(*(np.array([least, 1]) - given["mu"]) / given["sigma"], given["mu"], given["sigma"])
        return stats.beta(*given.values()) if self.distribution == "Beta" else stats.uniform(least, 1 - least)

    @cached_property
    def _row(self) -> tuple[float, ...]:
        form, shape, location, scale = self._form
        if self.distribution == "Beta":
            constant = -special.betaln(shape, scale)
        else:  # both are log_prior's density times a constant, which any point shows
            middle = float(self._distribution.median())
            constant = self._distribution.logpdf(middle) - priors.log_prior(middle, *self._form)[0]
        return form + self._link.code, shape, location, scale, float(constant)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        drawn = self._distribution.rvs(size, random_state=rng)
        return np.asarray(self.coordinate(NUMPY, np.clip(drawn, -1 + 1e-15, 1 - 1e-15)))

    def value(self, ops: Ops, x: Tensor) -> Tensor:
        return self._link.correlation(ops, x)

    def coordinate(self, ops: Ops, value: Tensor) -> Tensor:
        return self._link.coordinate(ops, value)

    def log_jacobian(self, x: Array) -> Array:
        return np.reshape([priors.log_prior(value, self._link.code, 0, 0, 1)[0] for value in x.flat], x.shape)
