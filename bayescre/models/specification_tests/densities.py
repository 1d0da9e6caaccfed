"""Comparing densities of the unit effect: the usual ones, or the degrees of a Sieve."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, held_warnings, listing
from bayescre.models.base import Model, problem_of
from bayescre.models.results.fit import fitted_of
from bayescre.models.results.methods import PointFit
from bayescre.models.specification_tests.comparison import compare
from bayescre.postestimation.summaries import parameter_count
from bayescre.specification.heterogeneity import Flexible, Mixture, Normal, Sieve


def select_degree(model: Model, degrees: Iterable[int] = (0, 1, 2, 3), seed: int = 0) -> pd.DataFrame:
    """Fit a model's ``bc.Sieve`` with each degree by MAP, and tabulate how well each does. Degree 0 is the normal.

    The columns are ``loglik``, the effective ``parameters``, those of ``bc.compare``, the text of any ``warnings``,
    and ``chosen``: the lowest degree whose leave-one-out score is within one standard error of the best.

    Examples
    --------
    >>> sieve = bc.Sieve(given="~ mean(union)")
    >>> table = bc.select_degree(bc.CRE("lwage ~ union", union, unit="nr", heterogeneity=sieve), range(3))
    >>> int(table["chosen"].sum())
    1
    """
    problem = problem_of(model)
    if not isinstance(sieve := problem.structure.heterogeneity, Sieve) or problem.recipe is None:
        raise BayesCREError("select_degree is for a bc.CRE with heterogeneity=bc.Sieve(given=...). Build one first.")
    if not isinstance(degrees, Iterable) or not (degrees := sorted(set(degrees))):
        raise BayesCREError("degrees must list those to try, as in range(4).")
    data, arguments, fits = problem.structure.design.sample.index.frame, dict(problem.recipe.arguments), {}
    with held_warnings():
        for degree in degrees:
            arguments["heterogeneity"] = replace(sieve, degree=degree) if degree else "normal"
            fits[degree] = Model(problem.recipe.build(data=data, **arguments)).fit_map(seed=seed)
    return _scored(fits, "degree")


def select_density(model: Model, seed: int = 0) -> pd.DataFrame:
    """Fit a ``CRE`` by MAP with a normal effect, the flexible default, and mixtures of two, three and four normals.

    The columns are ``loglik``, the effective ``parameters``, ``bic`` (lower is better; its sample size is the number of
    units), those of ``bc.compare``, the text of any ``warnings``, and ``chosen``: the first density whose
    leave-one-out score is within one standard error of the best. A model's own ``scale=`` is kept for the normal and
    the flexible density, and its ``shape=`` and ``roughness=`` for the flexible.

    Examples
    --------
    >>> bc.select_density(bc.CRE("lwage ~ union", union, unit="nr")).index.tolist()
    ['normal', 'flexible', 'Mixture(2)', 'Mixture(3)', 'Mixture(4)']
    """
    problem = problem_of(model)
    if problem.with_density is None or problem.structure.family.quasi:
        raise BayesCREError(
            "select_density is for a bc.CRE that has an intercept, and a family with a unit effect. For latent groups "
            "see bc.select_groups, and for other models bc.compare."
        )
    own = problem.structure.heterogeneity
    scale = own.formulas.get("scale")
    densities = {"normal": Normal(scale), "flexible": own if isinstance(own, Flexible) else Flexible(scale=scale)}
    densities |= {f"Mixture({components})": Mixture(components) for components in (2, 3, 4)}
    fits, notes = {}, []
    with held_warnings():
        for name, density in densities.items():
            structure = problem.with_density(density)
            fits[name] = Model(replace(problem, structure=structure, recipe=None)).fit_map(seed=seed)
            unused = [key for key in problem.structure.parameters.chosen if key not in structure.parameters.chosen]
            notes.append(f"It has no parameter for your prior on {listing(unused)}. " * bool(unused))
    table, design = _scored(fits, "density"), problem.structure.design
    bic = table["parameters"] * np.log(design.weights.sum()) - 2 * table["loglik"]
    table.insert(2, "bic", np.nan if design.surveyed else bic)
    return table.assign(warnings=(notes + table["warnings"]).str.strip())


def _scored(fits: Mapping[Any, PointFit], name: str) -> pd.DataFrame:
    """The fits come in rising order of complexity."""
    index = pd.Index(list(fits), name=name)
    table = compare(fits).loc[index.astype(str)].set_axis(index).drop(columns=["p", "unreliable"])
    table.insert(0, "loglik", [fit.loglik for fit in fits.values()])
    table.insert(1, "parameters", [parameter_count(fitted_of(fit)) for fit in fits.values()])
    chosen = table.index[table["elpd_diff"] >= -table["dse"]][0]
    return table.assign(chosen=table.index == chosen, warnings=[" ".join(x.warnings) for x in fits.values()])
