"""Each unit's log-likelihood by a dense integral, from SciPy's distributions."""

import numpy as np
from scipy import special, stats

from bayescre.arrays import NUMPY


def _binary(distribution, y, index):
    return np.where(y > 0, distribution.logcdf(index), distribution.logsf(index))


def _hurdle(family, y, predictors, c):
    index, log_sigma, log_own, loading, selection, selection_loading = predictors
    link = {"probit": stats.norm, "logit": stats.logistic}[family.link]
    total, up = _binary(link, y, selection + selection_loading * c).sum(axis=1), y > 0
    if not up.any():
        return total
    residuals = np.log(y[up]) - (index + loading * c)[:, up]
    if log_own[0] < -100:
        amounts = stats.norm.logpdf(residuals, scale=np.exp(log_sigma[up])).sum(axis=1)
    else:
        amounts = stats.multivariate_normal(cov=np.diag(np.exp(2 * log_sigma[up])) + np.exp(2 * log_own[0])).logpdf(
            residuals
        )
    return total + amounts - np.log(y[up]).sum()


def conditional_loglik(family, y, predictors, c):
    """log f(y | c) of one unit, for a column of values ``c``."""
    if family.name == "hurdle":
        return _hurdle(family, y, predictors, c)
    index, second = predictors[0] + c, np.exp(predictors[-1])
    if family.name == "tobit":
        low, high = family.bounds
        normal = stats.norm(index, second)
        return np.select([y <= low, y >= high], [normal.logcdf(y), normal.logsf(y)], normal.logpdf(y)).sum(axis=1)
    return {
        "probit": lambda: special.log_ndtr((2 * y - 1) * index),
        "logit": lambda: special.log_expit((2 * y - 1) * index),
        "cloglog": lambda: _binary(stats.gumbel_l, y, index),
        "poisson": lambda: stats.poisson.logpmf(y, np.exp(index)),
        "negbin": lambda: (
            stats.nbinom.logpmf(y, second, 0.5)
            + (y + second) * np.log(2)
            + y * special.log_expit(index - predictors[1])
            + second * special.log_expit(predictors[1] - index)
        ),
        "student_t": lambda: stats.t.logpdf(y, second, index, np.exp(predictors[1])),
        "gaussian": lambda: stats.norm.logpdf(y, index, second),
    }[family.name]().sum(axis=1)


def dense_integral(log_integrand, reach=200.0):
    """Zoom in on where the integrand lives until 1,200 points lie there."""
    v = np.linspace(-reach, reach, 1201)
    while True:
        with np.errstate(all="ignore"):
            values = np.nan_to_num(log_integrand(v), nan=-np.inf, neginf=-np.inf)
        alive = np.flatnonzero(values > values.max() - 30)
        if np.ptp(alive) > 900:
            return special.logsumexp(values) + np.log(v[1] - v[0])
        v = np.linspace(v[max(alive[0] - 1, 0)], v[min(alive[-1] + 1, len(v) - 1)], len(v))


def dense_loglik(structure, theta):
    design, size, heterogeneity = structure.design, structure.parameters.size, structure.heterogeneity
    by_row, starts = design.units[design.sample.unit_of_row], design.sample.starts
    result = structure.log_shares(theta)
    for line, component in zip(result, structure.components):
        predictors = np.array([p.evaluate(theta, size, by_row, design.rows) for p in component.predictors])
        effect = component.effect
        locations = structure.unit_values(effect.location, theta)
        scales = np.exp(structure.unit_values(effect.log_scale, theta))
        for i, shape in enumerate(structure.shape_values(effect, theta)):
            rows = slice(starts[i], starts[i + 1])

            def integrand(v, i=i, rows=rows, shape=shape, predictors=predictors, locations=locations, scales=scales):
                c = locations[i] + scales[i] * v[:, None]
                outcomes = conditional_loglik(structure.family, design.y[rows], predictors[:, rows], c)
                return outcomes + heterogeneity.log_density(NUMPY, v, shape)

            line[i] += dense_integral(integrand) if heterogeneity.continuous else integrand(np.zeros(1))[0]
    return special.logsumexp(result, axis=0)
