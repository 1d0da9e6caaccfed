"""The model of Shiu and Hu (2013), in which next period's proxy measures an unobservable that changes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bayescre.errors import BayesCREError, unknown
from bayescre.families import Family, as_family
from bayescre.heterogeneity import Heterogeneity, as_heterogeneity
from bayescre.inference.draws import Draws
from bayescre.inference.problem import Problem, from_random_shapes
from bayescre.models.base import Model
from bayescre.models.keywords import design_of
from bayescre.models.windows import check_choices, unobservable
from bayescre.numerics.ops import Array
from bayescre.panel.design import Design
from bayescre.panel.specification import GIVEN, OUTCOME, PROXY, Request
from bayescre.panel.terms import written_terms
from bayescre.parameters.predictor import Predictor
from bayescre.parameters.priors import Prior
from bayescre.parameters.table import PRIOR_WIDTH, Parameters
from bayescre.structure import anchor
from bayescre.structure.components import Component, Proxy, Structure

_PROXY_SCALE = "proxy scale"
_LEVELS = {"mode": anchor.MODE, "mean": anchor.MEAN, "median": 0.5}
_STRONG_F, _LEAST_RELIABILITY = 10, 0.05


class ThreePeriod(Model):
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
        A continuous column, or an expression such as ``"np.log(income)"``.
    normalization : {"mode", "mean", "median"} or float
        What is zero in the proxy's error. A number is a quantile.
    heterogeneity : str or distribution
        The kind of density of both u and the proxy's error: ``"flexible"``, ``"normal"`` or a series.
    loading : float, optional
        The coefficient of u in the index. If it is fixed, the results depend on the proxy's units.
    persistence, feedback : float
        Assumed, since the data cannot tell them from the coefficients of the outcome.
    proxy_scale : str, optional
        A formula for the log sd of the proxy's error. By default the proxy itself; ``"~ 1"`` for none.
    given : str, optional
        The terms in the mean of u. By default the regressors and their lags.
    windows : {"all", "disjoint"}
        Use every run of three periods, or only runs that share none.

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
        outcome = written_terms(formula)[0]
        change = f"lead({x}) - " + (f"({x})" if persistence == 1 else f"{float(persistence)!r} * ({x})")
        change += f" - {float(feedback)!r} * lag({outcome})" if feedback else ""
        requests = (
            Request(PROXY, f"~ I({change})", "unit"),
            Request(_PROXY_SCALE, proxy_scale or f"~ {x if x.isidentifier() or x[0] == '`' else f'I({x})'}", "unit"),
            Request(GIVEN, given or _history(formula, x, time, family), "unit", required=given is not None),
        )
        design = design_of(keywords, family, heterogeneity, *requests)
        if len(np.unique(_residual(design))) < min(10, design.n_obs):
            raise BayesCREError(
                f"The proxy {proxy!r} takes few values, but must be continuous. See bc.discrete_three_period."
            )
        structure = _structure(design, family, heterogeneity, priors, loading, _level(normalization))
        search, weak = partial(from_random_shapes, start=_start(structure)), partial(_weak_proxy, proxy)
        habits: dict[str, Any] = {
            "weaknesses": weak if loading is None else None,
            "assumptions": _assumptions(keywords),
        }
        super().__init__(Problem(structure, "Three-period", True, search, **habits), keywords)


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
    """With u's mean at the least-squares fit of the proxy, which saves the optimiser a long way."""
    design, parameters = structure.design, structure.parameters
    part = design.parts[GIVEN]
    fitted = np.linalg.lstsq(design.matrix(part), _residual(design))[0]
    now = dict(zip((row.key for row in parameters.reported), parameters.coordinates(parameters.start)))
    changes = {f"u: {name}": value - now[f"u: {name}"] for name, value in zip(part.names, fitted)}
    return parameters.moved(parameters.start[None], changes)[0]


