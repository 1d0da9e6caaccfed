"""The free parameters of a model, declared one by one by its family and its heterogeneity."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from bayescre.arrays import NUMPY, Array, Tensor, upper_root
from bayescre.design.design import CONSTANT, Design
from bayescre.design.formulas import SLOPES
from bayescre.errors import BayesCREError
from bayescre.specification.parameters.correlations import Link
from bayescre.specification.parameters.learnt_sd import LearntSd
from bayescre.specification.parameters.pooling import POOLING, from_gaps, stated_pooled, steps_for, to_gaps
from bayescre.specification.parameters.predictor import ONE, Predictor
from bayescre.specification.parameters.priors import Prior, as_prior
from bayescre.specification.parameters.records import Free, Kind, Reported, Vector, in_group
from bayescre.specification.parameters.slope_origin import move_origin, pull_back

PRIOR_WIDTH = 2.5  # default priors reach this many typical sizes of what they describe
_STANDARD = Prior("Normal")
_SUFFIXES = {Kind.COEFFICIENTS: "_whitened", Kind.CONTRASTS: "_contrast"}  # of the variables' names in PyMC


def _marginal(mean: float, sd: float) -> str:
    """A coefficient's share of the default, which the star marks as joint."""
    return f"{Prior('Normal', mu=mean, sigma=sd)} *"


