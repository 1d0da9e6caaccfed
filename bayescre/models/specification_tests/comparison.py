"""Ranking fits by how well they predict a unit that was left out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, count
from bayescre.integration.integrators import integrator_for
from bayescre.models.base import problem_of
from bayescre.models.results.fit import Fit, fitted_of, require_fit
from bayescre.models.results.tables import named_fits
from bayescre.postestimation.checks.loo import leave_one_out, standard_error


def _require_same_data(names: tuple[str, str], first: Fit, second: Fit, given_first: bool) -> None:
    structures, pair = [problem_of(fit).structure for fit in (first, second)], f"{names[0]!r} and {names[1]!r}"
    designs = [(structure if given_first else integrator_for(structure).structure).design for structure in structures]
    rows = [design.sample.index.ids[design.sample.index.units[design.sample.rows]] for design in designs]
    same = rows[0].equals(rows[1]) and np.allclose(designs[0].row_weights, designs[1].row_weights, rtol=1e-9, atol=0)
    if same and designs[0].sample.index.periods and designs[1].sample.index.periods:
        one, other = (design.sample for design in designs)
        same_ticks = np.array_equal(one.index.ticks[one.rows], other.index.ticks[other.rows])
        same = same_ticks or np.array_equal(one.periods, other.periods)  # the ticks differ under another step
    if not same:
        raise BayesCREError(
            f"{pair} do not cover the same rows and weights ({first.n_obs:,} and {second.n_obs:,} rows), so their "
            "scores cannot be compared. A lag costs each unit's first period: leave it out of the static model's "
            "data too."
        )
    if not np.array_equal(np.sort(designs[0].y), np.sort(designs[1].y)):
        raise BayesCREError(f"{pair} have different outcomes, so their densities cannot be compared. Use the same one.")
    if structures[0].family.quasi != structures[1].family.quasi:
        raise BayesCREError(f"Only one of {pair} has a true likelihood, so their scores differ in kind. Compare ape().")
    masses = [structure.family.point_masses(np.sort(design.y)) for structure, design in zip(structures, designs)]
    if differing := int(np.sum(masses[0] != masses[1])):
        raise BayesCREError(
            f"For {count(differing, 'outcome')}, one of {pair} gives a probability and the other a density, which has "
            "no such scale, so their scores cannot be ranked. Compare their ape() and their check() instead."
        )
    if bool(designs[0].leaving) != bool(designs[1].leaving):
        raise BayesCREError(
            f"Only one of {pair} has an equation for dropout, so they score different data. Give the other "
            "dropout=bc.Dropout(..., loading=0), which leaves its estimates as they are."
        )
    extras = [[type(equation) for equation in x.form.unit_equations] for x in structures]
    if extras[0] != extras[1]:
        raise BayesCREError(
            f"Only one of {pair} has a density for the first outcome or for a proxy, so they score different data. "
            "Compare models of one kind, or fit LatentGroups with initial='outcome'."
        )


def compare(fits: Any) -> pd.DataFrame:
    """Rank fits of the same rows by their leave-one-unit-out score, best first.

    The columns are ``elpd`` (higher is better) and its ``se``; ``elpd_diff``, zero for the best and negative
    for the rest, and its standard error ``dse``; ``p``, the effective number of parameters; and the number of
    ``unreliable`` units, whose Pareto k is above 0.7. A difference under twice its ``dse`` decides nothing.
    Beside a fit that takes the first outcomes as given, one with Heckman's equation is scored given them too.
    Beside a nested fit, all are scored by leaving out its clusters.

    Parameters
    ----------
    fits : dict or list of fits

    Examples
    --------
    >>> bc.compare({"Bayes": fit, "Laplace": model.fit_laplace()}).shape[0]
    2
    """
    fits = {name: require_fit(fit) for name, fit in named_fits(fits).items()}
    (first, fit), *others = fits.items()
    given_first = any(other.n_obs != fit.n_obs for _, other in others)
    for name, other in others:
        _require_same_data((first, name), fit, other, given_first)
    nestings = [x for fit in fits.values() if (x := problem_of(fit).structure.design.nesting)]
    nesting = next(iter(nestings), None)
    if any(not np.array_equal(x.codes, nestings[0].codes) for x in nestings):
        raise BayesCREError("The fits are nested in different clusters, so none can be left out of all. Compare bic.")
    found = {name: leave_one_out(fitted_of(fit), given_first, nesting) for name, fit in fits.items()}
    ranked = dict(sorted(found.items(), key=lambda pair: -pair[1].elpd))
    best, rows = next(iter(ranked.values())), []
    for loo in ranked.values():
        error = standard_error(loo.pointwise["elpd"] - best.pointwise["elpd"], best.pointwise)
        rows.append((loo.elpd, loo.se, loo.elpd - best.elpd, error, loo.p, loo.unreliable))
    return pd.DataFrame(rows, list(ranked), ["elpd", "se", "elpd_diff", "dse", "p", "unreliable"])
