"""What a window model's fit has shown: its lag beside those of simpler models, and what its sieve leaves open."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescre.design.formulas import OUTCOME, PROXY
from bayescre.errors import BayesCREError, IdentificationWarning, held_warnings, require_choice, warn_of
from bayescre.fitting import flat_range
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.point import fit_point
from bayescre.fitting.problem import Problem
from bayescre.models.base import Model, problem_of
from bayescre.models.cre import CRE, cre_structure
from bayescre.models.results.fit import Fit, fitted_of
from bayescre.postestimation.effects.partial_effects import chosen_variables, partial_effects
from bayescre.specification.equations.sieve_proxy import SieveProxy
from bayescre.specification.heterogeneity import Pooled, TensorSieve
from bayescre.specification.parameters.predictor import Predictor
from bayescre.threads import on_cores

_DRAWS = 200
_ALIKE = 0.1  # a difference from the pooled effect, as a share of it, that is too small to matter
_MOST_ASTRAY = 0.25  # a share of the windows
_SAME_ERRORS = "pooled, same errors"
_POOLED = {"pooled": "the pooled model", _SAME_ERRORS: "a pooled model with the same density of errors"}
_SHARED = ("formula", "unit", "time", "weights", "sampling_weights", "offset", "step")


class WindowModel(Model):
    """A model of windows of periods. Each of its fits is set beside simpler models'."""

    def _run(self, cores: int | None, method: Callable[..., Fitted], *options: Any, priors: bool = True) -> Fitted:
        fitted = super()._run(cores, method, *options, priors=priors)
        with on_cores(cores):
            findings, doubts = _beside_simpler_models(fitted)
            doubts = _sieve_warnings(fitted) + _mode_warnings(fitted) + doubts
        return replace(fitted, findings=findings, warnings=[*fitted.warnings, *warn_of(doubts, IdentificationWarning)])


def compare_lags(fit: Fit, prob: float = 0.95) -> pd.DataFrame:
    """The average effect of the lagged outcome in a ``ThreePeriod`` or ``TwoPeriod`` fit, and in simpler models.

    The pooled model has the same windows and no unobservable, so it takes all persistence for state dependence. The CRE
    model has a normal effect, and is left out if no unit has three periods in a row. All are fitted at the posterior's
    mode, with errors clustered by unit. Effects are compared because a probit's coefficients have a different scale in
    each model.

    A flexible density gives ``TwoPeriod`` non-normal errors, which alone can move the effect. So its table also has the
    pooled model with that same density.

    Examples
    --------
    >>> bc.compare_lags(windows.fit_ml()).index.unique("model").tolist()
    ['Two-period', 'pooled', 'pooled, same errors']
    """
    fitted = _of_windows(fit)
    if not _lags(fitted):
        raise BayesCREError("The formula has no lag of the outcome, so there is no state dependence to compare.")
    with on_cores(fitted.cores):
        return _lag_effects(fitted, prob)


def flat_ranges(fit: Fit, terms: str | Sequence[str] | None = None) -> pd.DataFrame:
    """For a fit with a ``TensorSieve``: the values of each coefficient that fit the data as well as its estimate.

    The sieve's coefficients are freed from their prior. From ``lower`` to ``upper`` the profile log-likelihood is then
    no more than 1.92 below its value at the estimate. A longer sieve would widen the range, so it is a least range, and
    not a confidence interval.

    Parameters
    ----------
    terms : str or list of str, optional
        Rows of the summary. By default every regressor's, period dummies aside.

    Examples
    --------
    >>> data = bc.simulate.linear_dependence(units=200, seed=1).data
    >>> sieve = bc.TwoPeriod("y ~ lag(y) + x", data, **keys, heterogeneity=bc.TensorSieve(3)).fit_ml()
    >>> bc.flat_ranges(sieve, "x").columns.tolist()
    ['estimate', 'lower', 'upper']
    """
    fitted = _of_windows(fit)
    if not isinstance(fitted.problem.structure.heterogeneity, TensorSieve):
        raise BayesCREError("flat_ranges() is for heterogeneity=bc.TensorSieve(). For this fit, see fit.sensitivity().")
    chosen = _terms(fitted) if terms is None else [terms] if isinstance(terms, str) else list(terms)
    for term in chosen:
        require_choice("term of the formula called", term, fitted.problem.structure.design.parts[OUTCOME].names)
    with on_cores(fitted.cores):
        return flat_range.flat_ranges(fitted.problem.likelihood, fitted.mode, chosen)


def _of_windows(fit: Fit) -> Fitted:
    if not (fitted := fitted_of(fit)).problem.structure.design.sample.windows:
        raise BayesCREError(f"Expected a fit of bc.ThreePeriod or bc.TwoPeriod, not a {fitted.problem.title} one.")
    return fitted


def _lags(fitted: Fitted) -> list[str]:
    design = fitted.problem.structure.design
    return [variable.name for variable in design.regressors if design.formulas.is_lagged_outcome(variable)]


def _terms(fitted: Fitted) -> list[str]:
    """The outcome's terms in the regressors that have effects, with those in the lagged outcome first."""
    design = fitted.problem.structure.design
    wanted = set(chosen_variables(design, None)) if design.regressors else set()
    uses = {name: own for x in design.placements for name, own in zip(x.block.names, x.block.uses)}
    names = [name for name in design.parts[OUTCOME].names if wanted.intersection(uses.get(name, ()))]
    return sorted(names, key=lambda name: not any(map(design.formulas.is_lagged_outcome, uses[name])))


