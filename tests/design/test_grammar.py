"""Any text gives a model or a clear error, and the notation means what it does in formulaic."""

import contextlib

import formulaic
import pytest
from hypothesis import given, strategies as st

import bayescre as bc
from bayescre.design.parsing.grammar import read_formula
from tests.panels import cre, simulate
from tests.seeded import seeded

DATA = simulate(units=12, periods=4).assign(g=["a", "b", "c"] * 16, flag=lambda d: d["z"] > 0)
NAMES = st.sampled_from(["a", "b", "c", "d", "f(a)", "`e f`"])
SIDES = st.recursive(
    NAMES,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "+", "-", "*", ":", "/", "%in%"]), inner),
        inner.map("({})".format),
        st.builds("({} + {})**2".format, inner, inner),
    ),
    max_leaves=6,
)
WORDS = [
    "y",
    "x",
    "z",
    "g",
    "flag",
    "id",
    "t",
    "missing",
    "0",
    "1",
    "2",
    "-1",
    "1e400",
    ".5",
    "'a'",
    '"',
    "`",
    "~",
    "+",
    "-",
    "*",
    "**",
    "^",
    "/",
    ":",
    "|",
    "%",
    "%in%",
    ".",
    ",",
    "=",
    "==",
    ">",
    "&",
    "(",
    ")",
    ")",
    ")",
    "[",
    "]",
    "{",
    "}",
    "#",
    "\\",
    "\x00",
    "é",
    "None",
    "I(",
    "C(",
    "lag(",
    "lead(",
    "diff(",
    "mean(",
    "first(",
    "np.log(",
    "np.where(",
    "bs(",
    "cr(",
    "poly(",
    "scale(",
    "center(",
    "Q(",
    ".mean()",
    ".max()",
    ".astype(",
    "df=",
    "k=",
    "Treatment(",
    "lambda",
    "if",
    "not",
]
TERMS = st.recursive(
    st.sampled_from(["y", "x", "z", "g", "flag", "id", "t", "0", "2", "-1", ".5", "1e400", "'a'", "None", "[1,2]"]),
    lambda inner: st.one_of(
        st.builds(
            "{}({})".format,
            st.sampled_from(["I", "C", "lag", "diff", "mean", "first", "np.log", "scale", "abs", "int"]),
            inner,
        ),
        st.builds(
            "{}({}, {})".format,
            st.sampled_from(["C", "lag", "bs", "cr", "poly", "np.maximum", "np.isin"]),
            inner,
            inner,
        ),
        st.builds(
            "I({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "**", ">", "==", "&", "%", "@"]), inner
        ),
        st.builds("I(({}).{})".format, inner, st.sampled_from(["mean()", "max()", "astype(int)", "T", "abs()"])),
    ),
    max_leaves=4,
)


@seeded(300)
@given(SIDES, st.sampled_from(["", " - 1", " + 0"]))
def test_terms_are_those_of_formulaic(side, ending):
    theirs = formulaic.Formula(f"y ~ {side}{ending}").rhs
    ours = read_formula(f"y ~ {side}{ending}").terms
    expected = {frozenset(factor.expr for factor in term.factors) - {"1"} for term in theirs}
    assert {frozenset(factor.text for factor in term) for term in ours} == expected


@pytest.mark.slow
@pytest.mark.usefixtures("quiet")
@seeded(400)
@given(
    st.one_of(
        st.text(max_size=20),
        st.lists(st.sampled_from(WORDS), max_size=8).map(lambda words: "y ~ " + "".join(words)),
        st.builds("y ~ {}{}{}".format, TERMS, st.sampled_from("+:*"), TERMS),
        TERMS.map("{} ~ x".format),
    )
)
def test_any_formula_gives_a_model_or_a_clear_error(formula):
    with contextlib.suppress(bc.BayesCREError):
        assert 0 < cre(formula, DATA).n_obs <= len(DATA)


@pytest.mark.parametrize(
    ("term", "ours"),
    [
        ("factor(g)", r"C\(x\)"),
        ("i.g", r"C\(g\)"),
        ("L2.x", r"lag\(x, 2\)"),
        ("ln(x)", r"log\(x\)"),
        ("c.x#c.x", r"I\(x \*\* 2\)"),
        ("x + (1 | id)", "unit="),
        ("ifelse(x > 0, 1, 0)", "np.where"),
        ("ns(x, 3)", r"cr\(x"),
        ("x + offset(z)", "offset="),
        ("x > 0", r"inside I\(\)"),
        ("2 * x", r"inside I\(\)"),
        ("I(x > 0 & z > 0)", "brackets"),
        ("I(x.shift(1))", r"lag\(x\)"),
        ("I(x.cumsum())", "depends on other rows"),
        ("I(x.rank())", "depends on other rows"),
        (".", "Name each term"),
    ],
)
def test_a_habit_from_elsewhere_gets_our_spelling(term, ours):
    with pytest.raises(bc.BayesCREError, match=ours):
        cre(f"y ~ {term}", DATA)


@pytest.mark.parametrize(("terms", "said"), [("x - z", "does nothing"), ("x * x", "crossed with itself")])
def test_a_term_that_would_vanish_is_named(terms, said):
    with pytest.warns(bc.DataWarning, match=said):
        cre(f"y ~ {terms}", DATA)
