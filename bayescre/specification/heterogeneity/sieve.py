"""Bester and Hansen's (2007, section 5) density: one squared polynomial in the effect and the covariates together."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.design.formulas import SLOPES, Request
from bayescre.design.parsing.terms import written_terms
from bayescre.errors import BayesCREError, require_count
from bayescre.specification.effects import Effect
from bayescre.specification.heterogeneity.base import Heterogeneity, log_scale
from bayescre.specification.heterogeneity.hermite import Hermite
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.records import Kind
from bayescre.specification.parameters.table import Parameters

MAX_DEGREE, _MOST_TERMS = 6, 150


@dataclass(frozen=True)
class Sieve(Heterogeneity):
    """A unit effect whose whole distribution bends with some unit-level terms: its mean, its spread and its shape.

    The density is a normal times the square of a polynomial in the effect and the ``given`` terms. ``Intercept`` and
    ``sigma_unit`` describe all the units together. ``bc.select_degree`` compares several degrees.

    Parameters
    ----------
    degree : int
        The polynomial's total degree, at most 6. With two terms, 1, 2 and 3 give 3, 9 and 19 coefficients.
    given : str
        A formula in unit-level terms, such as ``"~ mean(x)"``. Write a factor as ``C(z)``.

    Examples
    --------
    >>> heterogeneity = bc.Sieve(degree=2, given="~ mean(x)")
    """

    name: ClassVar[str] = "sieve"
    starts: ClassVar[int] = 6
    hard_to_sample: ClassVar[bool] = True
    standardised: ClassVar[bool] = False
    degree: int = 2
    given: str = "~ 1"

    def __post_init__(self) -> None:
        require_count("degree", self.degree, most=MAX_DEGREE)

    @property
    def _series(self) -> Hermite:
        return Hermite(self.degree)

    @property
    def moments(self) -> Array:
        """For the kernel, those that leave the density as it is, unstandardised."""
        return np.array([0 * np.eye(self.degree + 1), np.eye(self.degree + 1)])

    def requests(self) -> list[Request]:
        """For each degree, the monomials up to it. A power of a dummy repeats it, and is left out."""
        terms, monomials, requests = written_terms(self.given)[1], ["1"], [Request("sieve terms", self.given, "unit")]
        for degree in range(1, self.degree + 1):
            for chosen in itertools.combinations_with_replacement(terms, degree):
                powers = Counter(itertools.chain(*chosen)).items()
                if not any(x.startswith("C(") and power > 1 for x, power in powers):
                    monomials.append(":".join(x if n == 1 else f"I(center({x}) ** {n})" for x, n in powers))
                if len(monomials) > _MOST_TERMS:
                    raise BayesCREError(f"The sieve would have over {_MOST_TERMS} terms. Lower its degree, or given=.")
            requests.append(Request(f"sieve {degree}", f"~ {' + '.join(monomials)}", "unit", required=False))
        return requests

    def describe(self) -> str:
        return f"a squared polynomial of degree {self.degree} in the effect and {self.given.strip('~ ')}"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        """Its first terms imitate the normal's own mean and scale, so maximum likelihood keeps their prior."""
        if SLOPES in parameters.design.parts:
            raise BayesCREError("A Sieve is the density of one effect. With slopes=, use bc.Mixture(weights=...).")
        one, scale = Predictor.fixed(1.0), log_scale(parameters, spread)
        terms = {(power, "1"): one for power in range(1, self.degree + 1)}
        for power in range(self.degree):
            terms |= {(power, name): x for name, x in parameters.standardised(f"sieve {self.degree - power}").items()}
        labels = [f"{power}: {name}" for power, name in terms]
        free, shape = (
            parameters.vector("shape", labels, Prior("Normal", sigma=0.3), penalty=True, kind=Kind.SHAPE),
            [one],
        )
        shape += [Predictor()] * self.degree
        for ((power, _), term), coefficient in zip(terms.items(), free):
            shape[power] += term.scaled_by(coefficient)
        return [Effect(scale, tuple(shape))]

    def single_effect(self, parameters: Parameters, spread: float, owner: str) -> Effect:
        raise BayesCREError(f"A Sieve is for bc.CRE. {owner} takes bc.Hermite(shape=...) or bc.Flexible(shape=...).")

    def own_moments(self, shape: Tensor) -> tuple[Tensor, Tensor]:
        return self._series.raw_moments(NUMPY, shape)

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        mean, sd = self.own_moments(shape)
        return self._series.log_density(ops, (v - mean) / sd, shape) - ops.log(sd)

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        mean, sd = self.own_moments(shape)
        return mean + sd * self._series.draw(rng, shape)
