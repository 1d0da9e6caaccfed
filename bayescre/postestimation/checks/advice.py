"""What a predictive check concludes, with remedies that the model in hand can take."""

from __future__ import annotations

from bayescre.design.design import Design
from bayescre.errors import listing
from bayescre.postestimation.checks.panel_statistics import ATTRITION, CORRELATION, DISPERSION, DYNAMICS, SHAPE, ZEROS
from bayescre.postestimation.family_advice import variance_remedy, zeros_remedy
from bayescre.postestimation.serial_errors import serial_remedies
from bayescre.specification.structure import Structure

_ROBUST = "keep the model and report fit.robust()"


def prior_verdict(missed: dict[str, str]) -> str:
    if not missed:
        return "The prior can produce panels like the observed one."
    return (
        f"The prior rarely produces the observed {listing(missed)}. It may be too narrow, or so wide that few of its "
        "panels are realistic: see the table. fit.prior_sensitivity() shows if that matters, and priors= changes it."
    )


def verdict(structure: Structure, missed: dict[str, str]) -> str:
    """``missed`` gives the topic of each statistic that was flagged."""
    if not missed:
        return (
            "The model reproduces every feature that was checked. That does not test whether the regressors are "
            "exogenous."
        )
    if structure.design.cells:
        return (
            f"The model misses {listing(missed, 12)}. Its effects and their robust intervals rest mainly on the mean, "
            "so this matters most for intervals of new outcomes. To test the mean, use bc.pretrend_test."
        )
    advice = [remedy for topic, remedy in remedies(structure).items() if topic in missed.values()]
    order = " One fault can disturb several statistics, so try these in order." * (len(advice) > 1)
    return f"The model misses {listing(missed, 12)}.{order} {' '.join(advice)}"


def remedies(structure: Structure) -> dict[str, str]:
    design, family = structure.design, structure.family
    dispersion = ", or ".join(filter(None, [variance_remedy(family), _ROBUST]))
    return {
        CORRELATION: "Units' mean outcomes are related to a regressor's mean in a way the model lacks: "
        f"{_correlation(design)}.",
        DISPERSION: f"Outcomes vary more, or less, than the family allows: {dispersion}.",
        DYNAMICS: f"Outcomes depend on their past otherwise than in the model: {_dynamics(structure)}.",
        ZEROS: f"The share of zeros is wrong: {zeros_remedy(family, design.formulas.outcome_name)}.",
        ATTRITION: "Units leave at other times than in the model: add the period to the dropout formula, as in "
        f"bc.Dropout('~ ... + C({design.sample.index.time})').",
        SHAPE: f"The unit effect's distribution does not fit: {_shape(structure)}.",
    }


def _correlation(design: Design) -> str:
    if design.formulas.specification.correlated is None:
        return "let the effect depend on it, with correlated='mundlak'"
    return "add unit-level terms, as in correlated='~ mean(x) + I(mean(x) ** 2)'"


def _dynamics(structure: Structure) -> str:
    design = structure.design
    formulas, y = design.formulas, design.formulas.outcome_name
    y = f"`{y}`" if y == formulas.outcome.source and not y.isidentifier() else y
    if formulas.specification.time is None:
        return f"{_ROBUST}, or pass time= and add lag({y}) to the formula"
    terms = [] if any(map(formulas.is_time, design.regressors)) else ["period dummies"]
    if design.sample.lengths.max() > 2:
        terms.insert(0, f"lag({y}, {formulas.depth + 1})" if formulas.depth else f"lag({y})")
    steps = [f"add {' or '.join(terms)} to the formula"] * bool(terms)
    return ", or ".join([*steps, *serial_remedies(structure, _ROBUST)])


def _shape(structure: Structure) -> str:
    if structure.parameters.groups:
        return "try another number of groups, with bc.select_groups"
    if not structure.form.effect.shape and structure.heterogeneity.labelled:
        return "try heterogeneity='flexible'"
    scale = "let its spread depend on covariates, with heterogeneity=bc.Flexible(scale='~ z')"
    mixture = ", or allow separate types, with heterogeneity=bc.Mixture(3)"
    return scale if structure.design.sample.windows else scale + mixture
