"""Averages at the estimated fixed effects."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayescre.arrays import Array
from bayescre.design.counterfactual import Regressors
from bayescre.design.formulas import OUTCOME
from bayescre.models.classical.profile_likelihood import ProfileLikelihood
from bayescre.postestimation.effects.averages import Averager, Contrast, by_unit
from bayescre.postestimation.effects.subgroups import Subgroups

_STEP = 1e-2


@dataclass(frozen=True)
class FixedEffectsMeans(Averager):
    """The lines are the averages at each of ``betas``, and then each unit's direct part in those at the first.

    The ``profile`` has the ``used`` rows, and the design's ``columns``. A unit with one row or an unchanging outcome
    is fitted exactly. ``effect_errors`` are the bias and the variance of each estimated effect, to be corrected for.
    """

    profile: ProfileLikelihood
    used: Array
    columns: list[int]
    betas: Array
    effect_errors: tuple[Array, ...] | None
    groups: Subgroups

    def __call__(self, changes: Iterable[Contrast]) -> list[Array]:
        groups, indices, found = self.groups, [self._index(beta) for beta in self.betas], []
        masses = groups.summing.sum(axis=0)
        for change in changes:
            moves = [self._moves(version) for version in change.versions]
            values = np.array([self._values(change, moves, *point) for point in zip(self.betas, indices)])
            means = values @ groups.summing / masses
            direct = by_unit(groups, values[0] - means[0, groups.codes]) / masses
            found.append(np.vstack([means * np.where(self._absorbed(change), np.nan, 1.0), direct]))
        return found

    def _in_all_rows(self, values: Array, elsewhere: Array | float) -> Array:
        padded = np.array(np.broadcast_to(elsewhere, self.used.shape), float)
        padded[self.used] = values
        return padded[self.groups.rows]

    def _index(self, beta: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self._in_all_rows(self.profile.index(beta), self.profile.link.inverse(self.groups.design.y))

    def _moves(self, version: Regressors) -> Array:
        """How far the terms move, and last the offset."""
        design = self.groups.design
        moves = (np.column_stack(version.rows) - design.rows)[self.groups.rows]
        offset = moves[:, design.offset.position] if design.offset else np.zeros(len(moves))
        return np.column_stack([moves[:, self.columns], offset])

    def _values(self, change: Contrast, moves: list[Array], beta: Array, index: Array) -> Array:
        """Each row's contrast m, less any bias m' + variance m'' / 2 that the error in its estimated effect causes."""

        def at(shift: float) -> Array:
            means = [self.profile.link.mean(index + shift + move @ np.append(beta, 1.0)) for move in moves]
            return np.tensordot(change.signs, means, 1) * self.groups.select(change.factors)

        if self.effect_errors is None:
            return at(0.0)
        bias, variance = (self._in_all_rows(x[self.profile.unit], 0.0) for x in self.effect_errors)
        below, here, above = at(-_STEP), at(0.0), at(_STEP)
        return here - bias * (above - below) / (2 * _STEP) - variance / 2 * (above - 2 * here + below) / _STEP**2

    def _absorbed(self, change: Contrast) -> bool:
        """Whether it moves a term whose coefficient the fixed effects hide."""
        design = self.groups.design
        hidden = {c.position for c in design.parts[OUTCOME].columns if not c.per_unit} - set(self.columns)
        before = change.versions[0] if len(change.versions) > 1 else Regressors.of(design)
        return any((change.versions[-1].rows[j] != before.rows[j])[self.groups.rows].any() for j in hidden)
