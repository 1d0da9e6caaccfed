"""A small model of every kind that declares parameters of its own, as a function of further keywords."""

import warnings

import numpy as np

import bayescre as bc
from tests.panels import FAMILIES, cre, simulate


def _panel(family="gaussian", **options):
    """Unbalanced, with a regressor whose mean is not zero."""
    data = simulate(family, units=40, **options).query("not (id % 3 == 0 and t == 4)")
    return data.assign(x=data["x"] + 2, centre=data["id"] % 8)


def _ordered(**options):
    return _panel(**options).assign(y=lambda d: np.digitize(d["y"], [-1.5, -0.5, 0.5, 1.5]))


def _visits():
    return _panel().assign(t=lambda d: d["t"] + (d["id"] * d["t"] % 11) / 13)


def _cre(data, family="gaussian", formula="y ~ x", **fixed):
    return lambda formula=formula, **options: cre(formula, data(), family, **fixed | options)


def _groups(data, **fixed):
    keys = {"unit": "id", "time": "t", "groups": 2, "heterogeneity": "normal"}
    return lambda **options: bc.LatentGroups("y ~ x", data(), **keys | fixed | options)


def _windows(kind, **fixed):
    keys = {"unit": "unit", "time": "time", "family": "tobit", "heterogeneity": "normal"} | fixed
    return lambda **options: kind(_LAGGED, bc.simulate.shiu_hu("tobit", units=200, seed=0).data, **keys | options)


_LAGGED = "y ~ lag(y) + x"
_KINDS = {family: _cre(lambda family=family: _panel(family), family) for family in FAMILIES} | {
    "gamma": _cre(lambda: _panel().assign(y=lambda d: np.exp(d["y"])), "gamma"),
    "beta": _cre(lambda: _panel().assign(y=lambda d: 1 / (1 + np.exp(d["y"]))), "beta"),
    "zero-inflated": _cre(lambda: _panel("poisson"), bc.ZeroInflated()),
    "volatility": _cre(_panel, bc.Gaussian(volatility=True)),
    "far from zero": _cre(lambda: _panel().assign(y=lambda d: d["y"] + 1_234_567), correlated=None, formula="y ~ 1"),
    "independent hurdle": _cre(lambda: _panel("hurdle"), bc.Hurdle(effects="independent")),
    "correlated hurdle": _cre(lambda: _panel("hurdle"), bc.Hurdle(effects="correlated")),
    "ordered": _cre(_ordered, "ordered_probit"),
    "ordered heckman": _cre(lambda: _ordered(lag=0.3), "ordered_probit", _LAGGED, initial="heckman"),
    "flexible": _cre(_panel, heterogeneity="flexible"),
    "slope": _cre(_panel, slopes="~ x"),
    "slope and scale": _cre(_panel, slopes="~ x", heterogeneity=bc.Normal(scale="~ z")),
    "slope and heckman": _cre(lambda: _panel(lag=0.3), formula=_LAGGED, slopes="~ x", initial="heckman"),
    "slope in years": _cre(lambda: _panel().assign(x=lambda d: d["t"] + 2000), slopes="~ x", correlated=None),
    "two slopes": _cre(_panel, formula="y ~ x + t", slopes="~ x + t", correlated=None),
    "nested": _cre(_panel, nested_in="centre"),
    "student": _cre(_panel, "student"),
    "ar1": _cre(_panel, errors="ar1"),
    "ar1 at visits": _cre(_visits, errors="ar1"),
    "ar1 and heckman": _cre(lambda: _panel(lag=0.3), formula=_LAGGED, errors="ar1"),
    "mixture": _cre(_panel, heterogeneity=bc.Mixture(2, weights="~ z")),
    "mixture and slope": _cre(_panel, heterogeneity=bc.Mixture(2), slopes="~ x"),
    "mixture and heckman": _cre(
        lambda: _panel(lag=0.3), formula=_LAGGED, heterogeneity=bc.Mixture(2), initial="heckman"
    ),
    "mass points": _cre(_panel, heterogeneity=bc.MassPoints(3)),
    "sieve": _cre(_panel, heterogeneity=bc.Sieve(2, "~ z")),
    "dropout": _cre(_panel, dropout=bc.Dropout("~ lag(y) + z")),
    "dropout and heckman": _cre(lambda: _panel(lag=0.3), formula=_LAGGED, initial="heckman", dropout=bc.Dropout()),
    "groups": _groups(_panel, membership="~ z"),
    "growth mixture": _groups(_panel, slopes="~ x"),
    "groups with ar1": _groups(_panel, errors="ar1", common=["ar1", "x"]),
    "ordered groups": _groups(_ordered, family="ordered_probit"),
    "three periods": _windows(bc.ThreePeriod, proxy="x"),
    "two periods": _windows(bc.TwoPeriod, given="~ diff(x)"),
}
KINDS = list(_KINDS)


def model_of(kind, **options):
    with warnings.catch_warnings(action="ignore", category=bc.BayesCREWarning):
        return _KINDS[kind](**options)
