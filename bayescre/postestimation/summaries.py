"""Other views of the summary: its covariance, ratios, the intraclass correlation and information criteria."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from bayescre.arrays import Array
from bayescre.errors import BayesCREError, IdentificationWarning, warn
from bayescre.fitting.draws import Draws
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation.checks.loo import Folds, newton_step_loo
from bayescre.specification.structure import Structure
from bayescre.specification.summary import own_parameters, summary_index, summary_values


def summary_rows(structure: Structure, thetas: Array) -> tuple[Array, pd.Index]:
    values = summary_values(structure, thetas)
    return np.column_stack(list(values.values())), summary_index(structure, values)


def covariance(structure: Structure, draws: Draws) -> pd.DataFrame:
    values, index = summary_rows(structure, draws.points)
    known = np.where(draws.table(values, index, 0.95)["se"].notna(), 1.0, np.nan)
    return pd.DataFrame(draws.reported.moments(values)[1] * np.outer(known, known), index, index)


def exponentiated(structure: Structure, draws: Draws, table: pd.DataFrame, prob: float) -> pd.DataFrame:
    """The summary ``table`` with the coefficients as ratios. The rest of its rows stay."""
    family, (values, index) = structure.family, summary_rows(structure, draws.points)
    vectors = {row.name: row.vector for row in structure.parameters.reported}
    names = index.get_level_values("term")
    kinds = [
        "odds ratio" if x.startswith("membership: ") and x not in vectors else family.ratio(vectors.get(x))
        for x in names
    ]
    if family.ratio("beta") is None:
        warn(
            f"The exponential of a {family.name}'s coefficient is not an odds ratio or any other. Report ape(), or fit "
            "a logit.",
            IdentificationWarning,
        )
        kinds = ["exponential" if vectors.get(name) == "beta" else kind for name, kind in zip(names, kinds)]
    chosen = np.array([kind is not None for kind in kinds])
    ratios = draws.table_through(np.exp, values[:, chosen], index[chosen], prob)
    table = table.assign(scale=[kind or "" for kind in kinds])
    table.loc[chosen, list(ratios.columns)] = ratios.to_numpy()
    return table


def intraclass(structure: Structure, draws: Draws, prob: float) -> pd.DataFrame:
    """The intraclass correlation var(c) / (var(c) + var(error)), with its interval formed on the logit scale."""
    if not structure.heterogeneity.has_effect:
        raise BayesCREError("A pooled model has no unit effect, and so no intraclass correlation. Give it one.")
    groups, log_odds = range(len(structure.parameters.groups)), []
    for own in own_parameters(structure, draws.points):
        sd = own["sigma_unit"] * structure.form.effect.loading.at(draws.points)
        cluster, error = own.get("sigma_cluster", 0.0) ** 2, structure.family.error_variance(own, structure.design)
        log_odds.append(np.log((sd**2 + cluster) / error))
        if structure.design.nesting:
            log_odds.append(np.log(cluster / (sd**2 + error)))
    names = ["icc", "icc_cluster"][: len(log_odds)]
    index = pd.Index([g + 1 for g in groups], name="group") if groups else pd.Index(names, name="quantity")
    return draws.table_through(special.expit, np.column_stack(log_odds), index, prob)


def parameter_count(fitted: Fitted) -> float:
    """The effective number of parameters, k - trace(P H^-1), for a penalty's precision P and the curvature H.

    Where the likelihood is not a true one, the count is the trace of Varin and Vidoni (2005) and Lumley and Scott
    (2015).
    """
    structure, mode = fitted.problem.structure, fitted.mode
    if structure.design.always_robust or structure.design.shares_windows:
        return newton_step_loo(fitted.problem.likelihood, mode, Folds.of(structure.design)).p
    held = [position for free in structure.parameters.free if free.penalty for position in free.positions]
    shrinkage = structure.parameters.precision[held] @ (mode.root[held] ** 2).sum(axis=1)
    return structure.parameters.size - min(float(shrinkage), len(held))


def sample_size(structure: Structure) -> float:
    """The rows in the likelihood, with their frequencies."""
    return float(structure.design.frequencies @ (structure.design.sample.lengths + structure.leading_rows))
