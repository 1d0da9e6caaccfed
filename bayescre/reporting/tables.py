"""Estimates side by side, as text, Markdown, HTML and LaTeX."""

from __future__ import annotations

import html
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, require_count, unknown
from bayescre.reporting.html import render
from bayescre.reporting.text import number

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
    fits: Any, kind: str = "coefficients", *, intervals: bool = False, prob: float = 0.95, digits: int = 3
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

    Examples
    --------
    >>> "tabular" in bc.table({"Bayes": fit, "ML": model.fit_ml()}, "ape").to_latex()
    True
    """
    methods = {"coefficients": "summary", "ape": "ape"}
    if kind not in methods:
        raise unknown("kind", kind, methods)
    require_count("digits", digits, most=12)
    fits, tables = named_fits(fits), {}
    for name, fit in fits.items():
        one = getattr(fit, methods[kind])(prob=prob)[["estimate", "se", "lower", "upper"]]
        tables[name] = one.set_axis(
            [f"Group {key[0]}: {key[1]}" if isinstance(key, tuple) else key for key in one.index]
        )
    frame, body = pd.concat(tables, axis=1).rename_axis(columns=[None, None]), []

    def below(row: pd.Series) -> str:
        if intervals and not np.isnan(row["lower"]):
            return f"[{number(row['lower'], digits)}, {number(row['upper'], digits)}]"
        return f"({number(row['se'], digits)})"

    for term in frame.index:
        rows = [one.loc[term] if term in one.index else None for one in tables.values()]
        body.append([" ".join(term.split()), *("" if row is None else number(row["estimate"], digits) for row in rows)])
        body.append(["", *("" if row is None else below(row) for row in rows)])
    sizes = [
        [label, *(f"{getattr(fit, name):,}" for fit in fits.values())]
        for label, name in (("Units", "n_units"), ("Rows", "n_obs"))
    ]
    if any(hasattr(fit, "loglik") for fit in fits.values()):
        sizes.append(
            ["Log-likelihood", *(f"{fit.loglik:,.1f}" if hasattr(fit, "loglik") else "" for fit in fits.values())]
        )
    if any(labels := [one.columns.name or "" for one in tables.values()]):
        sizes.append(["Errors", *(" ".join((label or "as fitted").split()) for label in labels)])
    note = f"{prob:.0%} intervals in brackets." if intervals else "Standard errors or posterior sds in parentheses."
    note += " n/a: not identified." * bool(any(one["se"].isna().any() for one in tables.values()))
    return Table(frame, ["", *(" ".join(name.split()) for name in fits)], [body, sizes], note)
