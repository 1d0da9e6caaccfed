"""Fits side by side."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, require_choice, require_count, unknown
from bayescre.models.classical.conditional_logit import ConditionalLogitFit
from bayescre.models.classical.fixed_effects import FixedEffectsFit
from bayescre.models.results.fit import Fit
from bayescre.models.results.partitioned import PartitionedFit
from bayescre.output.tables import Table
from bayescre.output.term_selection import Patterns, chosen_terms
from bayescre.output.text import joined_label, number
from bayescre.specification.summary import row_limits

_AnyFit = Fit | PartitionedFit | FixedEffectsFit | ConditionalLogitFit
_KINDS = ("coefficients", "ape", "att", "event")
_NUMBERS = ["estimate", "se", "lower", "upper"]


def named_fits(fits: Any) -> dict[str, Any]:
    """Fits by name, from a dict, a list or just one."""
    if not isinstance(fits, Mapping):
        fits = {f"({j + 1})": fit for j, fit in enumerate(fits if isinstance(fits, list | tuple) else [fits])}
    if not fits or not all(isinstance(fit, _AnyFit) for fit in fits.values()):
        raise BayesCREError("Expected fits, as in {'Bayes': model.fit(), 'ML': model.fit_ml()}. Fit each model first.")
    return {str(name): fit for name, fit in fits.items()}


def table(
    fits: Any,
    kind: str = "coefficients",
    *,
    intervals: bool = False,
    prob: float = 0.95,
    digits: int = 3,
    stars: bool | Sequence[float] = False,
    labels: Mapping[str, str] | None = None,
    statistics: str | Sequence[str] | None = None,
    exponentiate: bool = False,
    keep: Patterns = None,
    drop: Patterns = None,
) -> Table:
    """Set fits side by side. Print the result, or call ``to_markdown``, ``to_html`` or ``to_latex``.

    The coefficients of latent groups get a column each.

    Parameters
    ----------
    fits : dict or list of fits
    kind : {"coefficients", "ape", "att", "event"}
        The last two are for ``Staggered`` fits: the effect on the treated, and that with those by event time.
    intervals : bool
        Show intervals of probability ``prob`` under the estimates, and not standard errors.
    digits : int
        Decimals. A number too small for them is shown with that many significant digits.
    stars : bool or list of float
        A star for each of the 90%, 95% and 99% intervals that leaves out zero, or for your own levels, such as
        ``[0.05, 0.01]``. Parameters that can only be positive get none.
    labels : dict, optional
        Your own names for terms, such as ``{"lag(union)": "Member last year"}``.
    statistics : list of str, optional
        The rows under the sample's size, from ``"loglik"``, ``"aic"``, ``"bic"``, ``"icc"`` and ``"loo"``. By default a
        point fit's log-likelihood. A fit that has no such number gets a blank.
    exponentiate : bool
        Show coefficients as odds or rate ratios.
    keep, drop : str or list of str, optional
        The terms to show, in that order, and those to leave out. Each is a name, which for a factor such as
        ``"C(year)"`` stands for all its levels; or a pattern with wildcards, such as ``"mean(*)"``; or a regular
        expression.

    Examples
    --------
    >>> "tabular" in bc.table({"Bayes": fit, "ML": model.fit_ml()}, "ape", stars=True, statistics=["aic"]).to_latex()
    True
    """
    require_choice("kind", kind, _KINDS)
    if exponentiate and kind != "coefficients":
        raise BayesCREError(
            "Only coefficients can be exponentiated. Leave exponentiate out, or use kind='coefficients'."
        )
    require_count("digits", digits, most=12)
    fits, levels = named_fits(fits), _star_levels(stars)
    tables = {name: _estimates(fit, kind, prob, exponentiate, levels) for name, fit in fits.items()}
    terms = chosen_terms([term for one in tables.values() for term in one.index.get_level_values("term")], keep, drop)
    labels = _checked(labels or {}, tables)
    tables = {name: one[one.index.get_level_values("term").isin(terms)] for name, one in tables.items()}
    columns = [(name, group) for name, one in tables.items() for group in one.index.unique("group").tolist() or [0]]

    def cells(name: str, group: int, term: str) -> tuple[str, str]:
        if (group, term) not in tables[name].index:
            return "", ""
        *numbers, marks = tables[name].loc[group, term]
        estimate, se, lower, upper = (number(x, digits) for x in numbers)
        return estimate + marks, f"[{lower}, {upper}]" if intervals and lower != "n/a" else f"({se})"

    body = list[list[str]]()
    for term in terms:
        label = next((labels[key] for _, g in columns if (key := _in_group(g, term)) in labels), labels.get(term, term))
        body += map(list, zip((" ".join(label.split()), ""), *(cells(*column, term) for column in columns)))
    sizes = _statistics(list(fits.values()), statistics, digits)
    if any(errors := [one.columns.name or "" for one in tables.values()]):
        sizes.append(["Errors", *(" ".join((label or "as fitted").split()) for label in errors)])
    sizes = [[title, *(dict(zip(fits, own))[name] * (group < 2) for name, group in columns)] for title, *own in sizes]
    header = [f"{name}: group {g}" if g and len(fits) > 1 else f"Group {g}" if g else name for name, g in columns]
    note = f"{prob:.0%} intervals in brackets." if intervals else "Standard errors or posterior sds in parentheses."
    note += " Coefficients are exponentiated." * exponentiate
    if levels:
        shown = ", ".join(f"{100 * (1 - level):g}%" for level in levels)
        note += f" A star for each interval that leaves out {'one' if exponentiate else 'zero'}: {shown}."
    note += " n/a: not identified." * bool(any(one["se"].isna().any() for one in tables.values()))
    return Table(_frame(tables, terms, labels), ["", *(" ".join(x.split()) for x in header)], [body, sizes], note)


def _estimates(fit: Any, kind: str, prob: float, exponentiate: bool, levels: list[float]) -> pd.DataFrame:
    """By latent group, which is 0 where there are none, and term; with a column of stars."""
    method = fit.summary if kind == "coefficients" else fit.ape if kind == "ape" else partial(_treated, fit, kind)
    one = method(prob=prob, **{"exponentiate": True} if exponentiate else {})[_NUMBERS]
    grouped = kind == "coefficients" and one.index.nlevels > 1
    keys = list(one.index) if grouped else [(0, joined_label(key)) for key in one.index]
    stars = np.zeros(len(one), int)
    for ends in (method(prob=1 - level) for level in levels):
        stars += ((ends["lower"] > 0) | (ends["upper"] < 0)).to_numpy()
    if kind == "coefficients" and isinstance(fit, Fit | PartitionedFit):
        stars *= row_limits(fit._fitted.problem.structure)[0] < 0
    return one.assign(stars=["*" * n for n in stars]).set_axis(pd.MultiIndex.from_tuples(keys, names=["group", "term"]))


def _treated(fit: Any, kind: str, prob: float) -> pd.DataFrame:
    if not isinstance(fit, Fit):
        raise BayesCREError(f"kind={kind!r} is for fits of bc.Staggered. Use kind='coefficients' or 'ape'.")
    return fit._effects_table(prob) if kind == "event" else fit.att(prob=prob)


def _in_group(group: int, term: str) -> str:
    return f"Group {group}: {term}" if group else term


def _frame(tables: Mapping[str, pd.DataFrame], terms: list[str], labels: Mapping[str, str]) -> pd.DataFrame:
    """The numbers, with latent groups one below another."""
    keys = dict.fromkeys(key for one in tables.values() for key in one.index)
    rows = sorted(keys, key=lambda key: (key[0], terms.index(key[1])))
    frame = pd.concat({name: one[_NUMBERS].reindex(rows) for name, one in tables.items()}, axis=1)
    names = [labels.get(_in_group(g, term), _in_group(g, labels.get(term, term))) for g, term in rows]
    return frame.set_axis(names).rename_axis(columns=[None, None])


def _star_levels(stars: bool | Sequence[float]) -> list[float]:
    levels = np.atleast_1d([0.1, 0.05, 0.01] if stars is True else [] if stars is False else stars)
    if levels.dtype.kind != "f" or not ((levels > 0) & (levels < 0.5)).all():
        raise BayesCREError(f"stars must be True, or levels such as [0.05, 0.01], not {stars!r}.")
    return sorted(levels.tolist(), reverse=True)


def _checked(labels: Mapping[str, str], tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """A term's label serves it in each latent group too."""
    if not isinstance(labels, Mapping):
        raise BayesCREError("labels must be a dict from terms to your names for them, as in {'x': 'Income'}.")
    known = [name for one in tables.values() for group, term in one.index for name in (term, _in_group(group, term))]
    for name in labels.keys() - set(known):
        raise unknown("term to label called", name, known)
    return {name: str(label) for name, label in labels.items()}


