"""Choosing the degree of a Sieve."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from bayescre.analysis.parameters import parameter_count
from bayescre.errors import BayesCREError, held_warnings
from bayescre.heterogeneity import Sieve
from bayescre.hypotheses.comparison import compare
from bayescre.models.base import Model, problem_of
from bayescre.results.fit import fitted_of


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
    scores = compare(fits).rename(index=int).loc[degrees].drop(columns=["p", "unreliable"])
    table = pd.DataFrame(
        {
            "loglik": [x.loglik for x in fits.values()],
            "parameters": [parameter_count(fitted_of(x)) for x in fits.values()],
        },
        pd.Index(degrees, name="degree"),
    ).join(scores)
    chosen = table.index[table["elpd_diff"] >= -table["dse"]][0]
    return table.assign(chosen=table.index == chosen, warnings=[" ".join(x.warnings) for x in fits.values()])
