"""Panels with AR(1) errors, and their likelihood as a multivariate normal integral."""

import numpy as np
import pandas as pd
from scipy import special, stats


def serial_panel(family="probit", units=300, periods=6, ar1=0.6, lag=0.0, sigma_unit=0.8, volatility=0.0, seed=0):
    """With a lag, period 0 follows Heckman's equation: 0.2 + 0.6 x + 1.2 times the effect."""
    rng = np.random.default_rng(seed)
    x, error = rng.normal(size=(2, units, periods))
    x, effect, y = x + rng.normal(0, 0.5, (units, 1)), sigma_unit * rng.normal(size=units), np.zeros((units, periods))
    sigma = np.exp(volatility * rng.normal(size=units))
    for t in range(periods):
        if t:
            error[:, t] = ar1 * error[:, t - 1] + np.sqrt(1 - ar1**2) * error[:, t]
        index = -0.3 + 0.5 * x[:, t] + (lag or 0) * y[:, t - 1] + effect
        latent = (0.2 + 0.6 * x[:, 0] + 1.2 * effect if lag is not None and not t else index) + sigma * error[:, t]
        y[:, t] = {"probit": latent > 0, "tobit": np.maximum(latent, 0), "gaussian": latent}[family]
    ids, times = np.divmod(np.arange(y.size), periods)
    return pd.DataFrame({"id": ids, "t": times, "y": y.ravel(), "x": x.ravel()})


def log_orthant(mean, covariance, nodes=90):
    """log P(all above zero), by Genz's separation of variables on a product rule."""
    if not len(mean):
        return 0.0
    root, (x, w) = np.linalg.cholesky(covariance), np.polynomial.legendre.leggauss(nodes)
    logits = 2.2 * np.sinh(3.1 * x)
    u, w = special.expit(logits), w * 2.2 * 3.1 * np.cosh(3.1 * x) * special.expit(logits) * special.expit(-logits)
    shifts, weights = np.array([mean], float), np.ones(1)
    for t in range(len(mean)):
        chances = special.ndtr(shifts[:, t] / root[t, t])
        weights = weights * chances
        if t + 1 < len(mean):
            z = -special.ndtri(np.maximum(np.outer(chances, u), 1e-300)).ravel()
            shifts, weights = np.repeat(shifts, nodes, axis=0) + np.outer(z, root[:, t]), np.outer(weights, w).ravel()
    return np.log(weights.sum())


def log_latent_normal(y, sides, mean, covariance):
    """Of a normal that equals ``y`` where the side is 0, and lies above or below it where that is 1 or -1."""
    seen, total = sides == 0, 0.0
    gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, ~seen]).T
    if seen.any():
        total = stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(y[seen])
    signs, rest = sides[~seen], covariance[~seen][:, ~seen] - gain @ covariance[seen][:, ~seen]
    centre = mean[~seen] + gain @ (y - mean)[seen] - y[~seen]
    return total + log_orthant(signs * centre, np.outer(signs, signs) * rest)


def serial_loglik(data, family, values, limits=(0, np.inf)):
    """Each unit's, for y ~ x or y ~ lag(y) + x with a normal effect, from the summary's ``values``."""
    found = []
    for _, unit in data.groupby("id"):
        y, x, t = unit[["y", "x", "t"]].to_numpy(float).T
        mean = values["Intercept"] + values["x"] * x + values.get("lag(y)", 0) * np.roll(y, 1)
        loading, sigma = np.ones(len(y)), values.get("sigma", 1.0) * np.exp(values.get("log sigma: x", 0) * x)
        correlation = values.get("ar1", 0.0) ** np.abs(t[:, None] - t)
        if "initial: x" in values:
            mean[0], loading[0] = values["initial: Intercept"] + values["initial: x"] * x[0], values["initial: loading"]
            sigma[0] = values.get("initial: sigma", 1.0)
        if "initial: ar1" in values:
            correlation[0, 1:] = correlation[1:, 0] = values["initial: ar1"] * correlation[1, 1:]
        covariance = values["sigma_unit"] ** 2 * np.outer(loading, loading) + np.outer(sigma, sigma) * correlation
        sides = {"probit": 2 * y - 1, "tobit": 1.0 * (y >= limits[1]) - (y <= limits[0]), "gaussian": 0 * y}[family]
        found.append(log_latent_normal(y * (family != "probit"), sides, mean, covariance))
    return np.array(found)
