"""Our spelling of what R, Stata or pandas spell differently, for error messages."""

from __future__ import annotations

import re

_FUNCTIONS = {
    "factor as_factor ordered": "C(x)",
    "relevel": "C(x, Treatment('base level'))",
    "ns rcs s te mkspline": "cr(x, df=4) for a natural spline, or bs(x, df=4)",
    "ln": "log(x)",
    "asinh": "np.arcsinh(x)",
    "sin cos tanh floor ceil sign round expm1": "np.{}(x)",
    "ifelse if_else cond": "np.where(condition, a, b)",
    "pmax": "np.maximum(a, b)",
    "pmin": "np.minimum(a, b)",
    "max": "x.max() for the column's largest value, or np.maximum(a, b) row by row",
    "min": "x.min() for the column's smallest value, or np.minimum(a, b) row by row",
    "sd std": "x.std()",
    "median var sum quantile": "x.{}()",
    "c": "a list, such as [1, 2]",
    "inlist": "x.isin([1, 2])",
    "inrange between": "x.between(low, high)",
    "cut": "a column made with pd.cut",
    "interaction": "a:b",
    "offset exposure": "offset='column' beside the formula, with any logarithm taken first",
    "L shift plm.lag Lag": "lag(x, k)",
    "F": "lead(x, k)",
    "d D": "diff(x)",
    "cbind trials": "the successes alone as the outcome, with family=bc.Binomial('n') for a column n of trials",
    "cens": "the outcome alone, with its limits in family=bc.Tobit(lower=..., upper=...)",
    "weights": "weights='column' or sampling_weights='column' beside the formula",
}
_NAMES = {
    r"TRUE|FALSE": "True or False",
    r"(i|i?b\d+)\.(?P<x>.+)": "C({x})",
    r"c\.(?P<x>.+)": "{x}",
    r"[Ll](?P<k>\d*)\.(?P<x>.+)": "lag({x}{k})",
    r"[Ff](?P<k>\d*)\.(?P<x>.+)": "lead({x}{k})",
    r"[Dd]\.(?P<x>.+)": "diff({x})",
}
_SYNTAX = {
    r"\bas\.(factor|ordered|character)\(": "Write C(x) for a factor.",
    r"\bas\.(numeric|integer|double)\(": "Write x.astype(float) for numbers.",
    r"&&|\|\||!(?!=)": "Write & for and, | for or and ~ for not, inside I(), as in I((x > 0) & ~(z > 0)).",
    r"\([^()]*\|": "Leave out any (1 | ...) term: the unit effect comes from unit=, and a random slope from slopes=.",
    r"\|": "Leave out anything after '|'. The unit effect comes from unit=, period effects from C(time), and an "
    "equation for zeros from bc.ZeroInflated(inflation='~ z') or bc.Hurdle(selection='~ z').",
    r"#": "Write a:b for Stata's a#b, a*b for a##b, and I(x ** 2) for c.x#c.x.",
    r"%in%": "For a choice among values, write x.isin([1, 2]).",
    r"[~+]\s*\.\s*($|[-+^*:])|^\s*\.": "'.' is not read as all other columns. Name each term.",
    r"\w\$\w": "Name a column without its table, and put odd names in backticks.",
    r"(lag|lead)\([^()]*\d:\d": "Write each lag apart, as in lag(x) + lag(x, 2).",
    r"^[^~]*$": "Write it as 'y ~ x + z'.",
    r"~[^()]*[<>=]": "Put a comparison inside I(), as in I(x > 0).",
}
_FAILURES = {
    "truth value of": "Write & for and, | for or and ~ for not, with each comparison in brackets: (x > 0) & (x < 1).",
    "Unordered Categoricals": "To compare levels by order, make the column an ordered categorical.",
    "the series to <class": "To change a column's type, write x.astype(float).",
}
_OTHER_ROWS = {
    r"\.shift\(|\broll\(": "Write lag(x) or lead(x), which stay within the unit and respect gaps.",
    r"\.(diff|pct_change)\(": "Write diff(x), which stays within the unit and respects gaps.",
    r"\.groupby\(": "For a unit's mean write mean(x). Make anything else a column of the data first.",
}


def function_hint(name: str) -> str | None:
    return next((ours.format(name) for theirs, ours in _FUNCTIONS.items() if name in theirs.split()), None)


def name_hint(name: str) -> str | None:
    for pattern, ours in _NAMES.items():
        if match := re.fullmatch(pattern, name):
            parts = match.groupdict()
            return ours.format(x=parts.get("x"), k=f", {parts['k']}" if parts.get("k") else "")
    return None


def spelling_hint(formula: str) -> str:
    return _first(_SYNTAX, formula[:2000], "Join terms with +, and put odd names in backticks.")


def failure_hint(error: str) -> str:
    return _first(_FAILURES, error, "Correct it, or make it a column of the data first.")


def other_rows_hint(code: str) -> str:
    return _first(_OTHER_ROWS, code, "Make it a column of the data first, or use center(x) or scale(x).")


def _first(hints: dict[str, str], text: str, otherwise: str) -> str:
    return next((hint for pattern, hint in hints.items() if re.search(pattern, text)), otherwise)
