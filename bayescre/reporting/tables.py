"""Estimates side by side, as text, Markdown, HTML and LaTeX."""

from __future__ import annotations

import contextlib
import html
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, require_count, unknown
from bayescre.reporting.html import render
from bayescre.reporting.text import number

_METHODS = {"coefficients": "summary", "ape": "ape"}
_POSITIVE = r"(?!.*log sigma)(.*: )?(sigma(_\w+)?|nb_size|share|precision|gamma_shape|(sd|share)\[\d+\])"
_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}",
}  # fmt: skip


@dataclass(frozen=True, repr=False)
class Table:
    """The result of ``bc.table``. ``frame`` holds its numbers, with a column for each fit and quantity."""

    frame: pd.DataFrame
    _header: list[str]
    _blocks: list[list[list[str]]]
    _note: str

    def to_text(self) -> str:
        rows = [self._header, *(row for block in self._blocks for row in block)]
        widths = [max(map(len, column)) for column in zip(*rows)]
        rule = "-" * (sum(widths) + 2 * len(widths) - 2)

        def line(row: list[str]) -> str:
            return "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()

        body = [text for block in self._blocks for text in (rule, *map(line, block))]
        return "\n".join([line(self._header), *body, rule, self._note])

    def to_markdown(self) -> str:
        def line(row: list[str]) -> str:
            cells = (re.sub(r"([\\`*_\[\]|$~])", r"\\\1", html.escape(text, quote=False)) for text in row)
            return f"| {' | '.join(cells)} |"

        rule = "|:--|" + "--:|" * (len(self._header) - 1)
        return "\n".join(
            [line(self._header), rule, *(line(row) for block in self._blocks for row in block), "", self._note]
        )

    def to_html(self) -> str:
        return render("table.html", header=self._header, blocks=self._blocks, note=self._note)

    def to_latex(self) -> str:
        """A ``tabular``, which needs the booktabs package."""

        def escape(text: str) -> str:
            return "".join(_LATEX.get(char, char) for char in text)

        def line(row: list[str], numbers: bool = True) -> str:
            cells = (escape(text).replace("-", "$-$") if numbers else escape(text) for text in row[1:])
            return " & ".join([escape(row[0]), *cells]) + r" \\"

        columns = len(self._header)
        body = [text for block in self._blocks for text in (r"\midrule", *map(line, block))]
        opening = [rf"\begin{{tabular}}{{l{'r' * (columns - 1)}}}", r"\toprule", line(self._header, False)]
        note = rf"\multicolumn{{{columns}}}{{l}}{{\footnotesize {escape(self._note)}}}"
        return "\n".join([*opening, *body, r"\bottomrule", note, r"\end{tabular}"])

    __repr__ = to_text
    _repr_html_ = to_html


def named_fits(fits: Any) -> dict[str, Any]:
    """Fits by name, from a dict, a list or just one."""
    if not isinstance(fits, Mapping):
        fits = {f"({j + 1})": fit for j, fit in enumerate(fits if isinstance(fits, list | tuple) else [fits])}
    if not fits or not all(hasattr(fit, "ape") for fit in fits.values()):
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
) -> Table:
    """Set fits side by side. Print the result, or call ``to_markdown``, ``to_html`` or ``to_latex``.

    Parameters
    ----------
    fits : dict or list of fits
    kind : {"coefficients", "ape"}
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

    Examples
    --------
    >>> "tabular" in bc.table({"Bayes": fit, "ML": model.fit_ml()}, "ape", stars=True, statistics=["aic"]).to_latex()
    True
    """
    if kind not in _METHODS:
        raise unknown("kind", kind, _METHODS)
    if exponentiate and kind == "ape":
        raise BayesCREError(
            "Only coefficients can be exponentiated. Leave exponentiate out, or use kind='coefficients'."
        )
    require_count("digits", digits, most=12)
    fits, levels = named_fits(fits), _star_levels(stars)
    tables = {name: _estimates(fit, kind, prob, exponentiate) for name, fit in fits.items()}
    marks = {name: _stars(fit, kind, levels) for name, fit in fits.items() if levels}
    frame = pd.concat(tables, axis=1).rename_axis(columns=[None, None])
    body, names = list[list[str]](), _labelled(list(frame.index), labels or {})

    def cells(name: str, term: str) -> tuple[str, str]:
        if term not in tables[name].index:
            return "", ""
        estimate, se, lower, upper = (number(x, digits) for x in tables[name].loc[term])
        below = f"[{lower}, {upper}]" if intervals and lower != "n/a" else f"({se})"
        return estimate + (marks[name][term] if marks else ""), below

    for term, label in zip(frame.index, names):
        body += map(list, zip((" ".join(label.split()), ""), *(cells(name, term) for name in fits)))
    sizes = _statistics(list(fits.values()), statistics, digits)
    if any(errors := [one.columns.name or "" for one in tables.values()]):
        sizes.append(["Errors", *(" ".join((label or "as fitted").split()) for label in errors)])
    note = f"{prob:.0%} intervals in brackets." if intervals else "Standard errors or posterior sds in parentheses."
    note += " Coefficients are exponentiated." * exponentiate
    if levels:
        shown = ", ".join(f"{100 * (1 - level):g}%" for level in levels)
        note += f" A star for each interval that leaves out {'one' if exponentiate else 'zero'}: {shown}."
    note += " n/a: not identified." * bool(any(one["se"].isna().any() for one in tables.values()))
    return Table(frame.set_axis(names), ["", *(" ".join(name.split()) for name in fits)], [body, sizes], note)


