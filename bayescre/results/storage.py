"""Saving a fit as one netCDF file, and loading it. docs/files.md gives the format."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import bayescre
from bayescre.errors import BayesCREError, unknown
from bayescre.files import replacing
from bayescre.inference.draws import BootstrapDraws, DeltaMethod, Draws, PosteriorDraws, StretchedDraws
from bayescre.inference.nuts import Chains
from bayescre.inference.optimise import Mode
from bayescre.inference.sandwich import Sandwich
from bayescre.likelihood.moments import summary_values
from bayescre.numerics.ops import Array
from bayescre.results import recipe
from bayescre.results.first_format import possible_tables
from bayescre.results.laplace import LaplaceFit
from bayescre.results.point import PointFit
from bayescre.results.posterior import PosteriorFit
from bayescre.results.stored_arrays import FORMAT, GROUP, STATISTICS, VERSION, Stored, read_stored
from bayescre.results.stored_table import only_columns, table_bytes, table_from

if TYPE_CHECKING:
    from bayescre.models.base import Model
    from bayescre.results.fit import Fit

_SANDWICH_ARRAYS = ("filling", "expected", "parts", "copies")


def _contents(fit: Fit) -> tuple[dict[str, Any], dict[str, Array]]:
    facts: dict[str, Any]
    draws, own = fit._draws, fit._draws.unwidened
    if isinstance(fit, PosteriorFit):
        facts, arrays = {"kind": "nuts"}, {"thetas": fit._chains.thetas}
    elif isinstance(fit, LaplaceFit):
        facts, arrays = {"kind": "laplace", "pareto_k": fit.pareto_k, "ess": fit.ess}, {"thetas": own.points}
    else:
        assert isinstance(fit, PointFit)
        facts = {"kind": "point", "method": fit._method, "errors": fit._errors}
        arrays = {"covariance_root": own.root} if isinstance(own, DeltaMethod) else {"thetas": own.points[1:]}
    if mode := fit._known_mode:
        facts |= {"value": mode.value, "converged": mode.converged, "curved": mode.root.shape[1]}
        arrays |= {"theta": mode.theta, "axes": np.hstack([mode.root, mode.flat])}
    if isinstance(draws, DeltaMethod | StretchedDraws) and (sandwich := draws.sandwich):
        facts["sandwich"] = {"column": sandwich.column, "clusters": sandwich.clusters, "labelled": bool(draws.label)}
        arrays |= {f"sandwich_{name}": getattr(sandwich, name) for name in _SANDWICH_ARRAYS}
    if isinstance(draws, StretchedDraws):
        arrays["stretched"] = draws.stretched.points
    return facts | {"spread_warnings": fit._spread_warnings}, arrays


def _fingerprint(fit: Fit) -> list[float]:
    """The log-likelihood and the summary at one point. They change if the model that is built again does."""
    theta = fit._draws.points[0]
    return [fit.model._likelihood.total(theta)[0], *map(float, summary_values(fit._structure, theta).values())]


def _table(fit: Fit, columns: str) -> pd.DataFrame:
    if columns not in ("all", "used"):
        raise unknown("columns=", columns, ["all", "used"])
    design = fit._structure.design
    index = design.sample.index
    read = [leaf.source for variable in design.formulas.variables for leaf in variable.leaves()]
    return index.frame if columns == "all" else only_columns(index.frame, [index.unit, index.time, *read], index.unit)


def save(fit: Fit, path: Path, columns: str = "all") -> Path:
    import xarray

    content, layout = table_bytes(_table(fit, columns))
    facts, arrays = _contents(fit)
    record = facts | {"model": recipe.describe(fit.model), "warnings": fit.warnings, "fingerprint": _fingerprint(fit)}
    texts = {"data": content, "layout": json.dumps(layout).encode(), "record": json.dumps(record).encode()}
    arrays |= {name: np.frombuffer(text, np.uint8) for name, text in texts.items()}
    groups = {name: _storable(group) for name, group in _groups(fit.idata).items()}
    groups[GROUP] = xarray.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(x.ndim)], x) for name, x in arrays.items()}
    )
    tree = xarray.DataTree.from_dict(groups)
    tree.attrs = {VERSION: FORMAT, "bayescre_version": bayescre.__version__}
    checked = {
        f"/{group}": {name: {"fletcher32": True} for name in groups[group]}
        for group in groups.keys() & {GROUP, STATISTICS}
    }
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=checked)
        _require_loadable(temporary, path, fit)
    return path


def _require_loadable(written: Path, path: Path, fit: Fit) -> None:
    formulas = fit._structure.design.formulas
    own = dict.fromkeys(formulas.unlisted - set(formulas.context))
    own |= {name: x for name, x in formulas.context.items() if callable(x)}
    try:
        with warnings.catch_warnings(action="ignore"):  # the user has seen those of their own functions
            same = _rebuilt(read_stored(written), own) is not None
        problem = None if same else "the model that is built again from it gives other results"
    except Exception as error:
        problem = str(error).rstrip(".")
    if problem:
        raise BayesCREError(
            f"{path} was not written, because it could not be loaded again: {problem}. Make any term that calls a "
            "function of your own a column of the data, and any column of unusual objects numbers or text; then fit "
            "again."
        )


def _groups(idata: Any) -> dict[str, Any]:
    return {name: group.to_dataset() if hasattr(group, "to_dataset") else group for name, group in idata.items()}


def _storable(dataset: Any) -> Any:
    """netCDF has no tuples, mixed labels or NULs, so for ArviZ those become text."""
    labels = {
        name: [str(x).encode(errors="replace").decode().replace("\0", "") for x in values.values]
        for name, values in dataset.coords.items()
        if values.dtype.kind not in "biufM" or values.dtype == np.float16
    }
    return dataset.assign_coords(labels)


def load(path: str | os.PathLike[str], functions: Mapping[str, Any] | None = None) -> Fit:
    """Open a fit that ``fit.save`` wrote. Nothing is unpickled, and no stored code is run.

    Parameters
    ----------
    functions : dict, optional
        By name, any functions of your own that the formula calls.

    Examples
    --------
    >>> fit = bc.load("union.nc", functions={"deflate": deflate})  # doctest: +SKIP
    """
    if not Path(path).is_file():
        raise BayesCREError(f"There is no file {path}. Check the name and the working folder.")
    try:
        stored = read_stored(Path(path))
        fit = _rebuilt(stored, functions or {})
    except (BayesCREError, Warning):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise BayesCREError(
            f"{path} cannot be read: it is cut short, damaged, or not a saved fit ({error}). Copy it again, or fit "
            "again."
        ) from error
    if fit is None:
        raise BayesCREError(
            f"The model in {path} no longer gives the saved results. Check that functions= holds the functions that "
            "the fit used. If an earlier release saved it, and read its terms or periods differently, fit it again."
        )
    return fit


def _rebuilt(stored: Stored, functions: Mapping[str, Any]) -> Fit | None:
    """The fit, if it gives the saved results."""
    arrays = stored.arrays
    record, content = json.loads(arrays["record"].tobytes()), arrays["data"].tobytes()
    tables: Iterable[pd.DataFrame]
    if "layout" in arrays:
        tables = [table_from(content, json.loads(arrays["layout"].tobytes()))]
    else:
        tables = possible_tables(content, stored.labels, record["model"]["arguments"]["mapping"])
    for table in tables:
        model = recipe.build(record["model"], table, functions)
        if arrays["theta" if record["kind"] == "point" else "thetas"].shape[-1] == model._structure.parameters.size:
            fit = _fit(model, record, arrays, stored.statistics)
            if np.allclose(_fingerprint(fit), record["fingerprint"], rtol=1e-6, atol=1e-9, equal_nan=True):
                return fit
    return None


def _fit(model: Model, record: Mapping[str, Any], arrays: Mapping[str, Array], statistics: dict[str, Array]) -> Fit:
    mode, sandwich = _mode(record, arrays), _sandwich(record, arrays)
    fit: PointFit | PosteriorFit | LaplaceFit
    if record["kind"] == "nuts":
        fit = PosteriorFit(model, Chains(arrays["thetas"], statistics), mode, record["warnings"])
    elif record["kind"] == "laplace":
        fit = LaplaceFit(model, arrays["thetas"], mode, record["pareto_k"], record["ess"], record["warnings"])
    elif mode is None:
        raise ValueError("the estimate is missing")
    else:
        draws: Draws
        if "thetas" in arrays:
            draws = BootstrapDraws(mode.theta, PosteriorDraws(arrays["thetas"]))
        else:
            labelled = bool(sandwich and record["sandwich"]["labelled"])
            draws = DeltaMethod(mode.theta, arrays["covariance_root"], mode.flat, sandwich, labelled)
        fit = PointFit(model, mode, draws, record["method"], record["errors"], record["warnings"])
    if sandwich and not isinstance(fit, PointFit):
        fit._widen(sandwich, arrays["stretched"])
    fit._spread_warnings = record.get("spread_warnings", [])
    return fit


def _mode(record: Mapping[str, Any], arrays: Mapping[str, Array]) -> Mode | None:
    if "axes" not in arrays:
        return None
    root, flat = np.hsplit(arrays["axes"], [record["curved"]])
    return Mode(arrays["theta"], record["value"], root, flat, record["converged"])


def _sandwich(record: Mapping[str, Any], arrays: Mapping[str, Array]) -> Sandwich | None:
    if not (facts := record.get("sandwich")):
        return None
    return Sandwich(facts["column"], facts["clusters"], *(arrays[f"sandwich_{name}"] for name in _SANDWICH_ARRAYS))