class Parameters:
    """Hands out predictors, and records the vector ``theta`` of free parameters behind them."""

    def __init__(
        self, design: Design, priors: Mapping[str, Any] | None, has_effect: bool, common: Collection[str] = ()
    ) -> None:
        if not isinstance(priors, Mapping | None):
            raise BayesCREError("priors must be a dict from parameter names to priors, as in {'x': bc.Prior(...)}.")
        self.design, self.has_effect = design, has_effect
        self.chosen = {name: as_prior(name, prior) for name, prior in (priors or {}).items()}
        # The scale of the integrated effect has another name where the summary's sigma_unit is derived from it.
        self.scale_name = "sigma_centre" if SLOPES in design.parts else "sigma_unit"
        self.free: list[Free] = []
        self.reported: list[Reported] = []
        self.defaults: dict[str, str] = {}  # the priors of what is not reported, by name
        self.size = 0
        self.has_joint_prior = False  # whether any coefficient keeps the default
        self.sds: dict[str, LearntSd] = {}  # by name
        self._scaled: dict[str, str] = {}  # by a vector's declared name, that of the sd with which its prior scales
        self._asked: LearntSd | None = None  # the pooling, even if there is nothing to pool
        self._poolable: dict[str, float] = {}  # by stem, the unit in which the pooling sd is measured
        self._named: list[str] = []  # the declared names of the coefficients that have the user's prior
        self._own: list[Array] = []  # positions as (component, parameter)
        self._contrasts: list[Array] = []  # and as (contrast, parameter)
        self.groups: list[list[int]] = []  # the positions that belong to each latent group alone
        self._group: int | None = None
        self.common, self._shared = common, dict[str, list[Predictor]]()
        self.either_sign: dict[int, float] = {}  # by position, a start that is also worth trying with its sign changed
        self.arc: tuple[int, ...] = ()  # two log sds of which the data mostly show the sum of variances
        self.correlations: dict[str, tuple[str, Link]] = {}  # by declared name: the summary's row, and how to get it
        self.totals: dict[str, tuple[str, str]] = {}  # further rows, each the root of two rows' summed squares
        self.synonyms: dict[str, str] = {}  # the declared parameter, by a row of the summary that has taken its prior
        self._through_synonyms: dict[str, Prior] = {}
        self._restated: dict[str, tuple[str, Prior]] = {}  # by declared parameter, what has the prior in its place
        # Where an intercept's spread has its priors about zero: three positions, and the mean of the slope's regressor.
        self.origin: tuple[int, int, int, float] | None = None

    @contextmanager
    def group(self) -> Iterator[None]:
        """What is declared inside belongs to a new latent group, unless it is among the common names."""
        self.groups.append([])
        self._group = len(self.groups)
        yield
        self._group = None

    def pool(self, sd: LearntSd | None) -> None:
        """Draw the groups' parameters towards one another, except a density's shape and any with the user's prior.

        The sd is in typical sizes of each parameter, or on the log scale for a positive one.
        """
        self._asked, named = sd, {*self.chosen, *self._through_synonyms, *self._restated, *self._named}
        for free in self.free:
            if sd and free.group == 2 and free.kind is not Kind.SHAPE and free.declared not in named:
                unitless = free.prior.positive or free.stem in self.correlations
                self._poolable[free.stem] = 1.0 if unitless else free.prior.width / PRIOR_WIDTH
        if sd and self._poolable:
            self.sds[POOLING.name] = sd

    @property
    def pooling(self) -> LearntSd | None:
        return self.sds.get(POOLING.name, self._asked)

    @property
    def pooled(self) -> list[Free]:
        """None are until the sd has a value, so that what is learnt before it does not depend on the pooling."""
        if not self._poolable or self.sds[POOLING.name].value is None:
            return []
        return [free for free in self.free if free.stem in self._poolable]

    @property
    def pooling_steps(self) -> Array:
        return steps_for(self.pooled)

    def keep_priors(self, *names: str) -> None:
        """Make maximum likelihood keep the priors of parameters that the data barely identify."""
        self.free = [replace(free, penalty=True) if free.name in names else free for free in self.free]

    def set_apart(self, name: str) -> None:
        """Take a coefficient out of its vector, since the summary will not show it."""
        self.reported = [replace(row, vector=None, is_term=False) if row.name == name else row for row in self.reported]

    def asks_for(self, name: str) -> bool:
        """Whether there is a prior for a row of the summary that is not a declared parameter."""
        return name in self.chosen and all(row.name != name for row in self.reported)

    def also_called(self, declared: str, name: str, negated: bool = False) -> None:
        """Before a parameter is declared, say that the summary shows it, or minus it, under another ``name``."""
        if self.asks_for(name):
            self._require_one_prior(declared, name)
            self.synonyms[name] = declared
            self._through_synonyms[declared] = self.chosen[name].negated() if negated else self.chosen[name]

    def restate(self, declared: str, name: str, prior: Prior) -> None:
        """Put the prior on a function of a declared parameter. Searches still start where its default says."""
        self._require_one_prior(declared, name)
        self._restated[declared] = name, prior

    def prior_for(self, name: str, default: Prior) -> Prior:
        """The user's, once checked, or else the default."""
        given = next((row for row, declared in self.synonyms.items() if declared == name), name)
        prior = self.chosen.get(given, default)
        if prior.bounded or prior.positive != default.positive:
            need = (
                "is positive: use HalfNormal, Exponential or Gamma"
                if default.positive
                else "can be negative: use Normal or StudentT"
            )
            need = "is not a correlation: use Normal or LogNormal" if default.bounded else need
            raise BayesCREError(f"The prior {prior} does not suit {given!r}, which {need}, for example.")
        return self._through_synonyms.get(name, prior)

    def position(self, name: str) -> int:
        return next(free.start for free in self.free if free.name == name)

    def copied(self, other: Parameters, theta: Array) -> Array:
        """A simpler model's ``theta`` in these parameters, with every group alike and the rest at their start."""
        values = {free.stem: theta[free.positions] for free in other.free}
        result = self.start
        for free in self.free:
            if len(values.get(free.stem, ())) == len(free.positions):
                result[free.positions] = values[free.stem]
        return result

    def vector(
        self, name: str, labels: Sequence[str], prior: Prior, penalty: bool = False, sd: LearntSd | None = None,
        kind: Kind = Kind.OTHER,
    ) -> list[Predictor]:  # fmt: skip
        """Parameters that are not reported one by one, such as those of a density's shape.

        With ``sd``, they are that number times a variable with the prior. Several vectors may share one.
        """
        prior = self.prior_for(name, prior)
        self.defaults[name] = str(prior) + (f", each of {len(labels)}" if len(labels) > 1 else "")
        if sd is not None:
            self.defaults[name] += f", times the {sd.name}"
            self.sds[sd.name], self._scaled[name] = sd, sd.name
            prior = prior._times(sd.current)
        return self._allocate(name, prior, labels, name in self.common, kind, penalty, scatter=True)

    def with_sd(self, name: str, value: float) -> Parameters:
        """A copy in which one of the ``sds`` has that value."""
        other, factor = copy.copy(self), value / self.sds[name].current
        other.sds = self.sds | {name: replace(self.sds[name], value=value)}
        other.free = [
            replace(x, prior=x.prior._times(factor)) if self._scaled.get(x.declared) == name else x for x in self.free
        ]
        return other

    def used_sds(self, priors: bool) -> list[LearntSd]:
        """A fit without ``priors`` uses only those of its penalties."""
        penalties = {self._scaled.get(free.declared) for free in self.free if free.penalty}
        return [sd for sd in self.sds.values() if priors or sd.name in penalties]

    def unlearnt(self, priors: bool) -> list[LearntSd]:
        return [sd for sd in self.used_sds(priors) if sd.value is None]

    def extended(self) -> Parameters:
        """A copy in which more vectors may be declared."""
        other = copy.copy(self)
        other.free, other.defaults, other._shared = list(self.free), dict(self.defaults), dict(self._shared)
        vars(other).pop("_reporting", None)
        return other

    def per_component(self, name: str, components: int, prior: Prior) -> list[Predictor]:
        """One parameter for each component of a mixture."""
        self._own.append(self.size + np.arange(components)[:, None])
        return self.vector(name, [str(g + 1) for g in range(components)], prior)

    def contrasts(
        self, name: str, components: int, prior: Prior, terms: Mapping[str, Predictor] | None = None
    ) -> list[Predictor]:
        """For each component a deviation from their mean, linear in ``terms``. A normal prior treats all alike."""
        if components == 1:
            return [Predictor()]
        terms, prior = terms or {"": Predictor.fixed(1.0)}, self.prior_for(name, prior)
        if prior.distribution != "Normal" or prior.arguments["mu"]:
            raise BayesCREError(
                f"The prior for {name!r} must be a Normal with mu=0, so that it favours no label; not {prior}."
            )
        self.defaults[name] = f"{prior}, about the mean of the {components}"
        self._contrasts.append(self.size + np.arange((components - 1) * len(terms)).reshape(components - 1, -1))
        labels = [f"{g + 1}: {term}".strip(": ") for g in range(components - 1) for term in terms]
        free = iter(self._allocate(name, prior, labels, kind=Kind.CONTRASTS, scatter=True))
        sums = [Predictor.total(term.scaled_by(next(free)) for term in terms.values()) for _ in range(components - 1)]
        return [
            Predictor.total(x * weight for x, weight in zip(sums, weights)) for weights in linalg.helmert(components).T
        ]

    def logits(self, name: str, role: str, components: int) -> list[Predictor]:
        """The log chances of a multinomial logit in the terms of a formula, if there is one."""
        terms = {"Intercept": Predictor.fixed(1.0)} | (self.standardised(role) if role in self.design.parts else {})
        return self.contrasts(name, components, Prior("Normal", sigma=1.5), terms)

    def permute(self, theta: Array, order: Array) -> Array:
        """The same model with new labels: component ``g`` is the one that was ``order[..., g]``."""
        moved, helmert = theta.copy(), linalg.helmert(order.shape[-1])
        for positions in self._own + ([np.array(self.groups, int)] if self.groups else []):
            moved[..., positions] = np.take_along_axis(theta[..., positions], order[..., None], axis=-2)
        for positions in self._contrasts:
            moved[..., positions] = helmert @ np.take_along_axis(
                helmert.T @ theta[..., positions], order[..., None], axis=-2
            )
        return moved

    def scalar(self, name: str, prior: Prior) -> Predictor:
        """One reported parameter. For a positive one the predictor is its logarithm."""
        prior = self.prior_for(name, prior)
        (value,) = self._allocate(name, prior, None, common=name in self.common)
        self._report(Reported(name, value, str(prior), prior.positive, group=self._group))
        return value

    def regression(self, role: str, scale: float, centre: float | None = 0.0, prefix: str = "") -> Predictor:
        """Coefficients for the columns of a formula. With ``centre=None`` the predictor has mean zero.

        The default prior is N(m, scale**2 (X'X / n)^-1), where X m is ``centre``. It is the same prior
        whatever the units and origins of the columns. Coefficients given a prior by name take that
        instead, and the rest keep the default conditional on them.
        """
        part = self.design.parts[role]
        names = [prefix + name for name in part.names]
        vector = "beta" if not prefix else prefix.strip(": ").replace(" ", "_") + "_beta"
        # A coefficient depends on those after it, so the common ones come last, and then the named ones.
        skip = int(centre is None)
        given = self.chosen.keys() | self._through_synonyms.keys()
        kinds = {j: (names[j] in self.common, names[j] in given) for j in range(skip, len(names))}
        order = sorted(kinds, key=kinds.__getitem__)
        root = upper_root(part.root[skip:, order]) if order else np.empty((0, 0))
        root *= np.sign(np.diag(root))[:, None]
        inputs: list[Predictor] = []
        priors = {}
        for (common, named), block in itertools.groupby(order, kinds.__getitem__):
            labels = [names[j] for j in block]
            if not named:
                name = vector + "_common" * common
                inputs += [z * scale for z in self._allocate(name, _STANDARD, labels, common, Kind.COEFFICIENTS)]
            for label in labels if named else ():
                priors[label] = self.prior_for(label, _STANDARD)
                self._named.append(f"{vector}[{label}]")
                inputs += self._allocate(self._named[-1], priors[label], None, common=common)
        default = np.array([not kinds[j][1] for j in order], bool)
        self.has_joint_prior |= bool(default.any())
        centres = np.linalg.solve(root.T, part.means[order]) * (centre or 0.0) * default
        inverse = np.linalg.inv(np.where(default[:, None], root, np.eye(len(order))))
        means = np.array([priors[names[j]].centre if names[j] in priors else 0.0 for j in order])
        sds = np.array([priors[names[j]].width if names[j] in priors else scale for j in order])
        values, sources = {}, [term for z in inputs for term in z.terms.items()]  # each input is one parameter
        for j, weights in sorted(zip(order, inverse), key=lambda pair: pair[0]):
            mean = float(weights @ centres) * (j == 0 or part.columns[0] != CONSTANT or not default.all())
            terms = {key: size * w for (key, size), w in zip(sources, weights.tolist()) if w}
            values[j] = Predictor({(CONSTANT, ONE): mean} | terms)
            shown = priors.get(names[j]) or _marginal(mean + weights @ means, float(np.linalg.norm(weights * sds)))
            is_term = part.names[j] != "Intercept" or not (prefix or CONSTANT in part.columns)
            self._report(Reported(names[j], values[j], str(shown), False, vector, self._group, is_term))
        index = Predictor({(part.columns[j], p): w for j, value in values.items() for (_, p), w in value.terms.items()})
        return Predictor.total([index, *(values[j] * -part.means[j] for j in values)]) if centre is None else index

    def standardised(self, role: str) -> dict[str, Predictor]:
        """A formula's columns, the intercept aside, made uncorrelated with mean 0 and variance 1."""
        part = self.design.parts[role]
        inverse = linalg.solve_triangular(part.root * np.sign(np.diag(part.root))[:, None], np.eye(len(part.names)))
        columns = (Predictor.total(map(Predictor.fixed, weights, part.columns)) for weights in inverse.T[1:])
        return dict(zip(part.names[1:], columns))

    def printed_priors(self) -> dict[str, str]:
        """Every prior, under the name that takes it."""
        declared = {row.name: row.prior for row in self.reported} | self.defaults
        others = {own: (name, self.chosen[name]) for name, own in self.synonyms.items()} | self._restated
        return {name: str(prior) for name, prior in (others.get(line[0], line) for line in declared.items())}

    def stated(self, free: Free) -> Free:
        """What has the prior at a free parameter's positions, among the coordinates that ``as_stated`` gives."""
        if free.stem in self._poolable and (sd := self.sds[POOLING.name].value) is not None:
            return stated_pooled(free, sd * self._poolable[free.stem])
        if free.stem not in self._restated:
            return free
        stem, prior = self._restated[free.stem]
        return replace(free, name=in_group(free.group, stem), stem=stem, prior=prior, labels=None)

    def as_stated(self, thetas: Array) -> Array:
        """The coordinates in which the priors are independent. The change has a Jacobian of 1."""
        stated = self._origin_moved(thetas, -1.0).copy()
        to_gaps(stated.T, self.pooling_steps)
        return stated

    def stated_slopes(self, theta: Array) -> Array:
        """The derivatives of ``as_stated``, with a line for each of its coordinates."""
        lines, stated = np.eye(self.size), self.as_stated(theta)
        for line in lines if self.origin else ():
            pull_back(line, theta, stated, np.array(self.origin))
        to_gaps(lines, self.pooling_steps)
        return lines

    @property
    def start(self) -> Array:
        """The centre of the priors, except where the likelihood is known to be level there."""
        centres = (free.prior.centre for free in self.free for _ in free.positions)
        return np.array([self.either_sign.get(position, centre) for position, centre in enumerate(centres)])

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """From the priors."""
        drawn = np.hstack([self.stated(free).prior._draw(rng, (size, len(free.positions))) for free in self.free])
        from_gaps(drawn.T, self.pooling_steps)
        return self._origin_moved(drawn, 1.0)

    def prior_table(self, included: Sequence[Free]) -> Array:
        """For each free parameter, the arguments of ``log_prior`` and its constant. Those not included are flat."""
        table = np.zeros((self.size, 5))
        for free in included:
            table[free.positions] = self.stated(free).prior._row
        return table

    @property
    def precision(self) -> Array:
        """Roughly how tightly its prior holds each free parameter."""
        sds = [free.prior.width for free in self.free]
        return np.repeat(np.array(sds, dtype=float) ** -2, [len(free.positions) for free in self.free])

    def precision_along(self, axes: Array) -> Array:
        """Roughly how tightly the priors hold theta along each of the columns of ``axes``, with any pooling."""
        precision, axes = self.precision, axes.copy()
        for free in self.pooled:
            precision[free.positions] = self.stated(free).prior.width ** -2
        to_gaps(axes, self.pooling_steps)
        return precision @ axes**2

    @cached_property
    def _reporting(self) -> Array:
        matrix = np.zeros((len(self.reported), self.size + 1))
        for line, row in zip(matrix, self.reported):
            for (_, parameter), weight in row.value.terms.items():
                line[parameter] = weight
        return matrix

    def coordinates(self, theta: Tensor) -> Tensor:
        """The reported parameters, or their logarithms where positive, along the last axis."""
        return theta @ self._reporting[:, :ONE].T + self._reporting[:, ONE]

    def moved(self, thetas: Array, changes: Mapping[str, Array | float]) -> Array:
        """``thetas`` with some of the ``coordinates`` changed by given amounts, and the rest as they are."""
        amounts = np.zeros((len(thetas), len(self.reported)))
        for j, row in enumerate(self.reported):
            amounts[:, j] = changes.get(row.key, 0.0)
        sizes = np.linalg.norm(self._reporting[:, :ONE], axis=1)
        return thetas + amounts / sizes @ np.linalg.pinv(self._reporting[:, :ONE] / sizes[:, None]).T

    def vectors(self) -> list[Vector]:
        vectors: dict[str, Vector] = {}
        for row in self.reported:
            if row.vector:
                vector = vectors.setdefault(row.vector, Vector(row.vector, []))
                vector.labels.append(row.key)
        return list(vectors.values())

    def _origin_moved(self, thetas: Array, direction: float) -> Array:
        if not self.origin:
            return thetas
        (sd, slope, tangent, centre), moved = self.origin, thetas.copy()
        spread = thetas[..., sd], thetas[..., slope], thetas[..., tangent]
        moved[..., sd], moved[..., tangent] = move_origin(NUMPY, *spread, direction * centre)
        return moved

    def _require_one_prior(self, declared: str, name: str) -> None:
        if declared in self.chosen:
            raise BayesCREError(f"{name!r} and {declared!r} describe the same parameter. Give a prior to one of them.")

    def _report(self, row: Reported) -> None:
        if any(other.key == row.key for other in self.reported):
            raise BayesCREError(
                f"The model has a parameter called {row.name!r}, and so is a column. Rename the column."
            )
        self.reported.append(row)

    def _allocate(
        self, declared: str, prior: Prior, labels: Sequence[str] | None, common: bool = False, kind: Kind = Kind.OTHER,
        penalty: bool = False, scatter: bool = False,
    ) -> list[Predictor]:  # fmt: skip
        name = declared + _SUFFIXES.get(kind, "")
        if common and name in self._shared:
            return self._shared[name]
        stem, group = name.replace("/", " over "), None if common else self._group  # netCDF forbids slashes
        free = Free(in_group(group, stem), stem, prior, self.size, labels, penalty, scatter, kind, group, declared)
        self.free.append(free)
        self.size += len(free.positions)
        if group:
            self.groups[-1] += free.positions
        self._shared[name] = [Predictor({(CONSTANT, position): 1.0}) for position in free.positions]
        return self._shared[name]
