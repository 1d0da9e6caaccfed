"""Estimators that the papers set beside their own, and that nobody should use on real data."""

import numpy as np
from scipy import optimize, special, stats


def penalised_fixed_effects(x, y, penalty=True):
    """A fixed-effects probit with the penalty of Bester and Hansen (2009), from arrays as (unit, period).

    Each unit's log-likelihood loses half the sum of its effect's squared scores over minus the sum of their
    derivatives. Gives the coefficient, which units' outcomes change, and those units' effects.
    """
    changes = np.ptp(y, axis=1) > 0
    x, sign = x[changes], 2.0 * y[changes] - 1

    def heights(slope, effects):
        z = sign * (slope * x + effects[:, None])
        logs = special.log_ndtr(z)
        score = np.exp(-z * z / 2 - logs) / np.sqrt(2 * np.pi)
        return logs.sum(axis=1) - penalty * (score**2).sum(axis=1) / (score * (score + z)).sum(axis=1) / 2

    def best_effects(slope, step=1e-3):
        effects = -slope * x.mean(axis=1)
        for _ in range(50):  # Newton's method, for all the units at once
            below, here, above = (heights(slope, effects + shift) for shift in (-step, 0, step))
            move = np.clip(step * (above - below) / 2 / np.maximum(2 * here - above - below, 1e-12), -0.5, 0.5)
            effects = effects + move
            if np.abs(move).max() < 1e-6:
                break
        return effects

    slope = optimize.minimize_scalar(lambda b: -heights(b, best_effects(b)).sum(), bounds=(-5, 5), method="bounded").x
    return slope, changes, best_effects(slope)


def kernel_density(effects, covariates, grid, point):
    """The effect's density given the covariates, from the effects themselves.

    The kernel is normal, and each variable has the bandwidth of Silverman's rule, 1.06 sd N^(-1/5).
    """
    width = 1.06 * len(effects) ** -0.2
    weights = special.softmax(-0.5 * np.sum(((covariates - point) / (width * covariates.std(axis=0))) ** 2, axis=1))
    return stats.norm.pdf(grid[:, None], effects, width * effects.std()) @ weights