def _statistics(fits: list[Any], chosen: str | Sequence[str] | None, digits: int) -> list[list[str]]:
    known: dict[str, tuple[str, Callable[[Any], str]]] = {
        "loglik": ("Log-likelihood", lambda fit: f"{fit.loglik:,.1f}"),
        "aic": ("AIC", lambda fit: f"{fit.aic:,.1f}"),
        "bic": ("BIC", lambda fit: f"{fit.bic:,.1f}"),
        "icc": ("ICC", lambda fit: ", ".join(number(x, digits) for x in fit.icc()["estimate"])),
        "loo": ("Leave-one-out elpd", lambda fit: f"{fit.loo().elpd:,.1f}"),
    }
    usual = ["loglik"] * any("loglik" in fit._statistics for fit in fits)
    rows = [["Units", *(f"{fit.n_units:,}" for fit in fits)], ["Rows", *(f"{fit.n_obs:,}" for fit in fits)]]
    for name in usual if chosen is None else [chosen] if isinstance(chosen, str) else chosen:
        require_choice("statistic", name, known)
        rows.append([known[name][0], *[""] * len(fits)])
        for place, fit in enumerate(fits, 1):
            with contextlib.suppress(BayesCREError):  # a pooled fit has no intraclass correlation
                rows[-1][place] = known[name][1](fit) if name in fit._statistics else ""
    return rows
