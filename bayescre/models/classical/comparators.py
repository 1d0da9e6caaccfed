"""A fit's classical rivals, on the same rows."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from bayescre.design.design import CONSTANT, Design
from bayescre.design.formulas import OUTCOME
from bayescre.errors import BayesCREError, IdentificationWarning, held_warnings, warn
from bayescre.fitting.problem import Problem
from bayescre.models.base import Model, problem_of
from bayescre.models.classical.conditional_logit import ConditionalLogitFit
from bayescre.models.classical.fixed_effects import FixedEffectsFit
from bayescre.models.classical.profile_likelihood import LINKS
from bayescre.models.cre import cre_structure
from bayescre.models.results.fit import Fit, require_fit
from bayescre.specification.families import Family, Gaussian, Hurdle, Logit
from bayescre.specification.heterogeneity import as_heterogeneity


def _for_family(design: Design, family: Family, unit_terms: bool) -> Design:
    """The design with only the family's formulas, no further effect or equation and, if asked, no unit terms."""
    roles = [OUTCOME, *(request.role for request in family.requests(design.formulas.specification.formula))]
    products = {position for position, _, _ in design.products}
    parts = {}
    for role in roles:
        columns = enumerate(design.parts[role].columns)
        kept = [j for j, c in columns if ((unit_terms or c == CONSTANT) if c.per_unit else c.position not in products)]
        parts[role] = design.parts[role].keeping(kept)
    formulas = copy(design.formulas)
    formulas.specification = replace(formulas.specification, errors="independent")
    return replace(design, parts=parts, formulas=formulas, leaving=None, nesting=None)


def comparators(fit: Fit | Model) -> dict[str, Fit | FixedEffectsFit | ConditionalLogitFit]:
    """Fit the classical estimators that exist for a model's family, by ML on the model's own rows.

    They are the pooled model, normal random effects without and with the correlated terms, fixed
    effects without and with bias correction, a static logit's conditional logit, and within least squares on
    all units and on those whose outcome changes. One that cannot be fitted is left out with a warning.

    Examples
    --------
    >>> bc.comparators(fit)["fixed effects"].ape().index.tolist()
    ['lag(union)', 'married']
    """
    structure = problem_of(fit).structure
    if structure.parameters.groups or structure.design.sample.windows or structure.design.cells:
        raise BayesCREError(
            "The classical estimators are rivals of bc.CRE. Pass a CRE fit, and set others beside it with bc.table."
        )
    family = structure.family
    family = replace(family, volatility=False) if isinstance(family, Gaussian) else family
    plain, correlated = (_for_family(structure.design, family, unit_terms) for unit_terms in (False, True))

    def random_effects(design: Design, heterogeneity: str) -> Fit:
        shared = replace(family, effects="shared") if isinstance(family, Hurdle) and heterogeneity == "none" else family
        return Model(Problem(cre_structure(design, shared, as_heterogeneity(heterogeneity), None))).fit_ml()

    makers: dict[str, Callable[[], Any]] = {"pooled": partial(random_effects, plain, "none")}
    if not family.quasi:
        makers["random effects"] = partial(random_effects, plain, "normal")
    if correlated.parts[OUTCOME].names != plain.parts[OUTCOME].names and not family.quasi:
        makers["correlated, normal"] = partial(random_effects, correlated, "normal")
    if family.name in LINKS and family.name != "gaussian":
        makers["fixed effects"] = partial(FixedEffectsFit, plain, family.name, False, False)
        if LINKS[family.name].curvature_ratio and plain.sample.lengths.max() > 2:
            makers["fixed effects, corrected"] = partial(FixedEffectsFit, plain, family.name, True, False)
    if isinstance(family, Logit) and not plain.formulas.depth:
        makers["conditional logit"] = partial(ConditionalLogitFit, plain)
    linear = plain if family.name == "gaussian" else replace(plain, offset=None)  # an offset is on the index's scale
    makers["within OLS"] = partial(FixedEffectsFit, linear, "gaussian", False, False)
    makers["within OLS, changers"] = partial(FixedEffectsFit, linear, "gaussian", False, True)
    fits = {}
    for name, make in makers.items():
        with held_warnings() as caught:
            try:
                fits[name] = make()
            except BayesCREError as error:
                warn(f"It is left out. {error}", IdentificationWarning)
        for warning in caught:
            warn(f"Comparator {name!r}: {warning}", type(warning))
    return fits


def compare_estimators(fit: Fit) -> pd.DataFrame:
    """Coefficients and average partial effects of a fit beside those of its ``comparators``.

    The rows are indexed by kind and term, and the columns by estimator and by ``estimate`` or ``se``.
    Coefficients are on each estimator's own scale, so compare the effects. An ordered outcome's are on its
    score, and the conditional logit has none.

    Examples
    --------
    >>> bc.compare_estimators(fit).loc["APE"].shape
    (2, 16)
    """
    fits = {"this fit": require_fit(fit), **comparators(fit)}
    score: dict[str, Any] = {"quantity": "score"} if problem_of(fit).structure.family.ordered else {}
    effects = {
        name: one.ape(**score if isinstance(one, Fit) else {})
        for name, one in fits.items()
        if not isinstance(one, ConditionalLogitFit)
    }
    kinds = {
        kind: pd.concat({name: table[["estimate", "se"]] for name, table in tables.items()}, axis=1)
        for kind, tables in (("coefficient", {name: x.summary() for name, x in fits.items()}), ("APE", effects))
    }
    return pd.concat(kinds, names=["kind", "term"])
