"""A model is its equations, its unit effects and its parameters. How it is integrated is decided elsewhere.

A feature beyond the outcome's equation is a ``FurtherEquation`` or a kind of ``Errors``. The rest of the package calls
the methods declared here, and never asks which feature it has.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_softmax

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import GIVEN, OUTCOME
from bayescre.design.outliers import Outlier, find_outliers
from bayescre.specification.effects import Effect, Slope
from bayescre.specification.equation import Equation
from bayescre.specification.families import Family
from bayescre.specification.heterogeneity.base import Heterogeneity
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.table import Parameters


@dataclass(frozen=True)
class FurtherEquation(Equation):
    """An equation for other data than the modelled rows' outcomes."""

    rows_a_unit: ClassVar[int] = 0  # that it adds to the likelihood, before the unit's others
    nuisance: ClassVar[tuple[str, ...]] = ()  # vectors of coefficients that nobody reads one by one

    def described(self, structure: Structure, lines: list[str]) -> list[str]:
        """The printed model, from its ``lines`` so far."""
        return lines

    def open_sides(self, structure: Structure) -> dict[str, Array]:
        """As ``Family.open_sides``, for its own formula."""
        return {}

    def log_marginal(self, ops: Ops, structure: Structure, theta: Tensor, units: Array | None) -> Tensor:
        """The part of a unit's log-likelihood that it adds whatever the effect."""
        return 0.0

    def log_conditional(self, ops: Ops, structure: Structure, theta: Tensor, u: Tensor) -> Tensor:
        """The part that depends on the effect ``u``, unless rows of its own carry that."""
        return 0.0

    def redrawn(self, structure: Structure, theta: Array, chosen: Array, rng: np.random.Generator) -> Structure:
        """The model on new data for this equation, if the outcomes depend on them, given the ``chosen`` components."""
        return structure


@dataclass(frozen=True)
class UnitEquation(FurtherEquation):
    """One value a unit. Its predictors are the value's residual, the log of its error's sd, and that error's shape."""

    measures_effect: ClassVar[bool] = False  # whether the residual includes the effect


@dataclass(frozen=True)
class Errors:
    """How a unit's errors are related, given its effects. These are independent."""

    def described(self, lines: list[str]) -> list[str]:
        return lines

    def series(
        self, structure: Structure, thetas: Array, chosen: Array, start: Array, rng: np.random.Generator
    ) -> Array:
        """As (draw, row), what ``outcome`` takes as its error. ``start`` is standard normal, as (draw, unit)."""
        return start[:, structure.design.sample.unit_of_row]

    def outcome(
        self, family: Family, rng: np.random.Generator, predictors: Sequence[Array], c: Array, error: Array
    ) -> Array:
        return family.draw(rng, predictors, c, error)

    def lasting_parts(self, design: Design) -> list[tuple[Predictor, float]]:
        """What acts like a further effect: a log sd, and the value of that sd which equals the innovation's."""
        return []


@dataclass(frozen=True)
class Component:
    """A latent group or a mixture's component. Its ``equations`` are the modelled rows', the outcome's first."""

    equations: Sequence[Equation]
    effect: Effect
    slopes: Sequence[Slope] = ()
    further: Sequence[FurtherEquation] = ()
    errors: Errors = field(default_factory=Errors)

    @property
    def index(self) -> Predictor:
        return self.equations[0].index

    def with_term(self, term: Predictor) -> Component:
        """With ``term`` added to the outcome's index."""
        outcome, *others = self.equations
        return replace(
            self, equations=[replace(outcome, predictors=[self.index + term, *outcome.predictors[1:]]), *others]
        )

    @cached_property
    def predictors(self) -> list[Predictor]:
        """The family's, with the component's own mean slopes."""
        predictors = [predictor for equation in self.equations for predictor in equation.inputs]
        for slope in self.slopes:
            predictors[slope.target] += slope.regressor.scaled_by(slope.shift)
        return predictors

    @property
    def random_slopes(self) -> list[Slope]:
        """The effects that are integrated out beside the intercept."""
        return [slope for slope in self.slopes if slope.random]

    @property
    def regressor_slopes(self) -> list[Slope]:
        """Those in the index."""
        return [slope for slope in self.slopes if slope.target == 0]

    @property
    def unit_equations(self) -> list[UnitEquation]:
        return [equation for equation in self.further if isinstance(equation, UnitEquation)]


