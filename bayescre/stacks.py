"""Every difference between PyMC 5 with ArviZ 0.x (Python 3.11) and PyMC 6 with ArviZ 1.x."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any


def low_rank_options() -> dict[str, Any]:
    """nutpie's keywords for a low-rank mass matrix that also corrects mild correlations."""
    import nutpie

    recent = "adaptation" in inspect.signature(nutpie.sample).parameters
    choice: dict[str, Any] = {"adaptation": "low_rank"} if recent else {"low_rank_modified_mass_matrix": True}
    return choice | {"mass_matrix_eigval_cutoff": 1.5}


def has_exact_normal_integrator() -> bool:
    """Whether nutpie has nuts-rs's ``KineticEnergyKind::ExactNormal``. Its releases for Python 3.11 do not."""
    import nutpie

    return tuple(map(int, nutpie.__version__.split(".")[:3])) >= (0, 16, 11)


def nutpie_model(log_density: Any, record: Any, context: Any, name: str, size: int, start: Callable[[int], Any]) -> Any:
    """Two C functions as a model for nutpie, in the form that it gives a compiled PyMC model.

    Its public route for plain functions takes the GIL on every gradient, which made two cores slower
    than one. This class is not public, so pyproject.toml admits only the nutpie releases tested.
    """
    from nutpie.compile_pymc import CompiledPyMCModel

    fields: dict[str, Any] = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    fields |= {"compiled_logp_func": log_density, "compiled_expand_func": record, "initial_point_func": start}
    fields |= {"user_data": context.table, "shared_data": context.arrays, "shape_info": ([name], None, [(size,)])}
    fields |= {"_n_dim": size, "n_expanded": size, "_shapes": {name: (size,)}, "_coords": {}, "dims": {}}
    return CompiledPyMCModel(**fields)


def arviz_container(groups: Mapping[str, Any]) -> Any:
    """Datasets, by group, in the container that the installed ArviZ takes."""
    import arviz
    import xarray

    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xarray.DataTree.from_dict(groups)


def smoothed_log_weights(log_ratios: Any) -> tuple[Any, Any]:
    """Pareto-smoothed, normalised log weights along the last axis, and Pareto's k."""
    import numpy as np
    from arviz_stats.base import array_stats

    with np.errstate(all="ignore"):
        return array_stats.psislw(-log_ratios)  # it takes log-likelihoods, and negates them
