"""Effects in a model with dropout: for everyone beside the stayers, and at other loadings of the unit effect."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescre.errors import BayesCREError, ConvergenceWarning, held_warnings, listing, require_choice, warn
from bayescre.fitting.fitted import ML, Fitted
from bayescre.fitting.point import fit_point
from bayescre.fitting.problem import multistart
from bayescre.postestimation.effects.partial_effects import PartialEffects, StructuralFunction
from bayescre.postestimation.effects.uncertainty import estimate
from bayescre.postestimation.simulation import draw_states
from bayescre.specification.equations.dropout import LOADING, Hazard, hazard_of
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Structure

_AMONG = {"everyone": "population", "stayers": "unit"}


def beside_the_stayers(fitted: Fitted, prob: float, **options: Any) -> pd.DataFrame:
    if not hazard_of(fitted.problem.structure):
        raise BayesCREError("dropout_effects() is for a model with dropout=bc.Dropout(...). Add that, or use ape().")
    tables = {name: estimate(fitted, PartialEffects(kind=kind, **options)).table(prob) for name, kind in _AMONG.items()}
    table = pd.concat(tables, names=["among"])
    interleaved = np.arange(len(table)).reshape(2, -1).T.ravel()
    return table.iloc[interleaved].reorder_levels([*range(1, table.index.nlevels), 0])


def _at_loading(structure: Structure, loading: float) -> Structure:
    """An estimated loading keeps its place in theta, where it no longer reaches the likelihood."""
    parameters, fixed = copy(structure.parameters), Predictor.fixed(loading)
    parameters.keep_priors(LOADING)
    components = [
        replace(own, further=[replace(x, loading=fixed) if isinstance(x, Hazard) else x for x in own.further])
        for own in structure.components
    ]
    return replace(structure, parameters=parameters, components=components)


def _refitted(fitted: Fitted, loading: float) -> Fitted:
    """By ML if the fit was, and otherwise by MAP, with the fit's kind of standard errors."""
    structure, start = _at_loading(fitted.problem.structure, loading), fitted.mode.theta
    problem = replace(fitted.problem, structure=structure, search=partial(multistart, start=start), weaknesses=None)
    with held_warnings():  # the fit has given its own
        rng, cov = np.random.default_rng(0), "sandwich" if fitted.method == ML else None
        found = fit_point(problem, fitted.method != ML, cov, fitted.cluster, rng, 1, 0, fitted.cores, False)
        return replace(found.robust(fitted.cluster), unconditional=True) if fitted.unconditional else found


def _effects(fitted: Fitted, prob: float) -> pd.DataFrame:
    structure = fitted.problem.structure
    quantity = "score" if structure.family.ordered else "mean"
    tables = [estimate(fitted, StructuralFunction(quantity=quantity)).table(prob).set_axis(["mean outcome"])]
    if structure.design.regressors:
        tables.insert(0, estimate(fitted, PartialEffects(quantity=quantity)).table(prob).rename("ape({})".format))
    return pd.concat(tables).rename_axis("quantity")


def over_loadings(fitted: Fitted, chosen: Mapping[str, ArrayLike] | None, prob: float) -> pd.DataFrame:
    """By default one sd of the unit effect moves the hazard's index by up to 1 either way."""
    structure = fitted.problem.structure
    if not structure.heterogeneity.has_effect:
        raise BayesCREError("A pooled model has no unit effect to load on dropout, so there is no loading to vary.")
    for name in chosen or {}:
        require_choice("assumption called", name, ["loading"])
    effects = draw_states(structure, np.tile(fitted.mode.theta, (20, 1)), np.random.default_rng(0)).effect
    reach = float(f"{1 / effects.std():.1g}")
    loadings = np.atleast_1d(np.asarray(chosen["loading"], float)) if chosen else reach * np.arange(-4, 5) / 4
    if not (len(loadings) and np.isfinite(loadings).all()):
        raise BayesCREError("Give some finite loadings, as in sensitivity({'loading': [-0.1, 0, 0.1]}).")

    def verdicts(table: pd.DataFrame) -> pd.Series:
        return np.sign(table["lower"]) + np.sign(table["upper"])

    baseline, fits = verdicts(_effects(fitted, prob)), {x: _refitted(fitted, x) for x in loadings.round(12).tolist()}
    if stalled := [loading for loading, fit in fits.items() if not fit.mode.converged]:
        warn(f"The search stopped short of a maximum at the loading {listing(stalled)}.", ConvergenceWarning)
    tables = {}
    for loading, fit in fits.items():
        table = _effects(fit, prob)
        tables[loading] = table.assign(flips=verdicts(table) != baseline, loglik=fit.loglik)
    return pd.concat(tables, names=["loading"])
