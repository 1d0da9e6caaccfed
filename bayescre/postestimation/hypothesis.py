"""Functions of the parameters and the average effects, and tests of them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from bayescre.arrays import Array
from bayescre.design.cells import label_text
from bayescre.errors import BayesCREError, unknown
from bayescre.fitting.draws import AdjustedDraws, Draws, PosteriorDraws
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation.effects.partial_effects import Estimand, PartialEffects
from bayescre.postestimation.effects.treated import TreatmentEffects
from bayescre.postestimation.effects.uncertainty import averages_and_lines
from bayescre.postestimation.hypothesis_parser import Hypothesis, parse, plain
from bayescre.postestimation.quantities import ExtraError, Quantity, evaluation_points, sampling_error
from bayescre.postestimation.ranges import Range
from bayescre.specification.summary import row_limits, summary_values


def wald_test(draws: Draws, values: Array) -> tuple[float, int, float, float]:
    """That all the quantities are zero: the statistic, its two degrees of freedom, and the p-value.

    W = b'V^- b is chi-squared on the rank q of V. Where V has finite degrees of freedom d, the harmonic mean over its
    axes, W (d - q + 1) / (d q) is F on q and d - q + 1, as for Hotelling's T-squared.
    """
    estimate, covariance = draws.moments(values)
    errors = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    kept = variances > 1e-10 * variances.max()
    contrasts = axes[:, kept] / np.sqrt(variances[kept]) / errors[:, None]
    statistic, df = float(np.sum((estimate @ contrasts) ** 2)), int(kept.sum())
    if not np.isfinite(freedom := draws.freedom(values @ contrasts)).all():
        return statistic, df, np.inf, float(stats.chi2.sf(statistic, df))
    left = max(stats.hmean(freedom) - df + 1, 1.0)  # Hotelling's T-squared
    return statistic, df, left, float(stats.f.sf(statistic / df * left / (left + df - 1), df, left))


def _named(fitted: Fitted, names: list[str]) -> tuple[Draws, dict[str, Array]]:
    """The values that some names stand for, and the draws that they go with."""
    structure, draws = fitted.problem.structure, fitted.draws
    regressors = [variable.name for variable in structure.design.regressors]
    asked = [x for x in regressors if any(re.match(rf"ape\({re.escape(plain(x))}[)\[]", plain(name)) for name in names)]
    estimands: list[Estimand] = [PartialEffects(variables=asked)] if asked else []
    if structure.design.cells:
        terms = {row.name for row in structure.parameters.reported}
        calls = (plain(name) for name in names if name not in terms and re.fullmatch(r"att(\(.+\))?", plain(name)))
        estimands += [TreatmentEffects(by=by) for by in {tuple(re.findall(r"[(,](\w+)=", x)): 0 for x in calls}]
    draws, rows = _with_effects(fitted, estimands) if estimands else (draws, summary_values(structure, draws.points))
    known = {plain(name): values for name, values in rows.items()}
    for name in (name for name in names if plain(name) not in known):
        raise unknown("parameter or effect called", name, [*rows, *(f"ape({x})" for x in regressors if x not in asked)])
    return draws, {name: rows[name] if name in rows else known[plain(name)] for name in names}


def _effect_names(estimand: Estimand, labels: pd.Index) -> list[str]:
    keys = [key if isinstance(key, tuple) else (key,) for key in labels]
    if not isinstance(estimand, TreatmentEffects):
        return [f"ape({own})" + "".join(f"[{x}]" for x in more) for own, *more in keys]
    settings = (", ".join(f"{name}={label_text(x)}" for name, x in zip(labels.names, key)) for key in keys)
    return [f"att({setting})" for setting in settings] if estimand.by else ["att"]


def _with_effects(fitted: Fitted, estimands: list[Estimand]) -> tuple[Draws, dict[str, Array]]:
    """The summary's rows and some average effects, with the uncertainty that their own tables give those."""
    structure, draws = fitted.problem.structure, fitted.draws.thinned()
    thetas = evaluation_points(draws)
    effects, lines = zip(*(averages_and_lines(fitted, one, thetas, fitted.unconditional) for one in estimands))
    rows, noise = summary_values(structure, thetas), None
    names = [*rows, *(name for one, own in zip(estimands, effects) for name in _effect_names(one, own.labels))]
    if fitted.unconditional:
        parts = sampling_error(fitted, np.hstack(lines))
        noise = ExtraError(*(np.pad(part, [(0, 0), (len(rows), 0)]) for part in parts if part is not None))
    limits = Range(*map(np.concatenate, zip(row_limits(structure), *(own.range for own in effects))))
    values = np.column_stack([*rows.values(), *(own.values for own in effects)])
    found = Quantity.of(draws, values, pd.Index(names), limits, noise)
    return found.draws, dict(zip(names, found.values.T))