def _weak_proxy(proxy: str, structure: Structure, draws: Draws) -> list[str]:
    parameters = structure.parameters
    places = [parameters.position(name) for name in ("loading", "sigma_unit", "proxy: sigma")]
    (loading, log_signal, log_noise), covariance = draws.moments(draws.points[:, places])
    sd, prior = np.sqrt(covariance[0, 0]), parameters.precision[places[0]] ** -0.5
    strength, reliability = _excluded_f(structure.design), 1 / (1 + np.exp(2 * (log_noise - log_signal)))
    signs = {
        f"the terms that enter only u's mean predict its change with F = {strength:.1f}": strength < _STRONG_F,
        f"u makes up {reliability:.1%} of its unexplained variance": reliability < _LEAST_RELIABILITY,
        f"the loading's sd is {sd / prior:.0%} of its prior's": sd > prior / 2,
        "the loading cannot be told from zero": abs(loading) < 2 * sd,
    }
    if not any(signs.values()):
        return []
    return [
        f"{proxy} is a weak proxy: {'; '.join(sign for sign in signs if signs[sign])}. So the "
        "data do not identify state dependence, which may be close to a pooled model's. Find a better proxy, or "
        "use bc.CRE."
    ]


def _level(normalization: str | float) -> float:
    if isinstance(normalization, Real) and 0.01 <= normalization <= 0.99:  # type: ignore[operator]
        return float(normalization)
    if not isinstance(normalization, str) or normalization not in _LEVELS:
        raise unknown("normalization", normalization, [*_LEVELS, "a quantile from 0.01 to 0.99"])
    return _LEVELS[normalization]


def _history(formula: str, proxy: str, time: str, family: Family) -> str:
    """The formula's terms and the proxy, the lags of this period's, and whether the last outcome was zero."""
    outcome, terms = written_terms(formula)
    terms += [] if [proxy] in terms or [f"`{proxy}`"] in terms else [[proxy if proxy[0] == "`" else f"I({proxy})"]]
    timed = re.compile(rf"\b(lag|lead|diff|mean|first)\(|(?<!\w){re.escape(time)}(?!\w)")
    lags = [[f"lag({factor})" for factor in term] for term in terms if not any(map(timed.search, term))]
    text = " + ".join(":".join(term) for term in terms + lags)
    if not family.binary and f"lag({outcome.strip('`')})" in text.replace("`", ""):
        text += f" + I(lag({outcome}) > {getattr(family, 'lower', 0) or 0:g})"
    return "~ " + re.sub(r"`([^\W\d]\w*)`", r"\1", text)


def _residual(design: Design) -> Array:
    return design.units[:, design.parts[PROXY].columns[1].position]


def _excluded_f(design: Design) -> float:
    """The F statistic, in the proxy's equation, of u's terms beyond the outcome's own regressors."""
    own = design.matrix(design.parts[OUTCOME])
    squares, ranks = [], []
    for matrix in (own, np.hstack([own, design.matrix(design.parts[GIVEN])])):
        matrix = np.column_stack(
            [np.ones(len(own)), (matrix - matrix.mean(axis=0)) / np.maximum(matrix.std(axis=0), 1e-100)]
        )
        coefficients, _, rank, _ = np.linalg.lstsq(matrix, _residual(design), rcond=1e-9)
        squares.append(np.sum((_residual(design) - matrix @ coefficients) ** 2))
        ranks.append(rank)
    extra = ranks[1] - ranks[0]
    return float((squares[0] / squares[1] - 1) * (len(own) - ranks[1]) / extra) if extra else 0.0


def _structure(
    design: Design, family: Family, heterogeneity: Heterogeneity, priors: Mapping[str, Any] | None,
    loading: float | None, level: float,
) -> Structure:  # fmt: skip
    """Every prior is scaled by the proxy's change, so that a free loading makes the fit free of its units."""
    parameters, change = Parameters(design, priors, has_effect=True), _residual(design)
    predictors, spread = family.predictors(parameters), float(change.std())
    if loading is None:
        factor = parameters.scalar("loading", Prior("Normal", sigma=PRIOR_WIDTH * family.effect_scale(design) / spread))
    else:
        factor = Predictor.fixed(float(loading))
    effect = unobservable(parameters, heterogeneity, "ThreePeriod", spread, float(change.mean()))
    log_error = parameters.scalar("proxy: sigma", Prior("HalfNormal", sigma=PRIOR_WIDTH * spread))
    log_error += parameters.regression(_PROXY_SCALE, 0.5, centre=None, prefix="log proxy sigma: ")
    shape = heterogeneity.shape_predictors(parameters, "proxy_shape")
    parameters.keep_priors("loading", "sigma_unit", "proxy: sigma")
    parameters.arc = (parameters.position("sigma_unit"), parameters.position("proxy: sigma"))
    proxy = Proxy(Predictor.fixed(1.0, design.parts[PROXY].columns[1]), log_error, shape, factor, level)
    return Structure(design, family, heterogeneity, parameters, [Component(predictors, effect, proxy=proxy)])