def _estimates(fit: Any, kind: str, prob: float, exponentiate: bool = False) -> pd.DataFrame:
    one = getattr(fit, _METHODS[kind])(prob=prob, **{"exponentiate": True} if exponentiate else {})
    names = one.index.names

    def name(key: Any) -> str:
        if not isinstance(key, tuple):
            return str(key)
        return f"Group {key[0]}: {key[1]}" if names[0] == "group" else ": ".join(map(str, key))

    return one[["estimate", "se", "lower", "upper"]].set_axis(list(map(name, one.index)))


def _star_levels(stars: bool | Sequence[float]) -> list[float]:
    levels = np.atleast_1d([0.1, 0.05, 0.01] if stars is True else [] if stars is False else stars)
    if levels.dtype.kind != "f" or not ((levels > 0) & (levels < 0.5)).all():
        raise BayesCREError(f"stars must be True, or levels such as [0.05, 0.01], not {stars!r}.")
    return sorted(levels.tolist(), reverse=True)


def _stars(fit: Any, kind: str, levels: list[float]) -> dict[str, str]:
    tables = [_estimates(fit, kind, 1 - level) for level in levels]
    counts = pd.concat([(one["lower"] > 0) | (one["upper"] < 0) for one in tables], axis=1).sum(axis=1)
    return {term: "*" * n * (kind == "ape" or not re.fullmatch(_POSITIVE, term)) for term, n in counts.items()}


def _labelled(terms: list[str], labels: Mapping[str, str]) -> list[str]:
    """A term's label serves it in each latent group too."""
    if not isinstance(labels, Mapping):
        raise BayesCREError("labels must be a dict from terms to your names for them, as in {'x': 'Income'}.")
    parts = [(term.removesuffix(own := re.sub(r"^Group \d+: ", "", term)), own) for term in terms]
    for name in labels.keys() - {*terms, *(own for _, own in parts)}:
        raise unknown("term to label called", name, terms)
    return [str(labels.get(group + own, f"{group}{labels.get(own, own)}")) for group, own in parts]


def _statistics(fits: list[Any], chosen: str | Sequence[str] | None, digits: int) -> list[list[str]]:
    known: dict[str, tuple[str, Callable[[Any], str]]] = {
        "loglik": ("Log-likelihood", lambda fit: f"{fit.loglik:,.1f}"),
        "aic": ("AIC", lambda fit: f"{fit.aic:,.1f}"),
        "bic": ("BIC", lambda fit: f"{fit.bic:,.1f}"),
        "icc": ("ICC", lambda fit: ", ".join(number(x, digits) for x in fit.icc()["estimate"])),
        "loo": ("Leave-one-out elpd", lambda fit: f"{fit.loo().elpd:,.1f}"),
    }
    usual = ["loglik"] * any(hasattr(fit, "loglik") for fit in fits)
    rows = [["Units", *(f"{fit.n_units:,}" for fit in fits)], ["Rows", *(f"{fit.n_obs:,}" for fit in fits)]]
    for name in usual if chosen is None else [chosen] if isinstance(chosen, str) else chosen:
        if name not in known:
            raise unknown("statistic", name, known)
        rows.append([known[name][0], *[""] * len(fits)])
        for place, fit in enumerate(fits, 1):
            with contextlib.suppress(BayesCREError):  # a pooled fit has no intraclass correlation
                rows[-1][place] = known[name][1](fit) if hasattr(fit, name) else ""
    return rows
