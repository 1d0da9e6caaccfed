"""The clusters in which units are nested."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.sample import Sample
from bayescre.errors import BayesCREError, IdentificationWarning, count, warn

_FEWEST, _FEW = 3, 8  # clusters


@dataclass(frozen=True)
class Nesting:
    """Unit ``i`` lies in the cluster ``labels[codes[i]]``. Some of the units keep all the labels."""

    codes: Array
    labels: pd.Index


def cluster_labels(sample: Sample, column: str, remedy: str) -> Nesting:
    """Each unit's value of a column that groups whole units. ``remedy`` is for a unit that has several."""
    if isinstance(column, list | tuple):
        raise BayesCREError(f"cluster must name one column, not {column!r}. Use the coarsest, or combine them in one.")
    values = sample.column(column)
    codes, labels = pd.factorize(values.mask(values.isin([""])), sort=True)
    if len(missing := np.flatnonzero(codes < 0)):
        raise BayesCREError(
            f"The cluster column {column!r} is missing in {count(len(missing), 'fitted row')}, for example at "
            f"{sample.index.describe_row(sample.rows[missing[0]])}. Fill it in, or drop those rows before building "
            "the model."
        )
    by_row = sample.owners[sample.unit_of_row]
    if len(moves := 1 + np.flatnonzero((np.diff(codes) != 0) & (np.diff(by_row) == 0))):
        raise BayesCREError(
            f"The cluster column {column!r} must be constant within each unit, but it changes in "
            f"{count(len(np.unique(by_row[moves])), 'unit')}, for example at "
            f"{sample.index.describe_row(sample.rows[moves[0]])}. Each unit must lie in one cluster: {remedy}"
        )
    return Nesting(codes[sample.starts[:-1]], pd.Index(np.asarray(labels), name=column))


def nesting_of(sample: Sample, column: str, frequencies: Array) -> Nesting:
    if isinstance(column, list | tuple):
        raise BayesCREError(
            f"nested_in takes one column, not {column!r}. Give the finer level an effect, and allow for the coarser "
            "with fit.robust(cluster=...), or build all the levels with bc.Integrated."
        )
    remedy = (
        "if the ids start again in each cluster, combine the two columns into one id. If units move, the effects are "
        "crossed: use each unit's first cluster, or build the model with bc.Integrated."
    )
    nesting = cluster_labels(sample, column, remedy)
    if (number := len(nesting.labels)) < _FEWEST:
        raise BayesCREError(
            f"{column!r} has {count(number, 'cluster')}, which cannot show how clusters vary. Leave nested_in out, and "
            f"add C({column}) to the formula."
        )
    if np.bincount(nesting.codes, frequencies).max() <= 1:
        raise BayesCREError(
            f"Each cluster of {column!r} has one unit, so its effect cannot be told from the unit's. Leave nested_in "
            "out, or name a coarser grouping."
        )
    if number < _FEW:
        warn(
            f"With {count(number, 'cluster')} of {column!r}, the data say little about sigma_cluster: the prior "
            "matters to it, maximum likelihood understates it, and robust errors are unreliable. Consider "
            f"C({column}) in the formula instead.",
            IdentificationWarning,
        )
    return nesting
