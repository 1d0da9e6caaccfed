"""Whether a fit's intervals can be trusted, in words."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.special import ndtri

from bayescre.arrays import Array
from bayescre.design.cells import label_text
from bayescre.design.design import Design
from bayescre.errors import count, listing
from bayescre.fitting.cell_effects import mean_index_effects
from bayescre.fitting.draws import DeltaMethod
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.objective import Objective
from bayescre.fitting.robust.clusters import Clusters, Moments, Partition, clusters_of
from bayescre.fitting.robust.covariance import cluster_curvatures, robust_covariance
from bayescre.fitting.robust.sandwich import Corrected, Sandwich
from bayescre.specification.structure import Structure
from bayescre.specification.summary import summary_values

_TOO_NARROW = 1.25  # a 95% interval then covers 88%
_FALSE_ALARMS = 0.05
_FEW_CLUSTERS = 15
_LEAST_FREEDOM = 4  # below this the t reference is itself unreliable (Tipton 2015)
_NAMED = 8


def summary_slopes(structure: Structure, mode: Mode) -> dict[str, Array]:
    """The derivatives along ``mode.root`` of each row of the summary that the data identify."""
    local = DeltaMethod(mode.theta, mode.root, mode.flat)
    values = summary_values(structure, local.points)
    slopes, identified = local.slopes(np.column_stack(list(values.values())))
    return {name: slope for name, slope, kept in zip(values, slopes.T, identified) if kept}


def too_narrow(objective: Objective, mode: Mode, own: Array) -> list[str]:
    """A warning's text, if errors clustered by unit exceed those from the root ``own`` by much, and beyond chance.

    For each row of the summary whose ratio of errors exceeds 1.25, the statistic is log(robust / model variance) over
    its standard error. The test is one-sided, with Bonferroni's correction for the number of rows.
    """
    structure = objective.likelihood.structure
    clusters = clusters_of(structure.design)
    rows = {name: slope for name, slope in summary_slopes(structure, mode).items() if slope.any()}
    if clusters.number < 2 or not rows:
        return []
    (sandwich, corrected), slopes = robust_covariance(objective, mode, clusters), np.column_stack(list(rows.values()))
    robust, model = (np.sum((root @ slopes) ** 2, axis=0) for root in (sandwich.filling, own))
    squares = corrected.total(lambda part: part.clusters.moments((part.scores @ slopes) ** 2))
    with np.errstate(all="ignore"):
        # The noise of the log variance: what the clusters show, or what normal scores would give if that is more.
        noise = np.maximum(np.sqrt(np.diag(squares.products)) / robust, np.sqrt(2 / sandwich.freedom(slopes)))
        factors = np.sqrt(robust / model)
        large = factors > _TOO_NARROW
        if len(structure.components) > 1 and large.any():  # a mixture's curvature is as noisy as its scores
            both = objective.partitions(clusters).beside(corrected)
            gaps = both.total(partial(_scores_less_curvatures, mode, slopes[:, large], robust[large]))
            noise[large] = np.maximum(noise[large], np.sqrt(np.diag(gaps.products)))
        z = np.where(large, 2 * np.log(factors) / noise, 0.0)
    if not (z > -ndtri(_FALSE_ALARMS / len(rows))).any():
        return []
    found = {name: factor for name, factor, clear in zip(rows, factors, z > -ndtri(_FALSE_ALARMS)) if clear}
    named, others = list(found)[:_NAMED], list(found.values())[_NAMED:]
    terms = ", ".join(f"{name!r} ({found[name]:.1f} times)" for name in named)
    terms += f" and {len(others)} more (up to {max(others):.1f} times)" if others else ""
    return [
        f"These intervals are too narrow. Errors clustered by {clusters.column} exceed the model's own for {terms}, "
        "as happens when errors are serially correlated, unequal or heavy-tailed. Report fit.robust(), which corrects "
        "every interval and needs no refit."
    ]


def _scores_less_curvatures(mode: Mode, slopes: Array, robust: Array, both: tuple[Partition, Corrected]) -> Moments:
    """Of each cluster's share of the ``robust`` variances, less its share of the curvature."""
    partition, corrected = both
    shares = (corrected.scores @ slopes) ** 2 / robust
    return partition.clusters.moments(shares - cluster_curvatures(partition, mode, slopes))


def few_clusters(column: str, number: float) -> list[str]:
    if number >= _FEW_CLUSTERS:
        return []
    return [
        f"Errors from only {count(round(number), 'cluster')} of {column!r} are unreliable. Use finer clusters if they "
        "are independent. If the model offers its own errors, as from fit() or cov='hessian', set those beside these."
    ]


def small_cohorts(design: Design, clusters: Clusters) -> list[str]:
    """A warning's text for the bootstrap, if a staggered design has a cohort of few clusters."""
    if not design.cells:
        return []
    cohorts, codes = np.unique([design.cohorts, clusters.codes], axis=1)
    if not len(small := design.cells.cohorts[np.bincount(cohorts, clusters.copies[codes]) <= _LEAST_FREEDOM]):
        return []
    return [
        f"The bootstrap understates the errors of cohorts with fewer than {_LEAST_FREEDOM + 1} clusters: "
        f"{listing(map(label_text, small))}. Leave cov out, for intervals that allow for them."
    ]


def dominant_clusters(sandwich: Sandwich, coefficients: Mapping[str, Array]) -> list[str]:
    """A warning's text, if there are few clusters, or a few carry some of the ``coefficients``, given by slopes."""
    if (few := few_clusters(sandwich.column, sandwich.clusters)) or not coefficients:
        return few
    freedom = sandwich.freedom(np.column_stack(list(coefficients.values())))
    if not (weak := [name for name, df in zip(coefficients, freedom) if df < _LEAST_FREEDOM]):
        return []
    return [
        f"Of the {sandwich.clusters:,.0f} clusters of {sandwich.column!r}, in effect fewer than {_LEAST_FREEDOM + 1} "
        f"carry the information on {listing(weak)}. Those intervals are widened for that, but their errors are "
        "unreliable. Merge rare levels, or see whether the result stands without the largest clusters."
    ]


def sandwich_warnings(structure: Structure, mode: Mode, sandwich: Sandwich) -> list[str]:
    if cells := structure.design.cells:  # a small cohort's own terms are bound to rest on few clusters
        return dominant_clusters(
            sandwich, {"att": mean_index_effects(structure, cells.treated[None])[0, :-1] @ mode.root}
        )
    nuisance = [vector for equation in structure.form.further for vector in equation.nuisance]
    coefficients = {row.key for row in structure.parameters.reported if row.vector and row.vector not in nuisance}
    return dominant_clusters(sandwich, {k: x for k, x in summary_slopes(structure, mode).items() if k in coefficients})
