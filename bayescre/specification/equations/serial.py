"""AR(1) errors, in discrete or continuous time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayescre.arrays import Array
from bayescre.data.periods import FEW_STEPS
from bayescre.design.design import Design
from bayescre.design.gaps import all_gaps, gaps_before, typical_gap
from bayescre.design.sample import Sample
from bayescre.errors import BayesCREError
from bayescre.specification.families import Family
from bayescre.specification.families.base import Latent
from bayescre.specification.parameters.correlations import DECAY, TANH, CorrelationPrior, rules_out_negatives
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import Parameters
from bayescre.specification.structure import Errors, Structure

# In discrete time ar1 is the tanh of its parameter. In continuous time it is exp(-decay), and cannot be negative.
_ATANH, _DECAY = "ar1_atanh", "ar1_decay"
_PREFIXES = ("", "initial: ")  # the first outcome's error may have a correlation of its own
_NEARLY_UNIFORM = Prior("Normal", sigma=0.8)
_FIRST_GUESS = 0.4  # of the correlation over a typical gap


@dataclass(frozen=True)
class SerialErrors(Errors):
    """A stationary AR(1): the standardised errors of rows g steps apart have a correlation of ar1**g.

    ``ar1`` is the inverse tanh of the correlation or, in continuous time, the log of its rate of decay. ``first`` is
    the same for the step from a leading row, if there is one, to the next.
    """

    ar1: Predictor
    first: Predictor
    continuous: bool

    @classmethod
    def declare(cls, parameters: Parameters) -> SerialErrors:
        if "ar1" in (row.name for row in parameters.reported):
            raise BayesCREError("The model has a parameter called 'ar1', and so is a column. Rename the column.")
        ar1 = _declare_correlation(parameters, "", continuous := _in_continuous_time(parameters))
        return cls(ar1, ar1, continuous)

    def with_own_first(self, parameters: Parameters) -> SerialErrors:
        return replace(self, first=_declare_correlation(parameters, _PREFIXES[1], self.continuous))

    @property
    def gap_sign(self) -> float:
        """Among the kernels' predictors a gap has this sign, which tells them which of the two ``ar1`` is."""
        return -1.0 if self.continuous else 1.0

    def described(self, lines: list[str]) -> list[str]:
        exact = "Time is continuous: g is the exact gap in steps, and ar1 = exp(-ar1_decay) cannot be negative"
        own = "The errors are a stationary AR(1): those g periods apart have a correlation of ar1**g"
        return [*lines, own, *[exact] * self.continuous]

    def series(
        self, structure: Structure, thetas: Array, chosen: Array, start: Array, rng: np.random.Generator
    ) -> Array:
        design = structure.design
        gaps = gaps_before(design, bool(structure.leading_rows))
        opening = np.isin(np.arange(design.n_obs), design.sample.starts)
        first, later = (correlations(structure, thetas, chosen, gaps, first) for first in (True, False))
        return draw_chains(design.sample, np.where(opening, first, later), opening, start, rng)[0]

    def outcome(
        self, family: Family, rng: np.random.Generator, predictors: Sequence[Array], c: Array, error: Array
    ) -> Array:
        assert isinstance(family, Latent)
        return family.from_error(predictors, c, error)

    def lasting_parts(self, design: Design) -> list[tuple[Predictor, float]]:
        """Near a correlation of 1, the lasting part's sd over the innovation's is 1 / sqrt(2 gap (1 - ar1))."""
        gap = typical_gap(design)
        return [(self.ar1 * -0.5, (2 * gap) ** 0.5) if self.continuous else (self.ar1, 2 * gap**0.5)]


def serial_errors_of(structure: Structure) -> list[SerialErrors]:
    """Each component's, or none."""
    return [own.errors for own in structure.components if isinstance(own.errors, SerialErrors)]


def correlations(structure: Structure, thetas: Array, chosen: Array, gaps: Array, first: bool = False) -> Array:
    """As (draw, row), over each row's gap and in its unit's ``chosen`` component; or those of the ``first`` error."""
    errors = serial_errors_of(structure)
    values = [structure.unit_values(x.first if first else x.ar1, thetas) * (chosen == g) for g, x in enumerate(errors)]
    ar1: Array = np.sum(values, axis=0)
    return correlation_over(ar1[:, structure.design.sample.unit_of_row], errors[0].gap_sign * gaps)


