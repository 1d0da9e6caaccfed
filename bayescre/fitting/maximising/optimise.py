"""Finding the maximum of an Objective, by BFGS and then Newton's method, and its Hessian there."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, optimize

from bayescre.arrays import Array
from bayescre.errors import BayesCREError
from bayescre.fitting.maximising.scale_limits import ScaleLimits
from bayescre.fitting.objective import Objective
from bayescre.integration.likelihood import SAMPLING_RULE

FLAT = 1e-4  # less curvature than this, relative to the rough estimate, counts as none
UNUSABLE = -1e100  # the height of a point where the objective is not finite
_GAIN_TOLERANCE, _CONVERGED = 1e-9, 1e-4
_PINNED = 0.005  # a standard error of a log scale so small that no boundary can be as high
_LINE_SEARCH_FAILED = 2  # a status of SciPy's BFGS, in either form
_MOST_FOR_BFGS, _MEMORY = 200, 60  # parameters, in which a step of SciPy's is cubic; and the steps that L-BFGS recalls
_SAME_CURVATURE = 3e-5  # a step in standard errors over the root of the units, within which the Hessian is kept


@dataclass(frozen=True)
class Mode:
    """A maximum. ``root @ root.T`` inverts minus the Hessian, except along the columns of ``flat``, where that is 0."""

    theta: Array
    value: float
    root: Array
    flat: Array
    converged: bool
    rival: Mode | None = None  # a second maximum of nearly the same height, where the search looks for one

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the log of the mass about it, up to a constant: value + log |det root|."""
        return float(self.value + np.linalg.slogdet(np.hstack([self.root, self.flat]))[1])

    @property
    def whitening(self) -> Array:
        """Takes a change of theta, as a row, to the coordinates of ``root``."""
        return np.linalg.inv(np.hstack([self.root, self.flat]))[: self.root.shape[1]].T


def _free_axes(objective: Objective, theta: Array, held: Sequence[int]) -> Array:
    """Directions, each about one standard error long, that leave the parameters at ``held`` as they are."""
    axes = objective.rough_root(theta)
    return axes @ linalg.null_space(axes[list(held)]) if len(held) else axes


def climb(
    objective: Objective, theta: Array, basis: Array | None = None, held: Sequence[int] = ()
) -> tuple[Array, float]:
    """Get near a maximum by BFGS, and give its height. If that stalls, start again with a trust-region method."""
    peak, height, stalled = _bfgs(objective, theta, basis, held)
    if stalled:
        other, other_height, stalled = _bfgs(objective, _trust_region(objective, theta, held), None, held)
        if other_height > height or not stalled:  # where a search is lost, rounding can make its height anything
            return other, other_height
    return peak, height


def climbs_past_outliers(objective: Objective, theta: Array) -> list[tuple[Array, float]]:
    """Further climbs, from the maximum without the units that have outliers, and with each such coefficient at zero.

    An extreme value of a regressor makes a ridge so narrow that a search from the usual start does not find the rise
    along it.
    """
    structure = objective.likelihood.structure
    owners = structure.design.sample.unit_of_row
    units = list({unit for x in structure.outliers for unit in (x.places if x.column.per_unit else owners[x.places])})
    if not 0 < len(units) < len(objective.weights):
        return []
    others, lines = objective.without(units), dict(zip(*structure.form.index.coefficients(len(theta))))
    starts = [peak := climb(others, theta)[0]]
    for line in (lines[x.column] for x in structure.outliers if x.column in lines and lines[x.column][:-1].any()):
        along = line[:-1] @ (root := others.rough_root(peak))
        starts.append(peak - root @ along * (line @ np.append(peak, 1.0)) / (along @ along))
    return [climb(objective, start) for start in starts]


def _loss(objective: Objective, limits: ScaleLimits, origin: Array, axes: Array, z: Array) -> tuple[float, Array]:
    """What SciPy minimises, and its gradient in z: the limits' penalty less the objective, at ``origin + axes @ z``."""
    if not limits.far_beyond(point := origin + axes @ z, origin):
        (height, gradient), (penalty, slope) = objective(point, SAMPLING_RULE), limits.penalty(point)
        if np.isfinite(height - penalty) and np.isfinite(gradient - slope).all():
            return penalty - height, (slope - gradient) @ axes
    return -UNUSABLE, np.zeros(len(z))