def _lag_effects(fitted: Fitted, prob: float) -> pd.DataFrame:
    tables = {}
    with held_warnings():  # those of a model that the user did not ask for would only confuse
        for name, own in {fitted.problem.title: fitted, **_simpler_fits(fitted)}.items():
            draws = own.draws.thinned(_DRAWS)
            tables[name] = draws.table(*partial_effects(own.problem.structure, draws.points, _lags(fitted)), prob)
    return pd.concat(tables, names=["model"]).swaplevel().sort_index(level=0, sort_remaining=False, kind="stable")


def _simpler_fits(fitted: Fitted) -> dict[str, Fitted]:
    """One that cannot be fitted, such as a CRE whose unit means repeat a regressor, is left out."""
    structure, design = fitted.problem.structure, fitted.problem.structure.design
    given = {name: getattr(design.formulas.specification, name) for name in _SHARED}

    def pooled() -> Problem:
        return Problem(cre_structure(design, structure.family, Pooled(), None))

    def same_errors() -> Problem | None:
        """With no terms in the unobservable's mean, it is just a part of the error."""
        effect = structure.form.effect
        if PROXY in design.parts or not effect.shape or isinstance(structure.heterogeneity, TensorSieve):
            return None
        component = replace(structure.form, effect=replace(effect, location=Predictor()))
        return Problem(replace(structure, components=[component]), start=fitted.mode.theta)

    def correlated() -> Problem | None:
        model = CRE(data=design.sample.index.frame, **given, family=structure.family, heterogeneity="normal")
        return problem_of(model) if model.n_obs > model.n_units else None

    fits = {}
    for name, make in {"pooled": pooled, _SAME_ERRORS: same_errors, "CRE": correlated}.items():
        try:
            if simpler := make():
                fits[name] = fit_point(simpler, True, "sandwich", None, np.random.default_rng(0), 1, 0, None, False)
        except BayesCREError:
            continue
    return {name: own for name, own in fits.items() if own.mode.converged}


def _beside_simpler_models(fitted: Fitted) -> tuple[list[str], list[str]]:
    """A line for each lag, and a warning if every lag's effect is practically a pooled model's."""
    if not _lags(fitted):
        return [], []
    table, title = _lag_effects(fitted, 0.95), fitted.problem.title
    estimates, errors = table["estimate"].unstack(), table["se"].unstack()[title]
    places = {title: "here", "pooled": "if pooled", _SAME_ERRORS: "if pooled with these errors", "CRE": "by CRE"}
    lines = [
        f"Average effect of {lag}: " + ", ".join(f"{row[name]:.3g} {places[name]}" for name in places if name in row)
        for lag, row in estimates.iterrows()
    ]
    lag, row = next(estimates.iterrows())
    cre = f" bc.CRE, which allows for them, gives {row['CRE']:.3g}." if "CRE" in row else ""
    doubts = [
        f"On state dependence this fit adds nothing to {label}: the average effect of {lag} is {row[title]:.3g} here "
        f"and {row[name]:.3g} there, which agree to within a tenth or one standard error. The pooled model takes any "
        f"lasting differences between units for state dependence.{cre} See bc.compare_lags(fit)."
        for name, label in _POOLED.items()
        if name in row
        and ((estimates[title] - estimates[name]).abs() <= np.fmax(_ALIKE * estimates[name].abs(), errors)).all()
    ]
    return lines, doubts[:1]


def _sieve_warnings(fitted: Fitted) -> list[str]:
    """Two periods never identify the coefficients under a sieve, and three do not if the proxy is weak."""
    structure, weaknesses = fitted.problem.structure, fitted.problem.weaknesses
    if not isinstance(structure.heterogeneity, TensorSieve) or not (terms := _terms(fitted)[:2]):
        return []
    if PROXY in structure.design.parts and not (weaknesses and weaknesses(structure, fitted.draws)):
        return []
    ranges = flat_range.flat_ranges(fitted.problem.likelihood, fitted.mode, terms)
    spans = " and ".join(f"from {x.lower:.3g} to {x.upper:.3g} in {x.Index}" for x in ranges.itertuples())
    cause = "With this proxy" if PROXY in structure.design.parts else "Without a restriction in given="
    return [
        f"{cause}, the sieve leaves the coefficients unidentified, and the estimates and their intervals rest on its "
        f"length and its prior. Without that prior the likelihood is flat at least {spans}: all those values fit as "
        "well as the estimate. bc.flat_ranges(fit) gives every term's range."
    ]


def _mode_warnings(fitted: Fitted) -> list[str]:
    structure, theta = fitted.problem.structure, fitted.draws.points.mean(axis=0)
    shares = [x.share_peaking_elsewhere(structure, theta) for x in structure.form.further if isinstance(x, SieveProxy)]
    return [
        f"In {share:.0%} of the windows the sieve gives the proxy's error a shoulder at zero and its highest peak "
        "elsewhere. The mode condition then fails to fix u's origin, so the intercept and the proxy's coefficient can "
        "be biased. Put a tighter prior on 'proxy_shape', or use heterogeneity='flexible'."
        for share in shares
        if share > _MOST_ASTRAY
    ]
