"""Distributions of the unit effect. Each file holds the statistics of one."""

from __future__ import annotations

from collections.abc import Callable

from bayescre.errors import require_choice
from bayescre.specification.heterogeneity.base import Heterogeneity
from bayescre.specification.heterogeneity.flexible import Flexible
from bayescre.specification.heterogeneity.fourier import Fourier
from bayescre.specification.heterogeneity.hermite import Hermite
from bayescre.specification.heterogeneity.mixture import MassPoints, Mixture
from bayescre.specification.heterogeneity.normal import Normal
from bayescre.specification.heterogeneity.pooled import Pooled
from bayescre.specification.heterogeneity.sieve import Sieve
from bayescre.specification.heterogeneity.tensor_sieve import TensorSieve

DISTRIBUTIONS: dict[str, Callable[[], Heterogeneity]] = {
    kind.name: kind for kind in (Flexible, Normal, Pooled, Hermite, Fourier, Mixture, MassPoints, Sieve, TensorSieve)
}


def as_heterogeneity(heterogeneity: str | Heterogeneity) -> Heterogeneity:
    if isinstance(heterogeneity, Flexible) and heterogeneity.roughness == 0:
        return Normal(heterogeneity.scale)
    if isinstance(heterogeneity, Heterogeneity):
        return heterogeneity
    require_choice("heterogeneity", heterogeneity, DISTRIBUTIONS)
    return DISTRIBUTIONS[heterogeneity]()
