"""Draws in ArviZ's format, under the names of the PyMC model."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescre.inference.draws import StretchedDraws
from bayescre.inference.fitted import NUTS, Fitted
from bayescre.likelihood.plain import padded_rows
from bayescre.numerics.ops import Array
from bayescre.stacks import arviz_container
from bayescre.structure.components import Structure
from bayescre.structure.moments import summary_values

_MOST_PADDING, _SMALL_TABLE = 10, 2_000_000


def _chains(fitted: Fitted) -> tuple[Array, str]:
    """The draws whose spread the tables show, as (chain, draw, parameter), and how they were made."""
    draws = fitted.draws
    if not fitted.sampled:
        thetas = draws.sample(np.random.default_rng(0), 4000).reshape(4, 1000, -1)
        return thetas, f"approximation around the {fitted.method} estimate"
    thetas = (draws.stretched if isinstance(draws, StretchedDraws) else draws).points
    if fitted.chains:
        return thetas.reshape(fitted.chains.thetas.shape), NUTS
    return thetas[None], "importance-corrected Laplace"


def to_idata(fitted: Fitted) -> Any:
    import xarray

    structure, (thetas, method) = fitted.problem.structure, _chains(fitted)
    parameters, sampled = structure.parameters, ("chain", "draw")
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
    groups = {
        "posterior": xarray.Dataset(
            variables, draws | labels, attrs={"inference_library": "bayescre", "method": method}
        ),
        **_data_groups(structure),
    }
    if fitted.chains:
        groups["sample_stats"] = xarray.Dataset(
            {name: (sampled, x) for name, x in fitted.chains.statistics.items()}, draws
        )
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
