"""The lognormal hurdle: a binary model of whether the outcome is positive, and a linear one of its log."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME, SLOPES, Request
from bayescre.errors import BayesCREError, require_choice
from bayescre.specification.equation import Equation, LoadedEquation
from bayescre.specification.families import gaussian, logit, probit
from bayescre.specification.families.base import Binary, Family
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters

_LINKS: dict[str, Binary] = {"probit": probit.Probit(), "logit": logit.Logit()}
_EFFECTS = ("shared", "independent", "correlated")
_SELECTION, _PREFIX = "selection", "selection: "


@dataclass(frozen=True)
class Hurdle(Family):
    """Zeros from a binary model, and positive amounts from a lognormal one.

    Parameters
    ----------
    selection : str, optional
        The formula for whether the outcome is positive, such as ``"~ x"``. By default it has the
        outcome's own terms. Its rows in the summary begin with ``selection:``.
    link : {"probit", "logit"}
    scale : str, optional
        A formula for the log of the standard deviation of the log amount.
    effects : {"shared", "independent", "correlated"}
        With ``"shared"``, the amount's unit effect enters selection times ``selection: loading``. Otherwise
        ``heterogeneity`` describes the selection effect, and the amount has a normal effect of its own.

    Examples
    --------
    >>> spending = bc.Hurdle(selection="~ price", link="logit", effects="correlated")
    """

    name: ClassVar[str] = "hurdle"
    has_sigma: ClassVar[bool] = True
    skewed: ClassVar[bool] = True
    selection: str | None = None
    link: str = "probit"
    scale: str | None = None
    effects: str = "shared"

    def __post_init__(self) -> None:
        require_choice("hurdle link", self.link, _LINKS)
        require_choice("effects=", self.effects, _EFFECTS)

    def requests(self, formula: str) -> list[Request]:
        selection = self.selection or "~" + str(formula).partition("~")[2]
        return [Request(_SELECTION, selection, "index"), *gaussian.scale_requests(self.scale)]

    def equation(self, y: str) -> str:
        link = "Phi" if self.link == "probit" else "logistic"
        selection, amount = {
            "shared": ("loading c", "c"),
            "independent": ("c", "d"),
            "correlated": ("c", "loading c + d"),
        }[self.effects]
        own = "" if self.effects == "shared" else " and d a normal unit effect"
        return (
            f"P({y} > 0) = {link}(w'g + {selection}); log {y} = x'b + {amount} + sigma e, with e standard normal{own}"
        )

    def ratio(self, vector: str | None) -> str | None:
        return _LINKS[self.link].exponential if vector == "selection_beta" else super().ratio(vector)

    def check(self, y: Array, name: str) -> None:
        self.refuse(y, y < 0, name, "outcomes of zero or more", "Correct or remove them.")
        if (y > 0).all():
            raise BayesCREError(
                f"{name!r} has no zeros, so there is no hurdle. Fit np.log({name}) with family='gaussian'."
            )
        if np.ptp(y[y > 0]) == 0:
            raise BayesCREError(f"Every positive value of {name!r} is {y.max():g}. Use a probit or a logit.")

    def index_scale(self, design: Design) -> tuple[float, float]:
        return gaussian.net_of_offset(design, np.log(np.where(design.y > 0, design.y, 1.0)), design.y > 0)

    def effect_scale(self, design: Design) -> float:
        return self.index_scale(design)[1] if self.effects == "shared" else _LINKS[self.link].spread

    def equations(self, parameters: Parameters) -> list[Equation]:
        """The amount's, with its index, log sigma, log sd(d) and loading. Then selection's index and loading."""
        spread, link_spread = self.index_scale(parameters.design)[1], _LINKS[self.link].spread
        (index,) = self.predictors(parameters)
        selection = [parameters.regression(_SELECTION, PRIOR_WIDTH * link_spread, prefix=_PREFIX)]
        amount, one = [index, gaussian.log_sigma(parameters, spread)], Predictor.fixed(1.0)
        if self.effects == "shared":
            prior = Prior("Normal", sigma=PRIOR_WIDTH * link_spread / spread)
            loading = parameters.scalar("selection: loading", prior) if parameters.has_effect else one
            absent = Predictor.fixed(-400.0)  # exp(2 * -400) is exactly zero
            return [LoadedEquation([*amount, absent]), LoadedEquation(selection, loading, _PREFIX, link_spread)]
        if SLOPES in parameters.design.parts:
            raise BayesCREError(
                f"effects={self.effects!r} cannot be combined with slopes=. Use effects='shared', or leave slopes out."
            )
        if not parameters.has_effect:
            raise BayesCREError(
                f"effects={self.effects!r} needs unit effects. Choose another heterogeneity than 'none'."
            )
        prior = Prior("Normal", sigma=spread / link_spread)
        parameters.scale_name = "selection: sigma_unit"
        parameters.also_called("sigma_own", "sigma_unit")
        loading = parameters.scalar("loading", prior) if self.effects == "correlated" else Predictor()
        log_own = parameters.scalar("sigma_own", Prior("HalfNormal", sigma=PRIOR_WIDTH * spread))
        return [LoadedEquation([*amount, log_own], loading), LoadedEquation(selection, one, _PREFIX)]

    def summarise(self, values: dict[str, Array]) -> dict[str, Array]:
        """The amount's whole effect is loading c + d, so its variance is (loading sd(c))^2 + sd(d)^2."""
        if self.effects == "shared":
            return values
        values = dict(values)
        own, selection = values.pop("sigma_own"), values.pop("selection: sigma_unit")
        common = values.pop("loading", 0.0) * selection
        values |= {"sigma_unit": (common**2 + own**2) ** 0.5, "selection: sigma_unit": selection}
        return values | ({"rho": common / values["sigma_unit"]} if self.effects == "correlated" else {})

    def point_masses(self, y: Array) -> Array:
        return y == 0

    def sides(self, y: Array) -> dict[str, Array]:
        return {OUTCOME: np.where(y > 0, 0.0, np.nan), _SELECTION: np.where(y > 0, 1.0, -1.0)}

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        index, log_sigma, _, loading, selection, selection_loading = predictors
        zero, one = _LINKS[self.link].log_chances(ops, selection + selection_loading * c)
        log_y = ops.log(ops.where(y > 0, y, 1.0))
        return ops.where(y > 0, one + ops.log_normal(log_y, index + loading * c, log_sigma) - log_y, zero)

    def log_likelihood(self, ops: Ops, y: Tensor, present: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        """The rows' densities at d = 0, times the closed-form integral over d."""
        index, log_sigma, log_own, loading, *_ = predictors
        weight = present * (y > 0) * ops.exp(-2 * log_sigma)
        pull = (weight * (ops.log(ops.where(y > 0, y, 1.0)) - index - loading * c)).sum(axis=-1)
        variance = ops.exp(2 * log_own[..., 0])
        inflation = 1 + variance * weight.sum(axis=-1)
        own = 0.5 * variance * pull**2 / inflation - 0.5 * ops.log(inflation)
        return super().log_likelihood(ops, y, present, predictors, c) + own

    def latent_given(self, y: Array, present: Array, predictors: Sequence[Array], c: Array) -> tuple[Array, Array]:
        index, log_sigma, log_own, loading, *_ = predictors
        weight, own = present * (y > 0) * np.exp(-2 * log_sigma), np.exp(log_own[..., 0])
        pull = (weight * (np.log(np.where(y > 0, y, 1.0)) - index - loading * c)).sum(axis=-1)
        inflation = 1 + own**2 * weight.sum(axis=-1)
        return own * pull / inflation, np.broadcast_to(inflation**-0.5, pull.shape)

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Array, Array]) -> Array:
        index, log_sigma, log_own, loading, *_ = predictors
        mean, sd = (np.exp(log_own) * moment for moment in latent)
        amount = np.exp(index + loading * c + mean + 0.5 * (np.exp(2 * log_sigma) + sd**2))
        return self.chance_positive(predictors, c) * amount

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return _LINKS[self.link].chance_positive([predictors[4]], predictors[5] * c)

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        index, log_sigma, log_own, loading, *_ = predictors
        z = (np.log(np.where(y > 0, y, 1.0)) - index - loading * c - np.exp(log_own) * latent) * np.exp(-log_sigma)
        return 1 - self.chance_positive(predictors, c) * np.where(y > 0, special.ndtr(-z), 1.0)

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        index, log_sigma, log_own, loading, selection, selection_loading = predictors
        log_amount = rng.normal(index + loading * c + np.exp(log_own) * latent, np.exp(log_sigma))
        selected = _LINKS[self.link].draw(rng, [selection], selection_loading * c, latent)
        return selected * np.exp(np.clip(log_amount, -200.0, 200.0))

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return 1.2 * predictors[5] ** 2
