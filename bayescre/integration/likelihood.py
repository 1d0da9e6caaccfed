"""The likelihood as a function of the free parameters, through the kernels."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescre.arrays import Array
from bayescre.integration.integrators import IndependentRows, Integrator
from bayescre.integration.kernels import quadrature, sieve_proxy
from bayescre.integration.kernels.batch import PLAN, Rule
from bayescre.integration.kernels.clusters import over_clusters
from bayescre.integration.kernels.densities import density_plan
from bayescre.integration.kernels.interface import WIDTH, Context
from bayescre.integration.kernels.linear_slopes import integrate_linear_slopes
from bayescre.integration.kernels.log_density import log_density
from bayescre.integration.kernels.proxy_normalisation import normalisation_plan
from bayescre.integration.kernels.slopes import integrate_slopes, over_slopes
from bayescre.integration.layout import layout_of
from bayescre.integration.packing import Packing
from bayescre.integration.row_factors import joint_integrator_for
from bayescre.specification.families import Tobit
from bayescre.specification.parameters.records import Free
from bayescre.specification.structure import Structure
from bayescre.threads import WORTHWHILE_CELLS, in_threads

SAMPLING_RULE = Rule(spacing=1.11, tail=6e-7)  # within 1e-6 a unit
FINE_RULE = Rule(spacing=0.75, tail=1e-13)  # smooth enough for numerical Hessians
_WHOLE_ERROR, _ROUGHEST_TAIL = 0.025, 1e-4  # for NUTS with several dimensions: in the log-likelihood, and a unit's

_ROWS_A_SHARE, _MOST_SHARES = 3000, 32
_MANY_PARAMETERS = 200  # beyond these, BLAS takes the units' scores to theta much faster than the kernel
_MOST_CELLS = 25_000_000  # in a packed copy of the rows; beyond it, gathering each batch afresh halves their memory


@dataclass(frozen=True)
class UnitResults:
    """By unit, along the last axis, and unweighted. All but the first have a line for each component.

    The effects are the intercept, each random slope, and any cluster's effect, which is also a part of the intercept.
    """

    loglik: Array  # in a nested model, an equal share of the cluster's
    shares: Array  # posterior chance of each component
    effect_means: Array  # posterior moments of the effects within it
    covariances: Array

    @property
    def means(self) -> Array:
        """Of the intercept, as are the ``variances``."""
        return self.effect_means[:, 0]

    @property
    def variances(self) -> Array:
        return self.covariances[:, 0, 0]


class Likelihood:
    """Evaluates a Structure. Safe to call from several threads."""

    def __init__(
        self, structure: Structure, merge: bool = True, layout: dict[str, Any] | None = None,
        integrator: Integrator | None = None,
    ) -> None:  # fmt: skip
        self.structure, self.integrator = structure, integrator or joint_integrator_for(structure)
        structure, order = self.integrator.structure, self.integrator.row_order()
        design, starts = structure.design, structure.design.sample.starts
        columns, workload = [*design.rows.T, design.y], self.integrator.workload()
        merge = merge and not design.nesting
        self.packing = packing = Packing(starts, columns, design.units, workload, order, merge, _MOST_CELLS)
        self.constants = np.add.reduceat(self.integrator.left_out(), starts[:-1])
        self._layout = layout or layout_of(structure)
        own_rule = sieve_proxy.has_sieve_proxy(structure)  # it has the slope of the proxy's error within it
        inner, slope = (sieve_proxy if own_rule else quadrature).integrate, self._layout["proxy"] and not own_rule
        self._context = Context(
            PLAN,
            **self._layout | self._cluster_plan(),
            **packing.plan,
            **self.integrator.plan(),
            **density_plan(structure.heterogeneity, "add_derivatives", "gradient", *["slope"] * slope),
            **normalisation_plan(structure),
            **FINE_RULE._asdict(),
            **{"integrate": inner.address} | self._slopes_plan(),
            inner=inner.address,
            graded=design.sample.windows and type(structure.family) is Tobit and not self._layout["proxy"],
            weights=np.zeros(packing.size),
            priors=structure.parameters.prior_table([]),
        )

    def _slopes_plan(self) -> dict[str, Any]:
        if not self.structure.form.random_slopes:
            return {}
        if self.structure.has_closed_form_slopes and isinstance(self.integrator, IndependentRows):
            return {"integrate": integrate_linear_slopes.address}
        return {"integrate": integrate_slopes.address, "over_slopes": over_slopes.address}

    def _cluster_plan(self) -> dict[str, Any]:
        design = self.structure.design
        if not design.nesting:
            return {}
        labels, codes = np.unique(design.nesting.codes, return_inverse=True)
        clusters = self._by_lane(codes).astype(np.int64)
        clusters[design.n_units :] = clusters[design.n_units - 1]  # the last batch repeats its last unit
        copies = self._by_lane(design.weights)
        return {"nested": len(labels), "clusters": clusters, "copies": copies, "over_clusters": over_clusters.address}

    def _by_lane(self, values: Array) -> Array:
        return np.bincount(self.packing.lanes, values, self.packing.size)

    def under(self, structure: Structure) -> Likelihood:
        """For a Structure that differs only in its priors."""
        other = object.__new__(Likelihood)
        vars(other).update(vars(self), structure=structure)
        return other

    def of_rows(self, rows: Array) -> Likelihood:
        """Of some units alone. It shares the layout, which is slow to make for many regressors."""
        return Likelihood(self.structure.on(self.structure.design.of_rows(rows)), layout=self._layout)

    def of_leading_rows(self) -> Likelihood:
        """Of the first row alone that further equations add to each unit."""
        stacked = self.integrator.structure
        first = stacked.on(stacked.design.of_rows(stacked.design.sample.starts[:-1]))
        return Likelihood(first, integrator=replace(self.integrator, structure=first))

    def for_sampling(self, rule: Rule) -> Rule:
        """In several dimensions an integral costs a power of its digits, so NUTS takes only those it needs."""
        plan = self._context.record[0]
        several = plan["over_slopes"] or plan["nested"] or plan["scratch"]  # only the AR(1) filter takes scratch
        tail = np.clip(_WHOLE_ERROR / self.structure.design.weights.sum(), rule.tail, _ROUGHEST_TAIL)
        relaxed = Rule(rule.spacing * math.sqrt(math.log(rule.tail) / math.log(tail)), tail)
        return relaxed if several and rule == SAMPLING_RULE else rule

    def __reduce__(self) -> tuple[Any, ...]:
        return Likelihood, (self.structure,)

    def context(self, rule: Rule, weights: Array | None = None, priors: Sequence[Free] = ()) -> Context:
        """What the kernel needs for the weighted log-likelihood plus some priors. Weights default to the design's."""
        weights = self.structure.design.weights if weights is None else weights
        table = self.structure.parameters.prior_table(priors)
        table[0, -1] += weights @ self.constants  # the kernel adds up this column
        if nesting := (design := self.structure.design).nesting:  # a cluster can only be weighted as a whole
            totals = (np.bincount(nesting.codes, x)[nesting.codes] for x in (weights, design.weights))
            weights = design.weights * np.divide(*totals)
        pooling = self.structure.parameters.pooling_steps
        return self._context.replace(weights=self._by_lane(weights), **rule._asdict(), priors=table, pooling=pooling)

    def evaluate(self, theta: Array, context: Context) -> tuple[float, Array]:
        """In shares that the data alone fix, so the sum is the same on any number of cores."""
        size, shares = self.structure.parameters.size, self._shares_of(context)
        theta, sums = np.ascontiguousarray(theta, float), np.empty((len(shares), size + 1))
        point, start = theta.ctypes.data, sums.ctypes.data

        def fill(numbers: Array) -> None:
            for j in numbers.tolist():
                gradient = start + 8 * (size + 1) * j
                log_density(size, point, gradient, gradient + 8 * size, shares[j].address)

        in_threads(fill, len(shares), WORTHWHILE_CELLS)
        total = sums.sum(axis=0)
        return float(total[-1]), total[:-1]

    def _shares_of(self, context: Context) -> list[Context]:
        """The first has the priors."""
        rows = self.packing.length * WIDTH * len(self.structure.components)
        number = min(2 ** int(np.log2(max(rows / _ROWS_A_SHARE, 1))), _MOST_SHARES)
        if number == 1 or self.structure.design.nesting:  # a cluster's units lie in many batches
            return [context]
        if not context.shares:
            none = self._context.fields["priors"]
            others = [context.replace(first=j, skip=number - 1, priors=none) for j in range(1, number)]
            context.shares = [context.replace(skip=number - 1), *others]
        return context.shares

    def total(self, theta: Array, rule: Rule = SAMPLING_RULE, weights: Array | None = None) -> tuple[float, Array]:
        """The weighted log-likelihood and its gradient."""
        return self.evaluate(theta, self.context(rule, weights))

    @property
    def results_a_component(self) -> int:
        """How many values the kernel writes for each unit and component. The first is its posterior probability."""
        form = self.structure.form
        return (2 + len(form.random_slopes) + (form.effect.cluster is not None)) ** 2

    def _results(self) -> Array:
        return np.empty((1 + self.results_a_component * len(self.structure.components), self.packing.size))

    def units(self, theta: Array, rule: Rule = FINE_RULE, clusters: Array | None = None) -> UnitResults:
        """In a nested model, ``clusters`` holds the effect of each unit's cluster at so many standard deviations."""
        results, lanes = self._results(), self.packing.lanes
        given = {} if clusters is None else {"nodes": self._by_lane(clusters)}
        self.evaluate(theta, self._context.replace(**rule._asdict(), results=results, **given))
        side = math.isqrt(self.results_a_component)
        sums = results[1:, lanes].reshape(-1, side, side, len(lanes))
        moments = sums[:, 1:] / np.maximum(sums[:, :1, :1], 1e-300)
        means = moments[:, :, 0]
        covariances = moments[:, :, 1:] - means[:, None] * means[:, :, None]
        return UnitResults(results[0, lanes] + self.constants, sums[:, 0, 0], means, covariances)

    def logliks(self, thetas: Array) -> Iterator[Array]:
        """Each unit's log-likelihood at each of many draws."""
        results = self._results()
        context = self._context.replace(**SAMPLING_RULE._asdict(), results=results)
        for theta in thetas:
            self.evaluate(theta, context)
            yield results[0, self.packing.lanes] + self.constants

    def scores(self, theta: Array) -> Array:
        """The gradient of each unit's log-likelihood, unweighted. In a nested model they add up to the cluster's."""
        batches, (batch, lane) = self.packing.size // WIDTH, np.divmod(self.packing.lanes, WIDTH)
        if len(theta) > _MANY_PARAMETERS:
            to_theta = self._layout["matrices"].reshape(-1, len(theta) + 1)[:, :-1]
            by_slot = np.empty((batches, len(to_theta), WIDTH))
            self.evaluate(theta, self._context.replace(slot_scores=by_slot))
            return by_slot[batch, :, lane] @ to_theta
        scores = np.empty((batches, len(theta), WIDTH))
        self.evaluate(theta, self._context.replace(unit_scores=scores))
        return scores[batch, :, lane]
