"""Draws in ArviZ's format, under the names of the PyMC model."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescre.arrays import NUMPY, Array
from bayescre.fitting.fitted import NUTS, Fitted
from bayescre.integration.dense_grid import padded_rows
from bayescre.pymc_versions import arviz_container
from bayescre.specification.structure import Structure
from bayescre.specification.summary import summary_values

SAMPLED = ("chain", "draw")
_MOST_PADDING, _SMALL_TABLE = 10, 2_000_000


def method_of(fitted: Fitted) -> str:
    if not fitted.sampled:
        return f"approximation around the {fitted.method} estimate"
    return NUTS if fitted.chains else "importance-corrected Laplace"


def named_parameters(structure: Structure, thetas: Array) -> tuple[dict[str, Any], dict[str, Any]]:
    """The summary's rows as the variables of a Dataset, and the labels of their dimensions."""
    variables, labels, values = dict[str, Any](), dict[str, Any](), summary_values(structure, thetas)
    for vector in structure.parameters.vectors():
        stacked = np.stack([values.pop(label) for label in vector.labels], axis=-1)
        variables[vector.name], labels[vector.dimension] = ((*SAMPLED, vector.dimension), stacked), vector.labels
    return variables | {name.replace("/", " over "): (SAMPLED, x) for name, x in values.items()}, labels


def to_idata(fitted: Fitted) -> Any:
    import xarray

    structure, thetas = fitted.problem.structure, fitted.by_chain(fitted.draws)
    parameters, (variables, labels) = structure.parameters, named_parameters(structure, thetas)
    draws = {name: np.arange(length) for name, length in zip(SAMPLED, thetas.shape)}
    # A prior that was given on another scale has its variable too, as that is the one which the PyMC model samples.
    declared = [(free, thetas) for free in parameters.free]
    stated = [(parameters.stated(free), parameters.as_stated(thetas)) for free in parameters.free]
    for free, coordinates in declared + stated:
        x = free.prior.value(NUMPY, coordinates[..., free.positions])
        if free.labels is None:
            variables[free.name] = (SAMPLED, x[..., 0])
        else:
            variables[free.name], labels[free.dimension] = ((*SAMPLED, free.dimension), x), list(free.labels)
    attributes = {"inference_library": "bayescre", "method": method_of(fitted)}
    groups = {"posterior": xarray.Dataset(variables, draws | labels, attributes), **_data_groups(structure)}
    if fitted.chains:
        statistics = {name: (SAMPLED, x) for name, x in fitted.chains.statistics.items()}
        groups["sample_stats"] = xarray.Dataset(statistics, draws)
    return arviz_container(groups)


def _data_groups(structure: Structure) -> dict[str, Any]:
    """The outcomes as (unit, period), or by row where a few long units would make that table mostly padding."""
    import xarray

    design, sample = structure.design, structure.design.sample
    ids = sample.ids.to_flat_index().to_numpy()
    if design.n_units * sample.lengths.max() > max(_MOST_PADDING * design.n_obs, _SMALL_TABLE):
        return {
            "observed_data": xarray.Dataset({structure.observed_name: ("modelled_row", design.y)}),
            "constant_data": xarray.Dataset({"rows": ("unit", sample.lengths)}, {"unit": ids}),
        }
    rows, present = padded_rows(sample)
    cells = {"unit": ids, "period": np.arange(1, rows.shape[1] + 1)}
    return {
        "observed_data": xarray.Dataset({structure.observed_name: (tuple(cells), design.y[rows] * present)}, cells),
        "constant_data": xarray.Dataset({"present": (tuple(cells), present.astype(float))}, cells),
    }
