"""A table of estimates, as text, Markdown, HTML and LaTeX."""

from __future__ import annotations

import html
import re
from dataclasses import dataclass

import pandas as pd

from bayescre.output.html import render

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
        body = [line(row) for block in self._blocks for row in block]
        return "\n".join([line(self._header), rule, *body, "", self._note])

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
