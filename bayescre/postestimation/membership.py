"""Who belongs to which latent group, and what predicts it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import entr

from bayescre.arrays import Array
from bayescre.data.columns import as_frame, get_column
from bayescre.design.formulas import MEMBERSHIP
from bayescre.design.newdata import new_rows
from bayescre.design.newdata_types import fitted_ids
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError, DataWarning, count, warn
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.postestimation.prediction.prediction import needed_variables
from bayescre.specification.structure import Structure
from bayescre.specification.summary import mean_shares


def _groups(structure: Structure) -> pd.Index:
    if (len(structure.components) == 1 or not structure.heterogeneity.labelled) and not structure.parameters.groups:
        raise BayesCREError("The model has no groups. Use bc.LatentGroups, or heterogeneity=bc.Mixture(2).")
    return pd.RangeIndex(1, len(structure.components) + 1, name="group")


def _covariates(structure: Structure) -> list[Variable]:
    design = structure.design
    part = design.parts.get(MEMBERSHIP) or design.parts.get("weights")
    placed = ((p.block.uses[j], column) for p in design.placements for j, column in p.targets.items())
    return list(dict.fromkeys(v for uses, column in placed if part and column in part.columns for v in uses))


def _posterior(likelihood: Likelihood, thetas: Array) -> Array:
    return np.transpose(sum(likelihood.units(theta, SAMPLING_RULE).shares for theta in thetas)) / len(thetas)


def probabilities(likelihood: Likelihood, thetas: Array, newdata: Any) -> pd.DataFrame:
    """Each unit's probability of each group, averaged over ``thetas``: by Bayes' rule if it has outcomes."""
    structure, columns = likelihood.structure, _groups(likelihood.structure)
    design = structure.design
    if newdata is None:
        return pd.DataFrame(_posterior(likelihood, thetas), design.sample.ids, columns)
    frame, unit = as_frame(newdata).reset_index(drop=True), design.sample.index.unit
    given, frame[unit] = get_column(frame, unit), fitted_ids(design, frame)
    target = new_rows(design, frame, _covariates(structure))
    chances = np.transpose(sum(np.exp(structure.on(target.design).log_shares(theta)) for theta in thetas)) / len(thetas)
    if (known := target.fitted >= 0).any():
        chances[known] = _posterior(likelihood, thetas)[target.fitted[known]]
    table = pd.DataFrame(chances, target.design.sample.ids, columns)
    outcome = [str(leaf.source) for leaf in design.formulas.outcome.leaves()]
    if set(outcome) <= set(frame.columns):
        observed = frame.dropna(subset=outcome)
        observed = observed[observed.groupby(unit, sort=False)[outcome[0]].transform("size") > design.sample.depth]
        if len(observed) and (history := new_rows(design, observed, needed_variables(design)).history()[0]):
            table.loc[history.sample.ids] = _posterior(Likelihood(structure.on(history)), thetas)
    ids = frame[unit].dropna().drop_duplicates()
    if lacking := len(ids) - len(table):
        warn(f"{count(lacking, 'unit')} of newdata lack a membership covariate, and are NaN.", DataWarning)
    return table.reindex(pd.Index(ids, tupleize_cols=False)).set_axis(pd.Index(given[ids.index], name=unit))


def classify(chances: pd.DataFrame) -> pd.DataFrame:
    """Each unit's modal group, with the entropy -sum(p log p) / log(groups) of its probabilities."""
    entropy = entr(chances).sum(axis=1) / np.log(max(chances.shape[1], 2))
    return pd.DataFrame({"group": chances.idxmax(axis=1), "probability": chances.max(axis=1), "entropy": entropy})


def shares(structure: Structure, thetas: Array) -> tuple[Array, pd.Index]:
    groups = _groups(structure)
    return mean_shares(structure, thetas), groups


def effects(structure: Structure, thetas: Array) -> tuple[Array, pd.Index]:
    """Each covariate's average partial effect on each group's probability, as (draw, row), and the rows' labels."""
    design, groups, covariates = structure.design, _groups(structure), _covariates(structure)
    if not covariates:
        raise BayesCREError("Membership has no covariates. Fit with membership='~ w'.")

    def average(variable: Variable, value: Any) -> Array:
        units = design.units_at({variable: value})
        totals = np.array([np.exp(structure.log_shares(theta, units)) @ design.weights for theta in thetas])
        return totals / design.weights.sum()

    rows = {}
    for variable in covariates:
        observed = design.values[variable.key].iloc[design.sample.starts[:-1]]
        levels = design.contrasted(variable) or []
        for level in levels[1:]:
            name = variable.name if len(levels) == 2 else f"{variable.name}[{level}]"
            rows[name] = average(variable, level) - average(variable, levels[0])
        if not levels:
            x, step = observed.to_numpy(float), 1e-5 * observed.std()
            rows[variable.name] = (average(variable, x + step) - average(variable, x - step)) / (2 * step)
    return np.hstack(list(rows.values())), pd.MultiIndex.from_product([list(rows), groups], names=["variable", "group"])
