"""Full attendance and leaving, measured in every partition as they are in the whole panel."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from bayescre.arrays import Array, upper_root
from bayescre.design.design import Design, Summary
from bayescre.design.sample import Sample
from bayescre.fitting.partitioned.workers import OnWorkers


def measured_alike(pilot: Design, designs: OnWorkers[Design]) -> tuple[Design, OnWorkers[Design]]:
    """The pilot chooses how attendance is measured, and all the units give the values at full attendance."""
    summaries = [_refitted(summary, pilot, designs) if summary.baseline else summary for summary in pilot.summaries]
    measure = partial(_measured, summaries, np.array_equal(pilot.sample.leavers, _ends_early(pilot.sample)))
    return measure(pilot), designs.map(measure)


def _refitted(summary: Summary, pilot: Design, designs: OnWorkers[Design]) -> Summary:
    """The summary with the regression that gave its baseline run on the whole panel, by stacking QR factors."""
    lines = _regression_lines(summary, pilot)
    # The pilot's ran over the complete units if they can fix the coefficients and would change none; else over all.
    changes, rank = _least_squares(lines[_is_complete(pilot.sample)])
    only_complete = rank == len(changes) and np.abs(lines[:, :-1] @ changes).max() <= 1e-6 * np.abs(lines[:, -1]).max()

    def root(design: Design) -> Array:
        counted = (design.weights > 0) & (_is_complete(design.sample) | (not only_complete))
        return upper_root(_regression_lines(summary, design) * counted[:, None])

    changes = _least_squares(designs.total(root, lambda one, other: upper_root(np.vstack([one, other]))))[0]
    return replace(summary, baseline={own: x + change for (own, x), change in zip(summary.baseline.items(), changes)})


def _least_squares(lines: Array) -> tuple[Array, int]:
    """The coefficients of the last column on the others, and the rank of those."""
    sizes = np.maximum(np.linalg.norm(lines[:, :-1], axis=0), 1e-300)
    scaled, _, rank, _ = np.linalg.lstsq(lines[:, :-1] / sizes, lines[:, -1], rcond=1e-10)
    return scaled / sizes, int(rank)


def _is_complete(sample: Sample) -> Array:
    return sample.lengths == sample.lengths.max()


def _regression_lines(summary: Summary, design: Design) -> Array:
    """For each unit, the baseline's columns and then the mean as measured from that baseline."""
    first_rows = design.rows[design.sample.starts[:-1]]
    columns = ((design.units if own.per_unit else first_rows)[:, own.position] for own in summary.baseline)
    return np.column_stack([*columns, design.summarised(summary, list(design.rows.T), design.units)])


def _ends_early(sample: Sample) -> Array:
    last = sample.index.ticks[sample.rows[sample.starts[1:] - 1]]
    return last < last.max()


def _measured(summaries: list[Summary], by_period: bool, design: Design) -> Design:
    rows, units = design.rows.copy(order="F") if design.products else design.rows, design.units.copy()
    for summary, own in zip(summaries, design.summaries):
        if summary.baseline or own.baseline:
            units[:, summary.target] = design.summarised(summary, list(rows.T), units)
    design.with_products(rows.T, units, design.sample.unit_of_row)
    sample = replace(design.sample)  # a partition of one early cohort would take another rule for who leaves
    vars(sample)["leavers"] = _ends_early(sample) if by_period else ~_is_complete(sample)
    return replace(design, sample=sample, rows=rows, units=units, summaries=summaries)
