"""ThreePeriod's formulas, and whether its proxy is strong enough."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.formulas import GIVEN, OUTCOME, PROXY
from bayescre.design.parsing.terms import written_terms
from bayescre.errors import BayesCREError, held_warnings, listing
from bayescre.fitting.draws import Draws
from bayescre.models.cre import CRE
from bayescre.specification.families import Family, Tobit
from bayescre.specification.structure import Structure

_STRONG_F, _LEAST_RELIABILITY = 10, 0.05


def spline(term: str, knots: int = 4) -> str:
    """A natural cubic, which is straight beyond the data."""
    return f"cr({term}, df={knots})"


def index_terms(proxy: str) -> list[str]:
    """The terms of a proxy that is written as a formula."""
    terms = written_terms(proxy)[1]
    if not terms or any(len(term) > 1 for term in terms):
        raise BayesCREError(
            f"The proxy's index takes numeric terms, as in '~ a + b', and no interaction; not {proxy!r}."
        )
    return [_plain(factor) for (factor,) in terms]


def single_index(keywords: Mapping[str, Any]) -> str:
    """The proxy's terms, weighted as in a pooled fit of the outcome. The first has a weight of 1."""
    terms = [":".join(term) for term in written_terms(keywords["proxy"])[1]]
    shared = ("formula", "data", "unit", "time", "family", "weights", "sampling_weights", "offset", "step")
    with held_warnings():
        pooled = CRE(**{name: keywords[name] for name in shared}, heterogeneity="none", correlated=None, initial=None)
        weights = pooled.fit_map().summary()["estimate"].rename(lambda name: re.sub(r"[` ]", "", name))
    names = [re.sub(r"[` ]", "", term) for term in terms]
    if not terms or (absent := [term for term, name in zip(terms, names) if name not in weights or ":" in name]):
        raise BayesCREError(
            f"The proxy's index takes numeric terms of the formula, not {listing(absent if terms else ['none'])}. Add "
            "them to the formula, or leave them out of proxy=."
        )
    return _plain(" + ".join(f"{weights[name] / weights[names[0]]:.3g} * {term}" for term, name in zip(terms, names)))


def _plain(text: str) -> str:
    """Without the backticks that a name does not need."""
    return re.sub(r"`([^\W\d]\w*)`", r"\1", text)


def current_terms(terms: Sequence[Sequence[str]], time: str) -> list[Sequence[str]]:
    """Those that hold this period's covariates alone."""
    timed = re.compile(rf"\b(lag|lead|diff|mean|first)\(|(?<!\w){re.escape(time)}(?!\w)")
    return [term for term in terms if not any(map(timed.search, term))]


def lagged(terms: Sequence[Sequence[str]]) -> list[list[str]]:
    return [[f"lag({factor})" for factor in term] for term in terms]


def has_lagged_outcome(formula: str) -> bool:
    outcome, terms = written_terms(formula)
    return any(f"lag({outcome.strip('`')})" in factor.replace("`", "") for term in terms for factor in term)


def was_positive(outcome: str, family: Family) -> str:
    floor = family.lower if isinstance(family, Tobit) else None
    return f"I(lag({outcome}) > {floor or 0:g})"


def default_given(formula: str, proxies: Sequence[str], time: str, family: Family, nonlinear: bool) -> str:
    """The formula's terms and the proxy's, the lags of this period's, and whether the last outcome was zero."""
    outcome, terms = written_terms(formula)
    terms += [[x if x[0] == "`" else f"I({x})"] for x in proxies if [x] not in terms and [f"`{x}`"] not in terms]
    text = " + ".join(":".join(term) for term in terms + lagged(current_terms(terms, time)))
    dynamic, state = has_lagged_outcome(formula), f"lag({outcome})"
    if not family.binary and dynamic:
        text += " + " + (state := was_positive(outcome, family))
    if nonlinear:  # the proxy's last change measures u, with a precision that depends on its level
        (proxy,) = proxies
        text += "".join(f" + {spline(term)}" for term in (proxy, f"lag({proxy})", f"diff({proxy})"))
        text += f" + lag({proxy}):diff({proxy})" + f" + {state}:lag({proxy}) + {state}:diff({proxy})" * dynamic
    return "~ " + _plain(text)


