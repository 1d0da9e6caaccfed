"""The model of Shiu and Hu (2013), in which next period's proxy measures an unobservable that changes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.formulas import FENCED, GIVEN, PROXY, Request
from bayescre.design.parsing.terms import written_terms
from bayescre.errors import BayesCREError, require_choice, unknown
from bayescre.fitting.problem import Problem
from bayescre.models.keywords import design_of
from bayescre.models.proxies import (
    default_given,
    first_weights,
    index_terms,
    proxy_change,
    single_index,
    spline,
    weak_proxy_warnings,
)
from bayescre.models.window_checks import WindowModel
from bayescre.models.window_sieves import sieve_requests, with_sieves
from bayescre.models.windows import check_choices, unobservable
from bayescre.specification.equations.proxy import MEAN, MODE, Proxy
from bayescre.specification.families import Family, as_family
from bayescre.specification.heterogeneity import Heterogeneity, TensorSieve, as_heterogeneity
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters
from bayescre.specification.structure import Component, Structure

_PROXY_SCALE = "proxy scale"
_LEVELS = {"mode": MODE, "mean": MEAN, "median": 0.5}


class ThreePeriod(WindowModel):
    """A dynamic model with serially correlated errors and no model of the initial condition.

    It assumes that an unobservable u holds the unit effect and all past shocks, and that it drives
    next period's value of one regressor: ``lead(proxy) - persistence * proxy - feedback * lag(y)`` is u
    plus an error that is independent of the outcome's.

    Parameters
    ----------
    formula, data, unit, time, priors, weights, sampling_weights, offset, step
        As for ``CRE``.
    family : str or family
        ``"probit"``, ``"logit"``, ``"tobit"`` or ``"hurdle"``.
    proxy : str
        A continuous column, or an expression such as ``"np.log(income)"``. A formula such as ``"~ x + z"`` gives
        the paper's single index: those terms of the model, weighted as in a pooled fit. With a ``bc.TensorSieve`` the
        weights are estimated with the rest; the first term has a weight of 1.
    normalization : {"mode", "mean", "median"} or float
        What is zero in the proxy's error. A number is a quantile.
    heterogeneity : str or distribution
        The kind of density of both u and the proxy's error: ``"flexible"``, ``"normal"`` or a series.
        ``bc.TensorSieve()`` gives the paper's own sieves, which take the place of the splines below.
    loading : float, optional
        The coefficient of u in the index. If it is fixed, the results depend on the proxy's units.
    persistence, feedback : float
        Assumed, since the data cannot tell them from the coefficients of the outcome.
    proxy_scale : str, optional
        A formula for the log sd of the proxy's error. By default a spline in the proxy; ``"~ 1"`` for none.
    given : str, optional
        The terms in the mean of u. By default the regressors and their lags, with splines in the proxy, its lag
        and its change.
    windows : {"all", "disjoint"}
        Use every run of three periods, or only runs that share none.
    nonlinear : bool
        False leaves the splines out of those two defaults.
    extremes : {"drop", "keep"}
        What to do with a window whose proxy, now or a period before, lies far from the others. The likelihood is
        conditional on those values, so dropping such windows is valid, and it is reported.

    Examples
    --------
    >>> data, truth = bc.simulate.shiu_hu("tobit", seed=1)
    >>> model = bc.ThreePeriod("y ~ lag(y) + x", data, unit="unit", time="time", family="tobit", proxy="x")
    >>> model.n_obs
    500
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        unit: str,
        time: str,
        proxy: str,
        family: str | Family = "probit",
        normalization: str | float = "mode",
        heterogeneity: str | Heterogeneity = "flexible",
        loading: float | None = None,
        persistence: float = 1,
        feedback: float = 0,
        proxy_scale: str | None = None,
        given: str | None = None,
        windows: str = "all",
        priors: Mapping[str, Any] | None = None,
        weights: str | None = None,
        sampling_weights: str | None = None,
        offset: str | None = None,
        step: float | str | None = None,
        nonlinear: bool = True,
        extremes: str = "drop",
    ) -> None:
        keywords = dict(locals())
        family, heterogeneity = as_family(family), as_heterogeneity(heterogeneity)
        check_choices("ThreePeriod", family, ["probit", "logit", "cloglog", "tobit", "hurdle"], heterogeneity, windows)
        for name, value in {"persistence": persistence, "feedback": feedback, "loading": loading or 0}.items():
            if not isinstance(value, Real) or not np.isfinite(value):
                raise BayesCREError(f"{name} must be one finite number, not {value!r}.")
        if not isinstance(proxy, str):
            raise BayesCREError(f"proxy must be the name of one column, not {proxy!r}.")
        x = f"`{proxy}`" if proxy in getattr(data, "columns", ()) and not proxy.isidentifier() else proxy
        require_choice("extremes=", extremes, ["drop", "keep"])
        sieve, level = isinstance(heterogeneity, TensorSieve), _level(normalization)
        if sieve and level != MODE:
            raise BayesCREError(
                "A TensorSieve sets the mode of the proxy's error to zero, as the paper does. Leave normalization= "
                "out, or use heterogeneity=bc.Fourier()."
            )
        xs, remarks = _proxy_terms(x, keywords, sieve)
        x, own = xs[0], [x if x.isidentifier() or re.fullmatch("`[^`]*`", x) else f"I({x})" for x in xs]
        outcome, nonlinear = written_terms(formula)[0], nonlinear and not sieve
        changes = [f"lead({x}) - " + (f"({x})" if persistence == 1 else f"{float(persistence)!r} * ({x})") for x in xs]
        changes[0] += f" - {float(feedback)!r} * lag({outcome})" if feedback else ""
        scale = proxy_scale or f"~ {spline(x, 7) if nonlinear else ' + '.join(own)}"
        terms = given or default_given(formula, xs, time, family, nonlinear)
        requests = (
            Request(PROXY, "~ " + " + ".join(f"I({change})" for change in changes), "unit"),
            Request(_PROXY_SCALE, scale, "unit", required=bool(proxy_scale) or not nonlinear),
            Request(GIVEN, terms, "unit", required=given is not None),
            *[Request(FENCED, f"~ lag({x})", "unit", required=False)] * (extremes == "drop"),
            *(sieve_requests(formula, family, [[x] for x in own], required=True) if sieve else ()),
        )
        design = design_of(keywords, family, heterogeneity, *requests)
        if len(np.unique(proxy_change(design))) < min(10, design.n_obs):
            raise BayesCREError(
                f"The proxy {proxy!r} takes few values, but must be continuous. See bc.discrete_three_period."
            )
        term = own[0].strip("`") if len(own) == 1 else "the index"  # whose persistence no one coefficient takes up
        assumed = {"persistence": (term, persistence), "feedback": (f"lag({outcome.strip('`')})", feedback)}
        structure = _structure(design, family, priors, loading, level, assumed, heterogeneity)
        weak = partial(weak_proxy_warnings, proxy)
        problem = Problem(structure, "Three-period", weaknesses=weak, own_remarks=remarks, start=_start(structure))
        super().__init__(replace(problem, assumptions=_assumptions(keywords)), keywords)


