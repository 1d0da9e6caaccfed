"""The integral over a normal effect in a linear model, which needs no nodes."""

from __future__ import annotations

from types import ModuleType

from bayescre.families.protocol import Posterior
from bayescre.heterogeneity import protocol as unit
from bayescre.likelihood.layout import LOCATION, LOG_SCALE
from bayescre.likelihood.quadrature import Batch, Integral, Rule
from bayescre.numerics.compiling import subroutine
from bayescre.numerics.lanes import splat
from bayescre.numerics.special import exp, log1p


@subroutine
def integrate_batch(family: ModuleType, density: ModuleType, batch: Batch, rule: Rule) -> Integral:
    shape, k, zero = batch.shape, batch.k, splat(0.0)
    core = family.collapse(batch.rows, batch.n, batch.family_options)
    point = density.outline(shape, k, batch.density_options).width == 0.0
    variance = zero if point else exp(2.0 * shape[unit.VALUE, k + LOG_SCALE])
    gap, kept = core.centre - shape[unit.VALUE, k + LOCATION], 1.0 / (1.0 + variance * core.precision)
    pull = core.precision * kept * gap
    posterior = Posterior(shape[unit.VALUE, k + LOCATION] + variance * pull, variance * kept, zero)
    family.gradient(batch.rows, batch.n, core, posterior, batch.family_options)
    shape[unit.GRADIENT, k + LOCATION] = pull
    shape[unit.GRADIENT, k + LOG_SCALE] = variance * (pull * pull - core.precision * kept)
    loglik = core.constant - 0.5 * (pull * gap + log1p(variance * core.precision))
    return Integral(loglik, posterior.mean, posterior.variance, zero, zero, zero, zero)
