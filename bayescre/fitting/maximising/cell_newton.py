"""Newton's method for a pooled model on a staggered design.

Its many columns are mostly zeros, so the Hessian by cells costs less than one of the kernel's gradients.
"""

from __future__ import annotations

import itertools

import numpy as np

from bayescre.arrays import NUMPY, Array
from bayescre.design.design import CONSTANT, Column
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.objective import Objective
from bayescre.fitting.problem import multistart
from bayescre.integration.layout import coefficients_of
from bayescre.integration.likelihood import FINE_RULE
from bayescre.specification.parameters.predictor import ONE
from bayescre.specification.parameters.priors import log_prior

_STEP = 3e-4  # for differences of a row's log density, in typical sizes of a predictor
_MOST_STEPS, _GAIN_TOLERANCE = 40, 1e-9
_AT_BOUNDARY = 10.0  # a standard error on the log scale beyond which a scale is not pinned down


class _Rows:
    """The objective as a sum over rows, each of whose predictors is a known part plus one that is linear in theta."""

    def __init__(self, objective: Objective) -> None:
        structure = objective.likelihood.structure
        design, self._objective, self._family = structure.design, objective, structure.family
        self._y = design.y
        self._weights = design.row_weights * (objective.weights / design.weights)[design.sample.unit_of_row]
        self._known, self._maps = list[Array](), dict[int, tuple[list[Column], Array]]()
        for j in range(len(structure.form.predictors)):
            lines = coefficients_of(structure, j)
            free = [column for column, line in lines.items() if line[:ONE].any()]
            fixed = (design.column(column) * lines[column][ONE] for column in lines.keys() - set(free))
            self._known.append(sum(fixed, np.zeros(1)))
            if free:
                self._maps[j] = free, np.array([lines[column] for column in free])
        self._x, self._steps = design.cell_matrix(self._maps[0][0]), dict.fromkeys(self._maps, _STEP)
        self._steps[0] *= structure.family.index_scale(design)[1]
        self._table = objective.contexts[FINE_RULE].fields["priors"]  # its last column also has the rows' constants
        self._constant = self._table[:, -1].sum() - objective.weights @ objective.likelihood.constants
        self.has_scalars = all(columns == [CONSTANT] for j, (columns, _) in self._maps.items() if j)

    def _predictors(self, theta: Array) -> list[Array]:
        values = list(self._known)
        for j, (_, matrix) in self._maps.items():
            own = matrix @ np.append(theta, 1.0)
            values[j] = values[j] + (own if j else self._x.times(own))
        return values

    def _logs(self, predictors: list[Array], *moved: int, sign: float = 1.0) -> Array:
        shifted = [x + sign * self._steps[j] if j in moved else x for j, x in enumerate(predictors)]
        with np.errstate(all="ignore"):
            return self._weights * self._family.log_density(NUMPY, self._y, shifted, 0.0)

    def _priors(self, theta: Array) -> Array:
        """Each parameter's log prior and its slope."""
        return np.transpose([log_prior(x, *form) for x, form in zip(theta, self._table[:, :4])])

    def height(self, theta: Array) -> float:
        return float(self._logs(self._predictors(theta)).sum() + self._priors(theta)[0].sum() + self._constant)

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The gradient and minus the Hessian, from central differences in each row's predictors."""
        predictors, steps = self._predictors(theta), self._steps
        middle, bends = self._logs(predictors), {}
        gradient, curvature = self._priors(theta)[1], np.diag(self._objective.prior_curvature(theta))
        maps = {j: matrix[:, :ONE] for j, (_, matrix) in self._maps.items()}
        for j, own in maps.items():
            above, below = (self._logs(predictors, j, sign=sign) for sign in (1, -1))
            slopes, bends[j] = (above - below) / (2 * steps[j]), above + below - 2 * middle
            gradient += (slopes.sum(keepdims=True) if j else self._x.sums(slopes)) @ own
            block = bends[j].sum().reshape(1, 1) if j else self._x.products(bends[j])
            curvature -= own.T @ block @ own / steps[j] ** 2
        for j, k in itertools.combinations(maps, 2):
            both = sum(self._logs(predictors, j, k, sign=sign) for sign in (1, -1)) - 2 * middle - bends[j] - bends[k]
            block = np.outer((both.sum(keepdims=True) if j else self._x.sums(both)) @ maps[j], maps[k])
            curvature -= (block + block.T) / (2 * steps[j] * steps[k])
        return gradient, curvature


def newton_by_cells(
    objective: Objective, rng: np.random.Generator, tries: int | None, start: Array | None = None
) -> tuple[Mode, list[str]]:
    """Where this finds no regular maximum, as at a boundary, the general search takes over."""
    rows = _Rows(objective)
    mode = _newton(rows, objective) if rows.has_scalars else None
    return (mode, []) if mode else multistart(objective, rng, tries, start)


def _newton(rows: _Rows, objective: Objective) -> Mode | None:
    parameters = objective.likelihood.structure.parameters
    theta, height = parameters.start, rows.height(parameters.start)
    scales = [position for free in parameters.free if free.prior.positive for position in free.positions]
    for _ in range(_MOST_STEPS):
        gradient, curvature = rows.derivatives(theta)
        if not np.isfinite(curvature).all():
            return None
        sizes, axes = np.linalg.eigh(curvature)
        root = axes / np.sqrt(np.maximum(np.abs(sizes), 1e-12 * np.abs(sizes).max()))
        step = root @ (gradient @ root)
        if gradient @ step / 2 < _GAIN_TOLERANCE + 1e-13 * abs(height):  # a smaller gain is lost in rounding
            regular = sizes[0] > 1e-12 * sizes[-1] and (np.linalg.norm(root[scales], axis=1) < _AT_BOUNDARY).all()
            return Mode(theta + step, rows.height(theta + step), root, root[:, :0], True) if regular else None
        for share in 0.5 ** np.arange(30):
            if (higher := rows.height(theta + share * step)) > height:
                theta, height = theta + share * step, higher
                break
        else:
            return None
    return None