def _proxy_terms(proxy: str, keywords: Mapping[str, Any], sieve: bool) -> tuple[list[str], list[str]]:
    """The proxy as one expression, or as the terms of an index with free weights; and what a fit should say of it."""
    if not proxy.lstrip().startswith("~"):
        return [proxy], []
    if not sieve:
        index = single_index(keywords)
        return [index], [f"The proxy is {index}. Its weights come from a pooled fit, and are taken as known."]
    terms = index_terms(proxy)
    return terms, [f"The proxy is {terms[0]} plus the other terms, times their 'index:' rows."] * (len(terms) > 1)


def _assumptions(given: Mapping[str, Any]) -> list[str]:
    proxy = given["proxy"]
    lines = [
        f"Given this period's {proxy}, the next depends only on u and on an error of its own. This period's shock "
        "to the outcome does not move it.",
        f"The coefficient of {proxy} in that equation is {given['persistence']:g} (persistence=), and that of the "
        f"lagged outcome is {given['feedback']:g} (feedback=). Neither can be estimated, and the outcome's "
        "coefficients rest on them.",
        f"The error's {given['normalization']}{'' if given['normalization'] in _LEVELS else ' quantile'} is zero.",
    ]
    if given["loading"] is not None:
        lines.append(f"The loading is {given['loading']:g}, so the results depend on the units of {proxy}.")
    return lines