def hypotheses(fitted: Fitted, texts: str | Sequence[str], prob: float) -> pd.DataFrame:
    """The table of ``fit.hypothesis``: each one's estimate and test and, for a list, their joint test."""
    if not isinstance(texts, str | list | tuple) or not len(texts):
        raise BayesCREError(f"Give a hypothesis such as 'x - z > 0', or a list of them, not {texts!r}.")
    rows = summary_values(fitted.problem.structure, fitted.draws.points[:1])
    claims = [parse(text, rows) for text in ([texts] if isinstance(texts, str) else texts)]
    names = [name for claim in claims for name in claim.names]
    draws, known = _named(fitted, names)
    values = np.column_stack([_checked(claim, claim.values(known)) for claim in claims])
    table = draws.table(values, pd.Index([claim.text for claim in claims], name="hypothesis"), prob)
    sides = np.array([np.nan if claim.direction is None else claim.direction for claim in claims])
    posterior, signed = isinstance(draws, PosteriorDraws | AdjustedDraws), values * np.where(sides < 0, -1, 1)
    chances, one_sided = draws.chance_positive(signed), np.abs(sides) == 1
    tests = pd.DataFrame(np.nan, range(len(claims) + 1), ["probability", "statistic", "df", "p_value"])
    for j in np.flatnonzero(one_sided):
        tests.loc[j, "probability" if posterior else "p_value"] = chances[j] if posterior else 1 - chances[j]
    identified = table["se"].notna().to_numpy()
    for j in np.flatnonzero((sides == 0) & identified):
        tests.loc[j, "p_value"] = wald_test(draws, values[:, [j]])[-1]
    if one_sided.all() and posterior:
        together = np.mean((draws.simulated(signed) > 0).all(axis=1))
        tests.loc[len(claims), "probability"] = min(together, chances.min())
    elif one_sided.all():  # the intersection-union test
        tests.loc[len(claims), "p_value"] = 1 - chances.min()
    elif not one_sided.any() and identified.all() and not isinstance(texts, str):
        statistic, df, _, p_value = wald_test(draws, values)
        tests.loc[len(claims), ["statistic", "df", "p_value"]] = statistic, df, p_value
    if isinstance(texts, str) or 0 < one_sided.sum() < len(claims):
        tests = tests.iloc[:-1]
    else:
        table = pd.concat([table, table.iloc[:1].set_axis(["joint"]) * np.nan]).rename_axis("hypothesis")
    return table.assign(**{name: x.to_numpy() for name, x in tests.items() if x.notna().any()})


def _checked(claim: Hypothesis, values: Array) -> Array:
    if not np.isfinite(values).all():
        raise BayesCREError(
            f"{claim.text!r} is not a finite number for all plausible values of the parameters, as the log of a "
            "negative number is not. Restate it, for example as a difference."
        )
    if np.ptp(values) == 0:
        raise BayesCREError(f"{claim.text!r} is {values[0]:g} whatever the parameters are. Check its names and signs.")
    return values