def proxy_change(design: Design) -> Array:
    """That of an index is at its ``first_weights``."""
    return design.matrix(design.parts[PROXY])[:, 1:] @ first_weights(design)


def first_weights(design: Design) -> Array:
    """Where an index's search starts: the weights whose change is best predicted by the terms that only u's mean has.

    That is the first canonical variate, scaled so that its first weight is 1.
    """
    changes, own = design.matrix(design.parts[PROXY])[:, 1:], design.matrix(design.parts[OUTCOME])
    if changes.shape[1] == 1:
        return np.ones(1)
    both = np.hstack([own, design.matrix(design.parts[GIVEN])])
    before, after = (changes - x @ np.linalg.lstsq(x, changes)[0] for x in (own, both))
    if np.linalg.matrix_rank(after / changes.std(axis=0), 1e-8 * np.sqrt(len(after))) < after.shape[1]:
        raise BayesCREError(
            "The next value of a term in the proxy's index, such as age, follows from this period's, so it cannot "
            "measure the unobservable. Leave it out of proxy=."
        )
    weights = linalg.eigh(before.T @ before, after.T @ after)[1][:, -1]
    return weights / weights[0]


def weak_proxy_warnings(proxy: str, structure: Structure, draws: Draws) -> list[str]:
    """A warning's text, if the proxy says little of u: by its F statistic, its reliability, or the loading's error.

    The reliability is var(u) / (var(u) + var(the proxy's error)).
    """
    parameters = structure.parameters
    log_signal, log_noise = draws.moments(draws.points[:, list(parameters.arc)])[0]
    change = structure.unit_values(structure.form.further[0].index, draws.points.mean(axis=0))
    strength, reliability = _excluded_f(structure.design, change), 1 / (1 + np.exp(2 * (log_noise - log_signal)))
    signs = {
        f"the terms that enter only u's mean predict its change with F = {strength:.1f}": strength < _STRONG_F,
        f"u makes up {reliability:.1%} of its unexplained variance": reliability < _LEAST_RELIABILITY,
    }
    if free := any(row.name == "loading" for row in parameters.reported):
        (loading,), variance = draws.moments(draws.points[:, [place := parameters.position("loading")]])
        sd, prior = np.sqrt(variance.item()), parameters.precision[place] ** -0.5
        signs[f"the loading's sd is {sd / prior:.0%} of its prior's"] = sd > prior / 2
        signs["the loading cannot be told from zero"] = abs(loading) < 2 * sd
    if not any(signs.values()):
        return []
    result = "may be close to a pooled model's" if free else "rests on the loading that you fixed"
    return [
        f"{proxy} is a weak proxy: {'; '.join(sign for sign in signs if signs[sign])}. So the "
        f"data do not identify state dependence, which {result}. Find a better proxy, or use bc.CRE."
    ]


def _excluded_f(design: Design, change: Array) -> float:
    """The F statistic, in the proxy's equation, of u's terms beyond the outcome's own regressors and the splines."""
    own, given, squares, ranks = design.matrix(design.parts[OUTCOME]), design.parts[GIVEN], [], []
    straight = [not re.search(r"^cr\(|:diff\(|:lag\(", name) for name in given.names]
    for matrix in (own, np.hstack([own, design.matrix(given)[:, straight]])):
        standardised = (matrix - matrix.mean(axis=0)) / np.maximum(matrix.std(axis=0), 1e-100)
        matrix = np.column_stack([np.ones(len(own)), standardised])
        coefficients, _, rank, _ = np.linalg.lstsq(matrix, change, rcond=1e-9)
        squares.append(np.sum((change - matrix @ coefficients) ** 2))
        ranks.append(rank)
    extra = ranks[1] - ranks[0]
    return float((squares[0] / squares[1] - 1) * (len(own) - ranks[1]) / extra) if extra else 0.0