@dataclass(frozen=True)
class Structure:
    """L_i = sum over components of pi_i * integral of (the product of the equations' densities given c) q(c) dc."""

    design: Design
    family: Family
    heterogeneity: Heterogeneity
    parameters: Parameters
    components: list[Component]

    @property
    def form(self) -> Component:
        """The components differ only in their parameters, so any one shows the model's equations and effects."""
        return self.components[0]

    @property
    def is_pooled_policy(self) -> bool:
        """Whether it is a staggered model with no unit effect, whose own spread is far from the robust one."""
        return self.design.cells is not None and not self.heterogeneity.has_effect

    @property
    def leading_rows(self) -> int:
        """The rows that further equations add to each unit."""
        return sum(equation.rows_a_unit for equation in self.form.further)

    @property
    def has_independent_rows(self) -> bool:
        """Whether a unit's likelihood is the plain product of its rows' densities."""
        form = self.form
        alone = len(self.components) == 1 and not (self.heterogeneity.has_effect or form.slopes or form.further)
        return alone and form.errors == Errors()

    @property
    def has_closed_form_slopes(self) -> bool:
        """Whether the outcomes are jointly normal in the slopes, with independent errors and no other equation."""
        form = self.form
        plain = form.errors == Errors() and len(form.further) == len(form.unit_equations)
        return self.family.linear and plain and len(form.regressor_slopes) == len(form.slopes)

    @property
    def n_obs(self) -> int:
        """The rows in the likelihood."""
        return self.design.n_obs + self.leading_rows * self.design.n_units

    @cached_property
    def memo(self) -> dict[str, Any]:
        """For what later stages derive from it, and would be slow to derive again."""
        return {}

    @property
    def observed_name(self) -> str:
        """The outcome's name in PyMC and ArviZ: its own, unless that is taken."""
        name = self.design.formulas.outcome_name.replace("/", " over ")
        taken = {"unit", "period", "present", "term", "beta", "chain", "draw"}
        taken |= {own.name for free in self.parameters.free for own in (free, self.parameters.stated(free))}
        taken |= {row for row, _ in self.parameters.correlations.values()}
        taken |= {row for _ in self.form.regressor_slopes for row in ("sigma_unit", "rho")}
        return f"{name}_observed" if name in taken else name

    def describe_effect(self) -> str:
        part = self.design.parts.get(GIVEN, self.design.parts[OUTCOME])
        terms = [name for name, column in zip(part.names, part.columns) if column.per_unit and column.position]
        return f"v + terms in {', '.join(terms)}" if terms else "v"

    @cached_property
    def outliers(self) -> list[Outlier]:
        return list(find_outliers(self.design.parts.values(), self.design.rows, self.design.units))

    def unit_values(self, predictor: Predictor, theta: Tensor, units: Array | None = None) -> Tensor:
        return predictor.evaluate(theta, self.parameters.size, self.design.units if units is None else units)

    def shape_values(self, effect: Effect, theta: Array, units: Array | None = None) -> Array:
        values = [self.unit_values(predictor, theta, units) for predictor in (*effect.shape, Predictor())]
        return np.stack(values, axis=-1)[..., :-1]

    def log_shares(self, theta: Array, units: Array | None = None) -> Array:
        """log pi, with the components along the first axis and the units along the last."""
        return log_softmax([self.unit_values(c.effect.logit, theta, units) for c in self.components], axis=0)

    def log_chances(self, theta: Array, units: Array | None = None) -> Array:
        """Like ``log_shares``, but given the data that further equations explain without the effect."""
        logs = self.log_shares(theta, units)
        for line, component in zip(logs, self.components):
            line += sum(equation.log_marginal(NUMPY, self, theta, units) for equation in component.further)
        return log_softmax(logs, axis=0)

    def intercept_shifts(self, theta: Tensor, shift: Tensor) -> dict[str, Tensor]:
        """What moves into each equation's intercept when ``shift`` is taken out of the effect."""
        equations = (*self.form.equations, *self.form.further)
        return {f"{equation.prefix}Intercept": equation.loading.at(theta) * shift for equation in equations}

    def on(self, design: Design) -> Structure:
        """The same model and parameters, for other rows or outcomes."""
        return replace(self, design=design)
