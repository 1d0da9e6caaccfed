"""What the fits that hold draws from the posterior share."""

from __future__ import annotations

from typing import Self

from bayescre.errors import UncertaintyWarning, warn_of
from bayescre.inference.draws import PosteriorDraws, StretchedDraws
from bayescre.inference.optimise import Mode, best_mode, climb
from bayescre.inference.sandwich import Sandwich
from bayescre.inference.spread import too_narrow
from bayescre.inference.stretch import own_root, stretch
from bayescre.numerics.ops import Array
from bayescre.results.fit import Fit

_STARTS = 3


class SampledFit(Fit):
    """A fit whose robust form stretches its draws."""

    @property
    def _mode(self) -> Mode:
        """Files of format 1 lack it. A climb from the draws keeps the labels of their groups."""
        if self._known_mode is None:
            objective, draws = self._objective, self._draws.unwidened
            starts = [draws.points.mean(axis=0), *draws.thinned(_STARTS).points]
            peaks = [climb(objective, start) for start in starts]
            top = max(height for _, height in peaks)
            self._known_mode = best_mode(objective, [next(peak for peak in peaks if peak[1] >= top - 0.01)])
        return self._known_mode

    @property
    def _reported_thetas(self) -> Array:
        """The draws whose spread the tables show."""
        return (self._draws.stretched if isinstance(self._draws, StretchedDraws) else self._draws).points

    def _widen(self, sandwich: Sandwich, stretched: Array | None = None) -> None:
        own, mode = PosteriorDraws(self._draws.unwidened.points), self._mode
        if stretched is None:
            objective = self._objective
            stretched = stretch(objective, mode, own.points, own_root(objective, mode), sandwich.filling)
        self._draws = StretchedDraws(own, PosteriorDraws(stretched), mode.whitening, sandwich)

    def _vetted(self) -> Self:
        """The fit with its spread compared to the clustered one or, under sampling weights, replaced by it."""
        if self._structure.design.surveyed:
            return self.robust()
        objective, mode = self._objective, self._mode
        self._judge_spread(warn_of(too_narrow(objective, mode, own_root(objective, mode)), UncertaintyWarning))
        return self

    def _spread_lines(self) -> list[str]:
        if isinstance(self._draws, StretchedDraws):
            return [f"The draws are stretched to {self._draws.sandwich.description}"]
        return ["The draws are widened to allow for windows of the same unit."] * self._structure.design.shares_windows