def _start(structure: Structure) -> Array:
    """With u's mean at the least-squares fit of the proxy, and most of what is left put down to the proxy's error.

    From an even split the search can end at a lower peak, where that error vanishes.
    """
    design, parameters = structure.design, structure.parameters
    part, change = design.parts[GIVEN], proxy_change(design)
    fitted = np.linalg.lstsq(design.matrix(part), change)[0]
    sd = 1.5 * np.median(np.abs(change - design.matrix(part) @ fitted)) or change.std()
    now = dict(zip((row.key for row in parameters.reported), parameters.coordinates(parameters.start)))
    wanted = {f"u: {name}": value for name, value in zip(part.names, fitted)}
    wanted |= {"sigma_unit": np.log(0.3 * sd), "proxy: sigma": np.log(sd)}
    wanted |= dict(zip((name for name in now if name.startswith("index: ")), first_weights(design)[1:]))
    return parameters.moved(parameters.start[None], {name: x - now[name] for name, x in wanted.items()})[0]


def _level(normalization: str | float) -> float:
    if isinstance(normalization, Real) and 0.01 <= normalization <= 0.99:  # type: ignore[operator]
        return float(normalization)
    if not isinstance(normalization, str) or normalization not in _LEVELS:
        raise unknown("normalization", normalization, [*_LEVELS, "a quantile from 0.01 to 0.99"])
    return _LEVELS[normalization]


def _structure(
    design: Design, family: Family, priors: Mapping[str, Any] | None, loading: float | None, level: float,
    assumed: Mapping[str, tuple[str, float]], heterogeneity: Heterogeneity,
) -> Structure:  # fmt: skip
    """Every prior is scaled by the proxy's change, so that a free loading makes the fit free of its units."""
    parameters, change = Parameters(design, priors, has_effect=True), proxy_change(design)
    if FENCED in design.parts:  # the next proxy can be an outlier too, but is an outcome, and so is kept
        low, high = np.quantile(change, [0.25, 0.75])
        change = change.clip(*((low - 4 * (high - low), high + 4 * (high - low)) if high > low else (None, np.inf)))
    equations, change_sd = family.equations(parameters), float(change.std())
    if loading is None:
        prior = Prior("Normal", sigma=PRIOR_WIDTH * family.effect_scale(design) / change_sd)
        factor = parameters.scalar("loading", prior)
    else:
        factor = Predictor.fixed(float(loading))
    effect = unobservable(parameters, heterogeneity, "ThreePeriod", change_sd, float(change.mean()))
    log_error = parameters.scalar("proxy: sigma", Prior("HalfNormal", sigma=PRIOR_WIDTH * change_sd))
    log_error += parameters.regression(_PROXY_SCALE, 0.5, centre=None, prefix="log proxy sigma: ")
    proxy: Proxy
    if isinstance(heterogeneity, TensorSieve):
        effect, proxy = with_sieves(heterogeneity, parameters, family, effect, log_error, change, assumed)
    else:
        residual = Predictor.fixed(1.0, design.parts[PROXY].columns[1])
        shape = heterogeneity.shape_predictors(parameters, "proxy_shape")
        proxy = Proxy([residual, log_error, *shape], prefix="proxy: ", level=level, assumed=assumed)
    parameters.keep_priors("loading", "sigma_unit", "proxy: sigma")
    parameters.arc = (parameters.position("sigma_unit"), parameters.position("proxy: sigma"))
    component = Component(equations, replace(effect, loading=factor), further=[proxy])
    return Structure(design, family, heterogeneity, parameters, [component])
