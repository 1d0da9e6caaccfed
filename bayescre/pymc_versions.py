"""Every difference between PyMC 5 with ArviZ 0.x (Python 3.11) and PyMC 6 with ArviZ 1.x."""

from __future__ import annotations

import contextlib
import ctypes
import dataclasses
import functools
import importlib
import inspect
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

from bayescre.cache_folders import redirect_unwritable_caches
from bayescre.errors import BayesCREWarning, warn

# nutpie's C functions: (size, position, gradient, value, data) and (size, recorded, position, record, data).
_WORD = ctypes.c_size_t
_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, _WORD, _WORD, _WORD, _WORD, _WORD)
_TRIAL_SIZE = 3

redirect_unwritable_caches()  # every model imports this module before ArviZ, matplotlib or PyTensor


@contextlib.contextmanager
def ignoring(category: type[Warning], message: str = "", module: str = "") -> Iterator[None]:
    """Hide a library's warning. Unlike ``catch_warnings``, this leaves other threads' filters as they are."""
    rule: Any = ("ignore", re.compile(message), category, re.compile(module), 0)
    filters: Any = warnings.filters
    filters.insert(0, rule)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(rule)


def imported(name: str) -> Any:
    """ArviZ, or a library that imports it, without ArviZ 0.23's daily notice of its next release."""
    with ignoring(FutureWarning, r"\s*ArviZ is undergoing"):
        return importlib.import_module(name)


def low_rank_options() -> dict[str, Any]:
    """nutpie's keywords for a low-rank mass matrix that also corrects mild correlations."""
    nutpie = imported("nutpie")
    recent = "adaptation" in inspect.signature(nutpie.sample).parameters
    choice: dict[str, Any] = {"adaptation": "low_rank"} if recent else {"low_rank_modified_mass_matrix": True}
    return choice | {"mass_matrix_eigval_cutoff": 1.5}


@functools.cache
def has_exact_normal_integrator() -> bool:
    """Whether nutpie has nuts-rs's ``KineticEnergyKind::ExactNormal``. Its options are undocumented, so they are tried.

    On a standard normal that integrator keeps the energy, and the step grows until it meets its cap.
    """
    with contextlib.suppress(Exception):
        statistics = _trial(_public_model, exact_normal_trajectory=True, max_step_size=1.5, maxdepth=1)["sample_stats"]
        steps, accepted = statistics["step_size"].to_numpy(), statistics["mean_tree_accept"].to_numpy()
        return bool(accepted.min() > 0.999 and 1.2 < steps.mean() < 1.8)
    return False


@functools.cache
def _calls_c_functions() -> bool:
    """Whether nutpie, given a model in its private form, calls our C functions and records what they return."""
    with contextlib.suppress(Exception):
        trace = _trial(_direct_model)
        draws, heights = trace["posterior"]["z"].to_numpy()[0], trace["sample_stats"]["logp"].to_numpy()[0]
        return bool(draws.std(axis=0).min() > 0 and abs(heights + (draws**2).sum(axis=1) / 2).max() < 1e-9)
    return False


def _trial(route: Callable[..., Any], **options: Any) -> Any:
    """A few draws from a standard normal, whose C functions check the size and data before they follow a pointer."""
    import numpy as np

    imported("nutpie")
    from nutpie.sample import sample

    data = np.zeros(1)
    context = SimpleNamespace(record=data, fields={}, address=data.ctypes.data)

    def at(address: int, size: int = _TRIAL_SIZE) -> Any:
        return np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))

    def log_density(size: int, position: int, gradient: int, value: int, given: int) -> int:
        if (size, given) != (_TRIAL_SIZE, context.address):
            return -1  # which stops the sampler
        at(gradient)[:], at(value, 1)[:] = -at(position), -at(position) @ at(position) / 2
        return 0

    def record(size: int, recorded: int, position: int, out: int, given: int) -> int:
        if (size, recorded, given) != (_TRIAL_SIZE, _TRIAL_SIZE, context.address):
            return -1
        at(out)[:] = at(position)
        return 0

    functions: list[Any] = [_C_FUNCTION(log_density), _C_FUNCTION(record)]
    for function in functions:
        function.address = ctypes.cast(function, ctypes.c_void_p).value
    model = route(*functions, context, "z", _TRIAL_SIZE, lambda _: np.ones(_TRIAL_SIZE))
    options |= low_rank_options()
    return sample(model, draws=10, tune=40, chains=1, seed=1, progress_bar=False, save_warmup=False, **options)


def nutpie_model(log_density: Any, record: Any, context: Any, name: str, size: int, start: Callable[[int], Any]) -> Any:
    """Two C functions as a model for nutpie, by the fastest route that works in its installed release."""
    if _calls_c_functions():
        with contextlib.suppress(ImportError, AttributeError, TypeError):
            return _direct_model(log_density, record, context, name, size, start)
    warn(
        f"nutpie {imported('nutpie').__version__} did not take the compiled likelihood, so it is used through its "
        "Python interface, which draws from the same posterior more slowly. For full speed, upgrade bayescre or "
        "install an earlier nutpie.",
        BayesCREWarning,
    )
    return _public_model(log_density, record, context, name, size, start)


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


def _public_model(log_density: Any, _record: Any, context: Any, name: str, size: int, start: Any) -> Any:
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
