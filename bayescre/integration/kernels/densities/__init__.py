"""The compiled pieces of the densities that have a shape."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescre.integration.kernels.densities import flexible, fourier, hermite, knots, tensor_sieve
from bayescre.specification import heterogeneity as plain
from bayescre.specification.heterogeneity import legacy
from bayescre.specification.heterogeneity.series import Series

_MODULES: dict[str, Any] = {
    plain.Flexible.name: flexible,
    plain.Hermite.name: hermite,
    plain.Fourier.name: fourier,
    plain.Sieve.name: hermite,
    plain.TensorSieve.name: tensor_sieve,
    legacy.Knots.name: knots,
    legacy.Loose.name: knots,
    legacy.ProxySeries.name: hermite,
}
_OPTIONAL = {"envelope", "limited"}  # which only the flexible density has


def density_plan(heterogeneity: plain.Heterogeneity, *pieces: str) -> dict[str, Any]:
    """The density's fields of a Plan, with the pieces that give its value, and those further ``pieces`` that it has."""
    fields: dict[str, Any] = {"continuous": heterogeneity.continuous}
    if (module := _MODULES.get(heterogeneity.name)) is None:
        return fields | {"knots": np.zeros(1), "knot_count": 1, "knot_sd": float(heterogeneity.continuous)}
    if module is knots:
        fields |= {"knots": module.KNOTS, "knot_count": len(module.KNOTS), "knot_sd": module.KNOT_SD}
    wanted = {"outline", "envelope", "ratio", *pieces} - (set() if module is flexible else _OPTIONAL)
    fields |= {f"density_{name}": getattr(module, name).address for name in wanted}
    if isinstance(heterogeneity, plain.TensorSieve):
        lengths = heterogeneity.terms, heterogeneity.covariate_terms
        return fields | {"density": np.append(lengths, heterogeneity.error_basis)}
    return fields | {"density": heterogeneity.moments.ravel() if isinstance(heterogeneity, Series | plain.Sieve) else 0}