def _bfgs(objective: Objective, theta: Array, basis: Array | None, held: Sequence[int]) -> tuple[Array, float, bool]:
    """BFGS, in coordinates that are rescaled as the curvature changes; and whether it ever stalled on a slope."""
    value, stalled, limits = -np.inf, False, ScaleLimits(objective)
    for steps in (15, 60, 200, 500):
        axes = _free_axes(objective, theta, held) if basis is None else basis
        method, options = "BFGS", {"gtol": 1e-3, "maxiter": steps}
        if axes.shape[1] > _MOST_FOR_BFGS:  # it goes further too, as a long Newton step afterwards costs a Hessian
            method, options = "L-BFGS-B", {"gtol": 1e-5, "ftol": 0.0, "maxcor": _MEMORY, "maxiter": steps}
        loss = partial(_loss, objective, limits, theta, axes)
        with np.errstate(all="ignore"):
            found = optimize.minimize(loss, np.zeros(axes.shape[1]), jac=True, method=method, options=options)
        theta, gain, value, basis = theta + axes @ found.x, -found.fun - value, -found.fun, None
        stalled |= found.status == _LINE_SEARCH_FAILED and np.abs(found.jac).max() > 1
        if (found.success and found.nit < 15) or gain < 1e-3:
            break
    return theta, value, stalled


class _QuietSR1(optimize.SR1):
    """SciPy warns of an unchanged gradient, which here only means two unusable points in a row."""

    def update(self, delta_x: Array, delta_grad: Array) -> None:
        if delta_grad.any():
            super().update(delta_x, delta_grad)


def _trust_region(objective: Objective, theta: Array, held: Sequence[int]) -> Array:
    """Trust-region steps, measured in the priors' sds, with symmetric rank-one updates of the Hessian.

    With large counts, the scores far from the maximum overstate the curvature a millionfold, and BFGS loses its way.
    SciPy's ``trust-ncg`` is no substitute: its inner loop has no limit, and can run for ever on such a surface.
    """
    axes = np.delete(np.diag(objective.likelihood.structure.parameters.precision**-0.5), list(held), axis=1)
    loss, start = partial(_loss, objective, ScaleLimits(objective), theta, axes), np.zeros(axes.shape[1])
    options = {"maxiter": 200}
    with np.errstate(all="ignore"):
        found = optimize.minimize(loss, start, jac=True, hess=_QuietSR1(), method="trust-constr", options=options)
    return theta + axes @ found.x


def _backtrack(
    objective: Objective, theta: Array, axes: Array, step: Array, least: float
) -> tuple[float, Array, float, Array] | None:
    """A backtracking line search: the first fraction of ``step`` to end above ``least``, its end, and the objective."""
    for share in 0.25 ** np.arange(8):
        candidate = theta + axes @ np.clip(share * step, -30, 30)  # in standard errors
        height, gradient = objective(candidate)
        if height > least and np.isfinite(gradient).all():
            return share, candidate, height, gradient
    return None


