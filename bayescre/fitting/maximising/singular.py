"""Whether maximum likelihood has left the covariance of a unit's effects singular, and which effect to drop."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import NUMPY, Array
from bayescre.design.formulas import SLOPES
from bayescre.specification.effects import factors_of
from bayescre.specification.structure import Structure

_NEGLIGIBLE = 0.02  # of an effect's own sd, or of the index's typical sd if the effect is smaller than a tenth of that


def singular_warnings(structure: Structure, theta: Array) -> list[str]:
    """Of the first slope that adds nothing to the intercept and the slopes before it, in any latent group."""
    design, unit = structure.design, structure.design.units.mean(axis=0, keepdims=True)
    for g, component in enumerate(structure.components if structure.parameters.groups else [structure.form]):
        if not (slopes := [slope for slope in component.regressor_slopes if slope.random]):
            return []
        factors = factors_of(NUMPY, slopes, lambda predictor: structure.unit_values(predictor, theta, unit)[0])
        lines = np.array([[factors.own, *factors.shared], *([0.0, *line] for line in factors.slopes)])
        lines[1:] *= np.abs(np.diag(design.parts[SLOPES].root))[1:, None] / structure.family.effect_scale(design)
        left, sizes = np.abs(np.diag(np.linalg.qr(lines.T, mode="r")))[1:], np.linalg.norm(lines, axis=1)[1:]
        for j in np.flatnonzero(left < _NEGLIGIBLE * np.maximum(sizes, 0.1)):
            where = f" in group {g + 1}" * bool(structure.parameters.groups)
            others = "the intercept" + " and the slopes before it" * bool(j)
            how = "does not vary over units" if sizes[j] < 0.1 * _NEGLIGIBLE else f"is all but fixed by {others}"
            return [
                f"The covariance of the unit effects is singular{where}: the slope of {slopes[j].name!r} {how}. Drop "
                f"{slopes[j].name!r} from slopes=, or use fit() or fit_map(), where the prior keeps it inside."
            ]
    return []
