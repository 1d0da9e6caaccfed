"""Every difference between PyMC 5 with ArviZ 0.x (Python 3.11) and PyMC 6 with ArviZ 1.x."""

from __future__ import annotations

import contextlib
import dataclasses
import importlib
import inspect
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from bayescre.errors import BayesCREWarning, warn
from bayescre.folders import redirect_unwritable_caches

_TESTED_NUTPIE = ("0.16.8", "0.16.9", "0.16.10", "0.16.11")

redirect_unwritable_caches()  # every model imports this module before ArviZ, matplotlib or PyTensor


def imported(name: str) -> Any:
    """ArviZ, or a library that imports it, without ArviZ 0.23's daily notice of its next release."""
    if name in sys.modules:  # a change of filters would make Python repeat warnings that it has shown
        return sys.modules[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        return importlib.import_module(name)


def low_rank_options() -> dict[str, Any]:
    """nutpie's keywords for a low-rank mass matrix that also corrects mild correlations."""
    nutpie = imported("nutpie")
    recent = "adaptation" in inspect.signature(nutpie.sample).parameters
    choice: dict[str, Any] = {"adaptation": "low_rank"} if recent else {"low_rank_modified_mass_matrix": True}
    return choice | {"mass_matrix_eigval_cutoff": 1.5}


def has_exact_normal_integrator() -> bool:
    """Whether nutpie is known to have nuts-rs's ``KineticEnergyKind::ExactNormal``, whose options are undocumented."""
    nutpie = imported("nutpie")
    return nutpie.__version__ in _TESTED_NUTPIE[_TESTED_NUTPIE.index("0.16.11") :]


def nutpie_model(log_density: Any, record: Any, context: Any, name: str, size: int, start: Callable[[int], Any]) -> Any:
    """Two C functions as a model for nutpie, by the fastest route that its release is known to have."""
    nutpie = imported("nutpie")
    if nutpie.__version__ in _TESTED_NUTPIE:
        with contextlib.suppress(ImportError, AttributeError, TypeError):
            return _direct_model(log_density, record, context, name, size, start)
    warn(
        f"nutpie {nutpie.__version__} is used through its Python interface, which draws from the same posterior more "
        f"slowly. For full speed, upgrade bayescre or install nutpie {_TESTED_NUTPIE[0]} to {_TESTED_NUTPIE[-1]}.",
        BayesCREWarning,
    )
    return _public_model(log_density, context, name, size, start)


def _direct_model(log_density: Any, record: Any, context: Any, name: str, size: int, start: Any) -> Any:
    """In the form that nutpie gives a compiled PyMC model, which is not public."""
    from nutpie.compile_pymc import CompiledPyMCModel

    fields: dict[str, Any] = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    fields |= {"compiled_logp_func": log_density, "compiled_expand_func": record, "initial_point_func": start}
    fields |= {"user_data": context.record, "shared_data": context.fields, "shape_info": ([name], None, [(size,)])}
    fields |= {"_n_dim": size, "n_expanded": size, "_shapes": {name: (size,)}, "_coords": {}, "dims": {}}
    model = CompiledPyMCModel(**fields)
    model._make_model(start(0))  # fails now, and not while sampling, if it wants a field that is left empty
    return model


def _public_model(log_density: Any, context: Any, name: str, size: int, start: Any) -> Any:
    """This route takes the GIL on every gradient, so a second core may not help."""
    import numpy as np
    from nutpie.compiled_pyfunc import from_pyfunc

    def value_and_gradient(position: Any) -> tuple[float, Any]:
        buffer = np.empty(2 * size + 1)
        buffer[:size], address = position, buffer.ctypes.data
        failed = log_density(size, address, address + 8 * size, address + 16 * size, context.address)
        return -np.inf if failed else float(buffer[-1]), buffer[size:-1]

    def make_recorder(*_: Any) -> Callable[[Any], dict[str, Any]]:
        return lambda position: {name: np.array(position)}

    return from_pyfunc(
        size, lambda: value_and_gradient, make_recorder, [np.dtype(float)], [(size,)], [name],
        make_initial_point_fn=start,
    )  # fmt: skip


def arviz_container(groups: Mapping[str, Any]) -> Any:
    """Datasets, by group, in the container that the installed ArviZ takes."""
    import xarray

    arviz = imported("arviz")
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xarray.DataTree.from_dict(groups)


def smoothed_log_weights(log_ratios: Any) -> tuple[Any, Any]:
    """Pareto-smoothed, normalised log weights along the last axis, and Pareto's k.

    Resampled draws repeat. Where the largest weights are all one draw's, no tail can be fitted, and k is infinite.
    """
    import numpy as np
    from arviz_stats.base import array_stats
    from scipy.special import log_softmax

    lines = np.atleast_2d(log_ratios)
    weights, pareto_k = log_softmax(lines, axis=-1), np.full(len(lines), np.inf)
    for j, line in enumerate(lines):
        with np.errstate(all="ignore"), contextlib.suppress(ValueError):
            weights[j], pareto_k[j] = array_stats.psislw(-line)  # it takes log-likelihoods, and negates them
    return weights.reshape(np.shape(log_ratios)), pareto_k.reshape(np.shape(log_ratios)[:-1])