def draw_chains(
    sample: Sample, rhos: Array, opening: Array, start: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Standardised errors as (draw, row), and the mean of each given the one before.

    ``rhos`` are the correlations with that one. Before an ``opening`` row comes ``start``, which is (draw, unit).
    """
    errors, means = np.sqrt(1 - rhos**2) * rng.standard_normal(rhos.shape), np.empty(rhos.shape)
    for t in range(sample.lengths.max()):
        rows = sample.starts[units := np.flatnonzero(sample.lengths > t)] + t
        means[:, rows] = rhos[:, rows] * np.where(opening[rows], start[:, units], errors[:, rows - 1])
        errors[:, rows] += means[:, rows]
    return errors, means


def correlation_over(ar1: Array, gaps: Array) -> Array:
    """``ar1**gap``, from the values of ``SerialErrors.ar1`` and from gaps that have its ``gap_sign``."""
    rho, lengths = np.tanh(ar1), np.abs(gaps)
    in_steps = np.where(lengths % 1 > 0, np.maximum(rho, 0.0), rho) ** lengths
    return np.where(gaps < 0, np.exp(-lengths * np.exp(np.minimum(ar1, 300.0))), in_steps) * (lengths > 0)


def with_correlation(parameters: Parameters, thetas: Array, ar1: float) -> Array:
    """``thetas`` with every correlation set to ``ar1``."""
    thetas = thetas.copy()
    for free in (free for free in parameters.free if free.stem in parameters.correlations):
        decay = -np.log(ar1) if ar1 > 0 else 1e100
        thetas[..., free.start] = np.log(decay) if free.prior.positive else np.arctanh(ar1)
    return thetas


def _in_continuous_time(parameters: Parameters) -> bool:
    """Errors can alternate in sign only from one whole step to the next, and only an odd gap shows that they do."""
    design = parameters.design
    if design.sample.index.timescale is None:
        return False
    gaps = all_gaps(design)
    chosen = {
        name: [parameters.chosen[prefix + name] for prefix in _PREFIXES if prefix + name in parameters.chosen]
        for name in ("ar1", _ATANH, _DECAY)
    }
    whole = not (gaps % 1).any()
    if chosen[_ATANH] and not whole:
        raise BayesCREError(
            f"The prior on {_ATANH!r} allows a negative ar1, which has no meaning here: some rows are "
            f"{gaps[gaps % 1 > 0][0]:.3g} steps apart. Give a positive prior to {_DECAY!r}, which is -log(ar1), or "
            "give the time in whole periods."
        )
    positive = bool(chosen[_DECAY]) or any(map(rules_out_negatives, chosen["ar1"]))
    alternating = whole and (gaps % 2).any() and typical_gap(design) <= FEW_STEPS
    return not chosen[_ATANH] and (positive or not alternating)


def _declare_correlation(parameters: Parameters, prefix: str, continuous: bool) -> Predictor:
    gap, name = typical_gap(parameters.design), prefix + "ar1"
    declared, link = (prefix + _DECAY, DECAY) if continuous else (prefix + _ATANH, TANH)
    parameters.correlations[declared] = name, link
    parameters.common = [declared if x in (name, prefix + _ATANH) else x for x in parameters.common]
    if parameters.asks_for(name):
        parameters.restate(declared, name, CorrelationPrior(name, parameters.chosen[name], link))
    if continuous:  # the same prior whatever the step, and wide enough for errors that even close rows do not share
        return parameters.scalar(declared, Prior("LogNormal", mu=-np.log(gap), sigma=2.0))
    value = parameters.scalar(declared, _NEARLY_UNIFORM)
    if gap > 1:  # ar1**gap is level at zero, so a search could neither leave that point nor cross it
        parameters.either_sign |= {position: np.arctanh(_FIRST_GUESS ** (1 / gap)) for position in value.positions}
    return value
