"""Draws in ArviZ's format, under the names of the PyMC model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescre.likelihood.moments import summary_values
from bayescre.likelihood.plain import padded_rows
from bayescre.likelihood.structure import Structure
from bayescre.numerics.ops import Array
from bayescre.stacks import arviz_container


def to_idata(structure: Structure, thetas: Array, statistics: Mapping[str, Array], method: str) -> Any:
    """``thetas`` is (chain, draw, parameter)."""
    import xarray

    design, parameters, sampled = structure.design, structure.parameters, ("chain", "draw")
    draws = {name: np.arange(length) for name, length in zip(sampled, thetas.shape)}
    variables: dict[str, Any] = {}
    labels: dict[str, Any] = {}
    values = summary_values(structure, thetas)
    for vector in parameters.vectors():
        stacked = np.stack([values.pop(label) for label in vector.labels], axis=-1)
        variables[vector.name], labels[vector.dimension] = ((*sampled, vector.dimension), stacked), vector.labels
    variables |= {name.replace("/", " over "): (sampled, x) for name, x in values.items()}
    for free in parameters.free:
        x = np.exp(thetas[..., free.positions]) if free.prior.positive else thetas[..., free.positions]
        if free.labels is None:
            variables[free.name] = (sampled, x[..., 0])
        else:
            variables[free.name], labels[free.dimension] = ((*sampled, free.dimension), x), list(free.labels)
    rows, present = padded_rows(design.sample)
    cells = {"unit": design.sample.ids.to_flat_index().to_numpy(), "period": np.arange(1, rows.shape[1] + 1)}
    groups = {
        "posterior": xarray.Dataset(
            variables, draws | labels, attrs={"inference_library": "bayescre", "method": method}
        ),
        "observed_data": xarray.Dataset({structure.observed_name: (tuple(cells), design.y[rows] * present)}, cells),
        "constant_data": xarray.Dataset({"present": (tuple(cells), present.astype(float))}, cells),
    }
    if statistics:
        groups["sample_stats"] = xarray.Dataset({name: (sampled, x) for name, x in statistics.items()}, draws)
    return arviz_container(groups)
