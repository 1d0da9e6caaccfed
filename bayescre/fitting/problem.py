"""All that fitting and analysis need to know of a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bayescre.arrays import Array
from bayescre.design.formulas import DROPOUT, FIRST_PERIOD
from bayescre.design.separation import Elsewhere, separating_terms
from bayescre.errors import BayesCREError, listing
from bayescre.fitting.draws import Draws
from bayescre.fitting.maximising.optimise import UNUSABLE, Mode, best_mode, climb, climbs_past_outliers
from bayescre.fitting.maximising.relabel import by_location, reorder_mode
from bayescre.fitting.objective import Objective
from bayescre.integration.likelihood import Likelihood
from bayescre.specification.heterogeneity import Heterogeneity
from bayescre.specification.prior_sources import require_priors_used
from bayescre.specification.structure import Structure
from bayescre.specification.summary import require_distinct_names

_LARGE, _ONE_IN = 300_000, 31  # rows; and a prime, which a regular order of units is unlikely to follow


class Search(Protocol):
    def __call__(
        self, objective: Objective, rng: np.random.Generator, tries: int | None, start: Array | None = None
    ) -> tuple[Mode, list[str]]:
        """The best mode in its final labels, and any doubts. ``start`` is near a mode, and the search may use it."""


def warm_start(structure: Structure) -> Array:
    """The priors' centre; or, for a large panel, the posterior's mode among some of its units."""
    design, start = structure.design, structure.parameters.start
    if design.n_obs < _LARGE:
        return start
    some = structure.on(design.of_rows(np.flatnonzero(design.sample.unit_of_row % _ONE_IN == 0)))
    theta, height = climb(Objective(Likelihood(some), priors=True), start)
    return theta if height > UNUSABLE else start


def multistart(
    objective: Objective, rng: np.random.Generator, tries: int | None, start: Array | None = None
) -> tuple[Mode, list[str]]:
    """Climb from ``start`` or the priors' centre, and again from there with other shapes of the density."""
    structure = objective.likelihood.structure
    parameters = structure.parameters
    start = warm_start(structure) if start is None else start
    theta, height = climb(objective, start)
    scattered = [position for free in parameters.free if free.scatter for position in free.positions]
    starts = np.tile(theta if height > UNUSABLE else parameters.start, (tries or structure.heterogeneity.starts, 1))
    sds = parameters.precision[scattered] ** -0.5
    starts[1:, scattered] = parameters.start[scattered] + rng.normal(0, 0.7 * sds, (len(starts) - 1, len(sds)))
    others = [*climbs_past_outliers(objective, start), *(climb(objective, other) for other in starts[1:])]
    mode = best_mode(objective, [(theta, height), *others])
    return reorder_mode(structure, mode, by_location(structure, mode.theta)), []


def open_sides(structure: Structure) -> dict[str, Array]:
    """For each equation, which way each row's index can go for ever."""
    sides = dict(structure.family.open_sides(structure.design))
    for equation in structure.form.further:
        sides |= equation.open_sides(structure)
    return sides


@dataclass(frozen=True)
class Recipe:
    """How to make the Problem again from its table: ``build(data=table, **arguments)``."""

    name: str
    arguments: Mapping[str, Any]
    build: Callable[..., Problem]


@dataclass(frozen=True)
class Problem:
    """A Structure, with what its kind of model adds: how to find the mode, label the draws and word the warnings."""

    structure: Structure
    title: str = "Panel"
    hard_to_sample: bool = False  # whether NUTS needs a longer warm-up and shorter steps
    search: Search = multistart
    order: Callable[[Structure, Array, Mode], Array] = by_location  # of each draw's components, to match the mode's
    weaknesses: Callable[[Structure, Draws], list[str]] | None = None  # what a fit shows to be weakly identified
    assumptions: Sequence[str] = ()  # what identifies the model, where that is not the usual strict exogeneity
    own_remarks: Sequence[str] = ()
    recipe: Recipe | None = None
    with_density: Callable[[Heterogeneity], Structure] | None = None  # for a model that can take a mixture
    model_warnings: Sequence[str] = ()
    provisional: Problem | None = None  # as it was before any sd was learnt
    elsewhere: Elsewhere | None = None  # for the pilot of a larger panel
    start: Array | None = None  # a better one than the priors' centre

    def __post_init__(self) -> None:
        require_priors_used(self.structure)
        if self.structure.design.relative_weight and not self.structure.has_independent_rows:
            raise BayesCREError(
                "Sampling weights that change within units need a model in which each row stands alone: no latent "
                "groups, volatility, AR(1) errors, or equation for the first period or for dropout. Leave those out, "
                "or give each unit its first-period or longitudinal weight."
            )
        if not self.structure.parameters.size:
            raise BayesCREError("The model has no parameters. Add an intercept or a term to the formula.")
        if self.structure.design.formulas.specification.conventions.distinct_names:
            require_distinct_names(self.structure)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.structure)

    @cached_property
    def separated(self) -> list[str]:
        sides, design = open_sides(self.structure), self.structure.design
        names = [
            {FIRST_PERIOD: "initial: ", DROPOUT: "dropout: "}.get(role, "") + name
            for role in sides
            for name in separating_terms(design, role, sides[role], self.elsewhere)
        ]
        return list(dict.fromkeys(names))

    def changed(self, **fields: Any) -> Problem:
        """Like ``replace``, for changes that leave the likelihood as it is: data that are packed stay so."""
        other = replace(self, **fields)
        if "likelihood" in vars(self):
            vars(other)["likelihood"] = self.likelihood.under(other.structure)
        return other

    def find_mode(self, objective: Objective, rng: np.random.Generator, tries: int | None) -> tuple[Mode, list[str]]:
        if self.start is None:
            return self.search(objective, rng, tries)
        return self.search(objective, rng, tries, start=self.start)

    def require_no_separation(self) -> None:
        if self.separated:
            raise BayesCREError(
                f"No finite estimate exists: {listing(self.separated)} can predict some outcomes perfectly "
                "(separation). Drop or merge the term, or use fit() or fit_map(), where the prior keeps it finite."
            )

    @property
    def heading(self) -> str:
        return f"{self.title} {self.structure.family.name}: {self.structure.design.formulas.specification.formula}"

    @property
    def remarks(self) -> list[str]:
        """What every fit should say of its summary."""
        return [*self.structure.design.remarks, *self.own_remarks]

    def relabelled(self, thetas: Array, mode: Mode) -> Array:
        return self.structure.parameters.permute(thetas, self.order(self.structure, thetas, mode))

    def identification_warnings(self, draws: Draws) -> list[str]:
        """Warnings' texts on what the data do not identify."""
        texts = [*self.model_warnings, *(self.weaknesses(self.structure, draws) if self.weaknesses else [])]
        separation = (
            f"{listing(self.separated)} can predict some outcomes perfectly (separation), so the data give only a "
            "sign and the prior sets the size. Choose that prior with priors=, or drop or merge the term."
        )
        return [separation, *texts] if self.separated else texts
