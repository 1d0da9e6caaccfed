"""How far the posterior moves when the prior or the likelihood is raised to a power: Kallioinen et al. (2024)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.pymc_versions import smoothed_log_weights
from bayescre.specification.parameters.priors import log_prior
from bayescre.specification.parameters.records import Kind, in_group
from bayescre.specification.parameters.table import Parameters
from bayescre.specification.summary import summary_index, summary_values

_POWERS = (1 / 1.01, 1.01)
_THRESHOLD = 0.05


def log_priors(parameters: Parameters, thetas: Array) -> dict[str, Array]:
    """By block of parameters. Each has its own density, and not that of its free coordinate, such as a logarithm."""
    table, logs = parameters.prior_table(parameters.free).tolist(), {}
    thetas = parameters.as_stated(thetas)
    for free in map(parameters.stated, parameters.free):
        (*form, constant), x = table[free.start], thetas[..., free.positions]
        own = np.reshape([log_prior(value, *form)[0] for value in x.ravel().tolist()], x.shape)
        name = in_group(free.group, free.declared) if free.kind is Kind.COEFFICIENTS else free.name
        logs[name] = (own + constant - free.prior.log_jacobian(x)).sum(axis=-1)
    return logs


def prior_sensitivity(likelihood: Likelihood, thetas: Array) -> pd.DataFrame:
    """Power-scaling sensitivity of each row of the summary, by importance weights p(theta)^(power - 1).

    p is the prior or the likelihood. ArviZ measures how far each marginal posterior moves with the log of the power.
    """
    from arviz_stats.base import array_stats

    context = likelihood.context(SAMPLING_RULE)
    logs = {
        "prior": np.sum(list(log_priors(likelihood.structure.parameters, thetas).values()), axis=0),
        "likelihood": np.array([likelihood.evaluate(theta, context)[0] for theta in thetas]),
    }
    values, columns = summary_values(likelihood.structure, thetas), {}
    for name, log in logs.items():
        lower, upper = (np.exp(smoothed_log_weights((power - 1) * log)[0])[None] for power in _POWERS)
        columns[name] = [float(array_stats.power_scale_sense(x[None], lower, upper, *_POWERS)) for x in values.values()]
    table = pd.DataFrame(columns, index=summary_index(likelihood.structure, values))
    sensitive = table >= _THRESHOLD
    cases = [sensitive.all(axis=1), sensitive["prior"]]
    return table.assign(diagnosis=np.select(cases, ["prior and data both matter", "the prior dominates"], "fine"))
