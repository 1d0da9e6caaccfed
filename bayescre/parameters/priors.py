"""Prior distributions. They carry PyMC's names and arguments, and are plain data."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bayescre.errors import BayesCREError, listing, unknown

_Density = Callable[..., tuple[float, float]]


def _normal(x: float, mu: float, sigma: float) -> tuple[float, float]:
    z = (x - mu) / sigma
    return -0.5 * z * z - math.log(sigma * math.sqrt(2 * math.pi)), -z / sigma


def _student(x: float, nu: float, mu: float, sigma: float) -> tuple[float, float]:
    z = (x - mu) / sigma
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(sigma * math.sqrt(nu * math.pi))
    return constant - (nu + 1) / 2 * math.log1p(z * z / nu), -(nu + 1) * z / (sigma * (nu + z * z))


def _log_gamma(x: float, alpha: float, beta: float) -> tuple[float, float]:
    scaled = beta * math.exp(min(x, 300.0))
    return alpha * (x + math.log(beta)) - scaled - math.lgamma(alpha), alpha - scaled


def _log_inverse_gamma(x: float, alpha: float, beta: float) -> tuple[float, float]:
    value, slope = _log_gamma(-x, alpha, beta)
    return value, -slope


def _log_half(density: _Density, x: float, **arguments: float) -> tuple[float, float]:
    size = math.exp(min(x, 300.0))
    value, slope = density(size, mu=0.0, **arguments)
    return value + math.log(2) + x, slope * size + 1


@dataclass(frozen=True)
class _Kind:
    arguments: dict[str, float | None]  # with their defaults
    density: _Density  # log density and slope; of the logarithm, for a positive quantity
    positive: bool = False
    centre: Callable[..., float] = lambda mu, **_: mu


_KINDS = {
    "Normal": _Kind({"mu": 0.0, "sigma": 1.0}, _normal),
    "StudentT": _Kind({"nu": None, "mu": 0.0, "sigma": 1.0}, _student),
    "Cauchy": _Kind({"alpha": None, "beta": None}, lambda x, a, b: _student(x, 1, a, b), False, lambda alpha, beta: alpha),
    "LogNormal": _Kind({"mu": 0.0, "sigma": 1.0}, _normal, True),
    "HalfNormal": _Kind({"sigma": 1.0}, lambda x, s: _log_half(_normal, x, sigma=s), True, lambda sigma: math.log(sigma / 3)),
    "HalfStudentT": _Kind(
        {"nu": None, "sigma": 1.0}, lambda x, n, s: _log_half(_student, x, nu=n, sigma=s), True,
        lambda nu, sigma: math.log(sigma / 3),
    ),
    "HalfCauchy": _Kind(
        {"beta": None}, lambda x, b: _log_half(_student, x, nu=1, sigma=b), True, lambda beta: math.log(beta / 3)
    ),
    "Exponential": _Kind({"lam": 1.0}, lambda x, lam: _log_gamma(x, 1, lam), True, lambda lam: -math.log(lam)),
    "Gamma": _Kind({"alpha": None, "beta": None}, _log_gamma, True, lambda alpha, beta: math.log(alpha / beta)),
    "InverseGamma": _Kind(
        {"alpha": None, "beta": None}, _log_inverse_gamma, True, lambda alpha, beta: math.log(beta / alpha)
    ),
}  # fmt: skip


class Prior:
    """A prior for one parameter, named and parameterised as in PyMC.

    Parameters
    ----------
    distribution : str
        For a coefficient: ``"Normal"``, ``"StudentT"`` or ``"Cauchy"``. For a positive parameter:
        ``"HalfNormal"``, ``"HalfStudentT"``, ``"HalfCauchy"``, ``"Exponential"``, ``"Gamma"``,
        ``"InverseGamma"`` or ``"LogNormal"``.
    **arguments : float
        The distribution's arguments, on the scale on which the parameter is reported.

    Examples
    --------
    >>> import bayescre as bc
    >>> bc.Prior("Normal", mu=0, sigma=0.5)
    Normal(mu=0, sigma=0.5)
    """

    def __init__(self, distribution: str, **arguments: float) -> None:
        if distribution not in _KINDS:
            raise unknown("supported prior distribution", distribution, _KINDS)
        expected = _KINDS[distribution].arguments
        given = expected | arguments
        if given.keys() != expected.keys() or None in given.values():
            raise BayesCREError(
                f"A {distribution} prior takes {listing(expected)}, but got {listing(arguments) or 'none'}."
            )
        self.distribution = distribution
        self.arguments = {name: float(value) for name, value in given.items() if value is not None}
        for name, value in self.arguments.items():
            location = name == "mu" or (distribution, name) == ("Cauchy", "alpha")
            if not math.isfinite(value) or not (location or value > 0):
                need = "finite" if location else "positive and finite"
                raise BayesCREError(f"{name} of a {distribution} prior must be {need}, not {value:g}.")

    @property
    def positive(self) -> bool:
        """Whether the parameter is positive. Its free coordinate is then its logarithm."""
        return _KINDS[self.distribution].positive

    @property
    def _centre(self) -> float:
        return _KINDS[self.distribution].centre(**self.arguments)

    def _log_density(self, coordinate: float) -> tuple[float, float]:
        return _KINDS[self.distribution].density(coordinate, *self.arguments.values())

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{name}={value:.3g}' for name, value in self.arguments.items())})"


def as_prior(name: str, value: Any) -> Prior:
    """A Prior, from itself or from an unnamed PyMC distribution such as ``pm.Normal.dist(0, 1)``."""
    if isinstance(value, Prior):
        return value
    node = getattr(value, "owner", None)
    if node is None or not hasattr(node.op, "dist_params"):
        raise BayesCREError(
            f"The prior for {name!r} is {value!r}. Give bc.Prior('Normal', mu=0, sigma=1) or pm.Normal.dist(0, 1)."
        )
    spelt = str(node.op.name).replace("_", "").lower().replace("invgamma", "inversegamma")
    kind = {kind.lower(): kind for kind in _KINDS} | {"t": "StudentT"}
    if spelt not in kind:
        raise unknown(f"supported prior (for {name!r}) called", node.op.name, _KINDS)
    arrays = [parameter.eval() for parameter in node.op.dist_params(node)]
    if any(array.size != 1 for array in arrays):
        raise BayesCREError(f"The prior for {name!r} has vector arguments. Give one prior per parameter.")
    numbers, names = [array.item() for array in arrays], list(_KINDS[kind[spelt]].arguments)
    if spelt in ("exponential", "gamma"):  # PyMC stores a scale, and takes a rate
        numbers[-1] = 1 / numbers[-1]
    return Prior(kind[spelt], **dict(zip(names, numbers[-len(names) :])))
