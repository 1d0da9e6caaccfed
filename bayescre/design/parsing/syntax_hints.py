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


def _mixed_model_hint(formula: str) -> str | None:
    """For lme4's terms, such as ``(1 + t | id)`` and ``(1 | centre/id)``."""
    terms = [
        (effects.strip(), [name.strip() for name in re.split("[/:]", levels)])
        for effects, levels in re.findall(r"[~+]\s*\(((?:[^()|]|\([^()|]*\))*)\|\|?([^()|]*)\)", formula)
    ]
    if not terms:
        return None
    slopes = {levels[-1]: re.sub(r"^[01]\s*(\+\s*|$)", "", effects).replace("^", "**") for effects, levels in terms}
    levels = list(dict.fromkeys(name for _, own in sorted(terms, key=lambda term: -len(term[1])) for name in own))
    unclear = len(levels) == 2 and all(len(own) == 1 for _, own in terms)
    if len(levels) > 2 or (len(levels) == 2 and all(slopes.get(name) for name in levels)):
        return "Leave out the (... | ...) terms. More than two levels, or slopes at two, need bc.Integrated."
    levels.sort(key=lambda name: bool(slopes.get(name)))
    keywords = [f"unit={levels[-1]!r}", *(f"nested_in={name!r}" for name in levels[:-1])]
    keywords += [f"slopes='~ {slopes[levels[-1]]}'"] if slopes.get(levels[-1]) else []
    crossed = ", with the finer level as the unit. If the two are crossed and not nested, use bc.Integrated" * unclear
    return f"Leave out any (... | ...) term, and pass {', '.join(keywords)}{crossed}."


def spelling_hint(formula: str) -> str:
    return _mixed_model_hint(formula[:2000]) or _first(
        _SYNTAX, formula[:2000], "Join terms with +, and put odd names in backticks."
    )


def failure_hint(error: str) -> str:
    return _first(_FAILURES, error, "Correct it, or make it a column of the data first.")


def other_rows_hint(code: str) -> str:
    return _first(_OTHER_ROWS, code, "Make it a column of the data first, or use center(x) or scale(x).")


def _first(hints: dict[str, str], text: str, otherwise: str) -> str:
    return next((hint for pattern, hint in hints.items() if re.search(pattern, text)), otherwise)
