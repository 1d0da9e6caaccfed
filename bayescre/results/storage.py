"""Saving a fit as one netCDF file, and loading it. docs/files.md gives the format."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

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
from bayescre.results.laplace import LaplaceFit
from bayescre.results.point import PointFit
from bayescre.results.posterior import PosteriorFit
from bayescre.results.stored_table import table_bytes, table_from

if TYPE_CHECKING:
    from bayescre.models.base import Model
    from bayescre.results.fit import Fit

FORMAT = 2
_GROUP, _VERSION = "bayescre", "bayescre_format"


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


def save(fit: Fit, path: Path, columns: str = "all") -> Path:
    import xarray

    if columns != "all":
        raise unknown("columns=", columns, ["all"])
    facts, arrays = _contents(fit)
    record = facts | {"model": recipe.describe(fit.model), "warnings": fit.warnings, "fingerprint": _fingerprint(fit)}
    arrays["data"] = table_bytes(fit._structure.design.sample.index.frame)
    arrays["record"] = np.frombuffer(json.dumps(record).encode(), np.uint8)
    groups = {name: _storable(group) for name, group in _groups(fit.idata).items()}
    groups[_GROUP] = xarray.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(x.ndim)], x) for name, x in arrays.items()}
    )
    tree = xarray.DataTree.from_dict(groups)
    tree.attrs = {_VERSION: FORMAT, "bayescre_version": bayescre.__version__}
    checked = {f"/{_GROUP}": {name: {"fletcher32": True} for name in arrays}}
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=checked)
    return path


def _groups(idata: Any) -> dict[str, Any]:
    return {name: group.to_dataset() if hasattr(group, "to_dataset") else group for name, group in idata.items()}


def _storable(dataset: Any) -> Any:
    """netCDF has no tuples or mixed labels, so for ArviZ those become text."""
    labels = {
        name: [str(x) for x in values.values] for name, values in dataset.coords.items() if values.dtype == object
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
    import xarray

    if not Path(path).is_file():
        raise BayesCREError(f"There is no file {path}. Check the name and the working folder.")
    try:
        with xarray.open_datatree(Path(path).resolve(), engine="h5netcdf", phony_dims="sort") as tree:
            version = tree.attrs.get(_VERSION)
            if version is None:
                raise BayesCREError(
                    f"{path} is not a saved bayescre fit. If it holds only draws, open it with arviz.from_netcdf."
                )
            if version > FORMAT:
                raise BayesCREError(
                    f"{path} has format {version}, from bayescre {tree.attrs.get('bayescre_version')}, and this "
                    f"release reads up to format {FORMAT}. Upgrade bayescre."
                )
            arrays = {str(name): x.to_numpy() for name, x in tree[_GROUP].data_vars.items()}
            statistics = (
                {str(name): x.to_numpy() for name, x in tree["sample_stats"].items()} if "sample_stats" in tree else {}
            )
        record = json.loads(arrays["record"].tobytes())
        model = recipe.build(record["model"], table_from(arrays["data"]), functions or {})
        fit = _fit(model, record, arrays, statistics)
        same = np.allclose(_fingerprint(fit), record["fingerprint"], rtol=1e-6, atol=1e-9, equal_nan=True)
    except BayesCREError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, IndexError, RuntimeError) as error:
        raise BayesCREError(
            f"{path} cannot be read: it is cut short, damaged, or not a saved fit ({error}). Copy it again, or fit "
            "again."
        ) from error
    if not same:
        raise BayesCREError(
            f"The model in {path} no longer gives the saved results. Check that functions= holds the functions that "
            "the fit used."
        )
    return fit


def _fit(model: Model, record: Mapping[str, Any], arrays: Mapping[str, Array], statistics: dict[str, Array]) -> Fit:
    if arrays["theta" if record["kind"] == "point" else "thetas"].shape[-1] != model._structure.parameters.size:
        raise ValueError("the draws do not match the model")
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