def polish(objective: Objective, theta: Array, held: Sequence[int] = ()) -> Mode:
    """Finish with Newton's method on the fine quadrature rule. Parameters at ``held`` or at a limit stay put, as flat.

    With g the gradient and c the eigenvalues of minus the Hessian, the step is g / |c| along each eigenvector, which
    rises even where the surface is not concave. It stops once the predicted gain, sum(g^2 / |c|) / 2, is negligible.
    Axes that prove far too long or short for finite differences are rescaled first.
    """
    limits = ScaleLimits(objective)
    held = sorted({*held, *limits.stopped(theta)})
    # At a limit every pass is slow, and there is no maximum whose last digits would matter.
    tolerance = _CONVERGED if limits.stopped(theta) else _GAIN_TOLERANCE
    basis, (value, gradient) = _free_axes(objective, theta, held), objective(theta)
    gain, travelled, curvatures = np.inf, np.inf, np.zeros(1)
    rescalings = 0
    for _ in range(40):
        if travelled > _SAME_CURVATURE * np.sqrt(len(objective.weights)) or curvatures.min() < 100 * FLAT:
            curvatures, directions = np.linalg.eigh(np.nan_to_num(objective.curvature(theta, basis)))
            travelled = 0.0
        axes = basis @ directions
        if np.abs(curvatures).max() > 1e3:  # the differences were taken over too long a step
            basis, travelled = axes / np.sqrt(np.maximum(np.abs(curvatures), 1.0)), np.inf
            continue
        if rescalings < 4 and curvatures.min() < 100 * FLAT:
            # Scores vanish where a likelihood is flat. Elsewhere the axis is too short, as huge counts make it.
            sizes, squares = np.abs(curvatures), objective.squared_scores(theta, axes)
            if (short := (sizes < 100 * FLAT) & (squares > 0.1 * sizes + 1e-14)).any():
                basis = axes / np.sqrt(np.where(short, np.maximum(sizes, FLAT), 1.0))
                rescalings, travelled = rescalings + 1, np.inf
                continue
        slopes = gradient @ axes
        sizes = np.maximum(np.abs(curvatures), 1e-2 * FLAT)
        gain = 0.5 * np.sum(slopes**2 / sizes)
        rise = _backtrack(objective, theta, axes, slopes / sizes, value) if gain > tolerance else None
        if rise is None:
            break
        share, theta, value, gradient = rise
        if set(limits.stopped(theta)) - set(held):
            return polish(objective, theta, held)
        travelled += share * float(np.linalg.norm(slopes / sizes))
    curved = curvatures > FLAT
    converged = bool(gain < _CONVERGED and curvatures.min() > -1e-3)
    flat = np.hstack([axes[:, ~curved], np.eye(len(theta))[:, list(held)]])
    return Mode(theta, value, axes[:, curved] / np.sqrt(curvatures[curved]), flat, converged)


def best_mode(objective: Objective, peaks: Iterable[tuple[Array, float]]) -> Mode:
    """The highest of the places that ``climb`` reached, polished."""
    theta, height = max(peaks, key=lambda peak: peak[1])
    if height <= UNUSABLE:
        raise BayesCREError(
            "The likelihood cannot be evaluated at the starting values. Check that any offset is on the log scale, "
            "and that the priors are centred on plausible values."
        )
    for position, start in objective.likelihood.structure.parameters.either_sign.items():
        mirrored = theta.copy()
        mirrored[position] = -np.copysign(start, theta[position])
        theta, height = max((theta, height), climb(objective, mirrored), key=lambda peak: peak[1])
    mode = polish(objective, theta)
    return mode if mode.converged else polish(objective, climb(objective, mode.theta)[0])


def settle_boundaries(objective: Objective, mode: Mode) -> Mode:
    """Move each positive parameter whose best value is zero or infinity there, and mark it flat.

    On the log scale the optimiser only creeps towards such a boundary.
    """
    parameters, theta, ends = objective.likelihood.structure.parameters, mode.theta, list[int]()
    limits = ScaleLimits(objective)
    scales = (free for free in parameters.free if free.prior.positive and not free.penalty)
    for position in (position for free in scales for position in free.positions):
        if mode.converged and not mode.flat.size and np.linalg.norm(mode.root[position]) < _PINNED:
            continue
        for shift in (-20.0, 20.0):
            near, candidate = theta.copy(), theta.copy()
            near[position] += shift / 20  # a short step rules most out, and a huge scale takes many nodes
            candidate[position] = parameters.start[position] + shift
            beyond_limit = limits.penalty(candidate)[0] > limits.penalty(theta)[0]
            if beyond_limit or objective(near, SAMPLING_RULE)[0] < mode.value - 1.0:
                continue
            if objective(candidate)[0] > mode.value - 1e-6:
                theta, ends = candidate, [*ends, position]
                break
    return polish(objective, theta, ends) if ends else mode
