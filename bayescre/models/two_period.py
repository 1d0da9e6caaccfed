"""The censored dynamic models of Hu and Shiu (2013), under a stated restriction that identifies them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bayescre.design.collinearity import find_dependent, triangular_root
from bayescre.design.design import Design
from bayescre.design.formulas import CONFOUNDING, GIVEN, OUTCOME, Request
from bayescre.design.parsing.terms import written_terms
from bayescre.errors import BayesCREError, listing, unknown
from bayescre.fitting.problem import Problem
from bayescre.models.keywords import design_of
from bayescre.models.proxies import current_terms
from bayescre.models.window_checks import WindowModel
from bayescre.models.window_sieves import outcome_indices, sieve_requests, sieve_shape
from bayescre.models.windows import check_choices, unobservable
from bayescre.specification.families import Family, as_family
from bayescre.specification.heterogeneity import Heterogeneity, TensorSieve, as_heterogeneity
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import as_prior
from bayescre.specification.parameters.table import Parameters
from bayescre.specification.structure import Component, Structure

_SPLIT = (
    "With one outcome a window the data show sigma_total, but its split into sigma and sigma_unit leans on the prior "
    "and on the density's form. Effects and the structural function do not depend on the split."
)
_ONLY_THE_SIEVE = (
    "The mean, spread and shape of v change with the regressors' index, its lag and any lagged outcome, as far as the "
    "sieve's terms and their prior allow. Nothing else tells that dependence from the coefficients."
)


class TwoPeriod(WindowModel):
    """A dynamic tobit or hurdle from two periods, with no model of the initial condition.

    It assumes that the unobservable depends on the ``given`` terms and on nothing else. The data cannot
    test that, and the coefficients rest on it: see ``fit.sensitivity()``.

    Parameters
    ----------
    formula, data, unit, time, priors, weights, sampling_weights, offset, step
        As for ``CRE``.
    family : str or family
        ``"tobit"`` or ``"hurdle"``, or an object such as ``bc.Tobit(scale="~ x")``.
    given : str
        The terms on which the unobservable depends, such as ``"~ diff(x)"`` or ``"~ mean(x)"``, here the
        mean of the two periods. With ``I(lag(y) > 0)`` its spread and shape differ after a zero too.
    heterogeneity : str or distribution
        ``"flexible"``, ``"normal"`` or a series such as ``bc.Fourier()``. ``bc.TensorSieve()`` is the paper's own
        sieve. It needs no ``given``, and leaves the coefficients unidentified: the fit says over what range.
    confounding : dict, optional
        By term of the formula, the further dependence of the unobservable on it: a number, or a prior.
    windows : {"all", "disjoint"}
        Use every pair of consecutive periods, or only pairs that share none.

    Examples
    --------
    >>> data, truth = bc.simulate.linear_dependence(seed=1)
    >>> model = bc.TwoPeriod("y ~ lag(y) + x", data, unit="unit", time="time", given="~ diff(x)")
    >>> model.n_obs
    1000
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        unit: str,
        time: str,
        given: str | None = None,
        family: str | Family = "tobit",
        heterogeneity: str | Heterogeneity = "flexible",
        confounding: Mapping[str, Any] | None = None,
        windows: str = "all",
        priors: Mapping[str, Any] | None = None,
        weights: str | None = None,
        sampling_weights: str | None = None,
        offset: str | None = None,
        step: float | str | None = None,
    ) -> None:
        keywords = dict(locals())
        family, heterogeneity = as_family(family), as_heterogeneity(heterogeneity)
        sieve = isinstance(heterogeneity, TensorSieve)
        if sieve and confounding:
            raise BayesCREError(
                "A TensorSieve already lets the unobservable depend on every term. Leave confounding= out."
            )
        if given is None and not sieve:
            raise BayesCREError(
                "TwoPeriod needs given=, the terms on which the unobservable depends, such as '~ diff(x)'. If it could "
                "depend on anything, any coefficients would fit equally well."
            )
        if not isinstance(confounding, Mapping | None):
            raise BayesCREError("confounding must be a dict from terms to numbers or priors, as in {'lag(y)': 0.1}.")
        check_choices("TwoPeriod", family, ["tobit", "hurdle"], heterogeneity, windows)
        given, terms = "~ 1" if given is None else given, written_terms(formula)[1]
        heterogeneity = _separate_after_zero(heterogeneity, formula, given)
        regressors = " + ".join(["1", *(":".join(term) for term in terms)])
        requests = [Request(GIVEN, given, "unit"), Request(CONFOUNDING, f"~ {regressors}", "unit", required=False)]
        requests += sieve_requests(formula, family, current_terms(terms, time), required=False) if sieve else []
        design = design_of(keywords, family, heterogeneity, *requests)
        _refuse_spanned_regressors(design)
        structure = _structure(design, family, heterogeneity, priors, confounding or {})
        assumptions = [_ONLY_THE_SIEVE] if sieve else _assumptions(design, confounding or {})
        problem = Problem(structure, "Two-period", assumptions=assumptions, own_remarks=[_SPLIT])
        super().__init__(problem, keywords)


def _assumptions(design: Design, chosen: Mapping[str, Any]) -> list[str]:
    terms = ", ".join(design.parts[GIVEN].names[1:])
    others = [name for name in design.parts[CONFOUNDING].names[1:] if name not in chosen]
    lines = [
        f"{f'Given {terms}, the' if terms else 'The'} unobservable c does not depend on {', '.join(others)}. The "
        "data cannot test this, and those coefficients absorb any such dependence: see fit.sensitivity()."
    ] * bool(others)
    lines += [f"Its further dependence on {name} is {value}." for name, value in chosen.items()]
    if design.formulas.lags and design.formulas.lags[0].name in others:
        lines.append("Leaving out the lagged outcome is strong: it assumes that no state dependence is spurious.")
    return lines


def _separate_after_zero(heterogeneity: Heterogeneity, formula: str, given: str) -> Heterogeneity:
    outcome = re.escape(written_terms(formula)[0].strip("`"))
    indicator = re.compile(rf"I\(lag\(`?{outcome}`?\) (>|==|!=|<=) [-\d.]+\)")
    found = [term[0] for term in written_terms(given)[1] if len(term) == 1 and indicator.fullmatch(term[0])]
    unset = [name for name in ("scale", "shape") if heterogeneity.formulas.get(name, "") is None]
    return replace(heterogeneity, **dict.fromkeys(unset, f"~ {found[0]}")) if found else heterogeneity


def _refuse_spanned_regressors(design: Design) -> None:
    given = design.parts[GIVEN]
    for role in (role for role, kind in design.formulas.kinds.items() if kind == "index"):
        part = design.parts[role]
        names, matrix = given.names + part.names, np.hstack([design.matrix(given), design.matrix(part)])
        for position, others in find_dependent(triangular_root(iter([matrix])), True).items():
            if names[position] != "Intercept":
                raise BayesCREError(
                    f"given= spans the regressor {names[position]!r}, through "
                    f"{listing(names[j] for j in others if j)}, so its coefficient cannot be told from the "
                    "unobservable's dependence on it. Take a term out of given=, or state that dependence with "
                    "confounding=."
                )


def _structure(
    design: Design, family: Family, heterogeneity: Heterogeneity, priors: Mapping[str, Any] | None,
    confounding: Mapping[str, Any],
) -> Structure:  # fmt: skip
    parameters, part = Parameters(design, priors, has_effect=True), design.parts[CONFOUNDING]
    equations = family.equations(parameters)
    effect = unobservable(parameters, heterogeneity, "TwoPeriod", family.effect_scale(design), None)
    if isinstance(heterogeneity, TensorSieve):
        indices = outcome_indices(design, equations[0].index, family.effect_scale(design))
        effect = replace(effect, shape=sieve_shape(heterogeneity, parameters, family, *indices))
    location = effect.location
    for name, value in confounding.items():
        if name not in part.names[1:] or name not in design.parts[OUTCOME].names:
            raise unknown("term for confounding= called", name, part.names[1:])
        if isinstance(value, Real) and np.isfinite(float(value)):
            size = Predictor.fixed(float(value))
        else:
            prior = as_prior(name, value)
            if prior.positive:
                raise BayesCREError(f"The confounding of {name!r} can be negative: give it a Normal or StudentT prior.")
            size = parameters.scalar(f"confounding: {name}", prior)
            parameters.keep_priors(f"confounding: {name}")
        location += Predictor.fixed(1.0, part.columns[part.names.index(name)]).scaled_by(size)
    parameters.keep_priors("sigma", "sigma_unit", "selection: loading")
    parameters.arc = (parameters.position("sigma"), parameters.position("sigma_unit"))
    parameters.totals["sigma_total"] = "sigma", "sigma_unit"
    component = Component(equations, replace(effect, location=location))
    return Structure(design, family, heterogeneity, parameters, [component])
