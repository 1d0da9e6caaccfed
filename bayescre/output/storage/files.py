"""Writing a Fitted, and reading it back."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescre import version
from bayescre.arrays import Array
from bayescre.atomic_write import replacing
from bayescre.errors import BayesCREError, recorded_warnings, require_choice
from bayescre.fitting.draws import AdjustedDraws, BootstrapDraws, CentredDraws, DeltaMethod, Draws, PosteriorDraws
from bayescre.fitting.fitted import LAPLACE, MAP, ML, NUTS, Fitted
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.problem import Problem
from bayescre.fitting.robust.sandwich import Sandwich
from bayescre.fitting.sampling.nuts import Chains, Run
from bayescre.output.pymc_model.inference_data import to_idata
from bayescre.output.storage import recipe
from bayescre.output.storage.arrays import FORMAT, GROUP, STATISTICS, VERSION, Stored, read_stored
from bayescre.output.storage.first_format import possible_tables
from bayescre.output.storage.recipe import Supplied
from bayescre.output.storage.table import only_columns, table_bytes, table_from
from bayescre.specification.summary import summary_values

_KEPT = ("warnings", "spread_warnings", "findings", "cluster", "unconditional")  # a Fitted's plain data
_SANDWICH_ARRAYS = ("filling", "expected", "parts", "copies")


def _contents(fit: Fitted) -> tuple[dict[str, Any], dict[str, Array]]:
    """A fit's results, as entries for the JSON record and as named arrays."""
    facts: dict[str, Any]
    draws, own = fit.draws, fit.draws.unadjusted
    if fit.chains:
        facts, arrays = {"kind": "nuts", "runs": [*map(asdict, fit.chains.runs)]}, {"thetas": fit.chains.thetas}
    elif fit.sampled:
        facts, arrays = {"kind": "laplace", "pareto_k": fit.pareto_k, "ess": fit.ess}, {"thetas": own.points}
    else:
        facts = {"kind": "point", "method": fit.method, "errors": fit.errors}
        arrays = {"covariance_root": own.root} if isinstance(own, DeltaMethod) else {"thetas": own.points[1:]}
    if mode := fit.known_mode:
        for prefix, peak in {"": mode, "rival_": mode.rival}.items():
            if peak:
                numbers = {"value": peak.value, "converged": peak.converged, "curved": peak.root.shape[1]}
                facts |= {prefix + name: x for name, x in numbers.items()}
                arrays |= {f"{prefix}theta": peak.theta, f"{prefix}axes": np.hstack([peak.root, peak.flat])}
    if isinstance(draws, DeltaMethod | AdjustedDraws) and (sandwich := draws.sandwich):
        facts["sandwich"] = {"column": sandwich.column, "clusters": sandwich.clusters, "labelled": bool(draws.label)}
        arrays |= {f"sandwich_{name}": getattr(sandwich, name) for name in _SANDWICH_ARRAYS}
        arrays |= {} if sandwich.usual is None else {"sandwich_usual": sandwich.usual}
    if isinstance(draws, AdjustedDraws):
        arrays["stretched"] = draws.stretched.points
    if fit.cluster is not None:
        with contextlib.suppress(BayesCREError):  # a format 2 file may have come without that column
            arrays["cluster_codes"] = fit.clusters.codes
    return facts | {name: getattr(fit, name) for name in _KEPT}, arrays


def _fingerprint(fit: Fitted) -> list[float]:
    """The log-likelihood and the summary at one point. They change if the model that is built again does."""
    theta = fit.draws.points[0]
    return [fit.problem.likelihood.total(theta)[0], *map(float, summary_values(fit.problem.structure, theta).values())]


def _matches(fit: Fitted, saved: list[float]) -> bool:
    """Two releases' integrals are each good to 1e-6 a unit, and may differ by that much."""
    allowed = np.append(2e-6 * fit.problem.structure.design.weights.sum(), np.full(len(saved) - 1, 1e-9))
    return bool(np.allclose(_fingerprint(fit), saved, rtol=1e-6, atol=allowed, equal_nan=True))


def _table(fit: Fitted, columns: str) -> pd.DataFrame:
    require_choice("columns=", columns, ["all", "used"])
    design = fit.problem.structure.design
    index = design.sample.index
    read = [*design.formulas.columns, design.formulas.specification.nested_in]
    return index.frame if columns == "all" else only_columns(index.frame, [index.unit, index.time, *read], index.unit)


def write_fit(fit: Fitted, path: Path, columns: str) -> Path:
    """Write ArviZ's groups and our own. The file takes the place of any old one only once it has been read back."""
    import xarray

    content, layout = table_bytes(_table(fit, columns))
    facts, arrays = _contents(fit)
    record = facts | {"model": recipe.describe(fit.problem), "fingerprint": _fingerprint(fit)}
    texts = {"data": content, "layout": json.dumps(layout).encode(), "record": json.dumps(record).encode()}
    arrays |= {name: np.frombuffer(text, np.uint8) for name, text in texts.items()}
    groups = {name: _storable(group) for name, group in _groups(to_idata(fit)).items()}
    groups[GROUP] = xarray.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(x.ndim)], x) for name, x in arrays.items()}
    )
    tree = xarray.DataTree.from_dict(groups)
    tree.attrs = {VERSION: FORMAT, "bayescre_version": version.VERSION}
    checked = {
        f"/{group}": {name: {"fletcher32": True} for name in groups[group]}
        for group in groups.keys() & {GROUP, STATISTICS}
    }
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=checked)
        _require_loadable(temporary, path, fit)
    return path


def _require_loadable(written: Path, path: Path, fit: Fitted) -> None:
    try:
        with recorded_warnings(Warning):  # the user has seen those of their own functions
            same = _rebuilt(read_stored(written), Supplied.by(fit.problem)) is not None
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


def read_fit(path: Path, supplied: Supplied) -> Fitted:
    if not path.is_file():
        raise BayesCREError(f"There is no file {path}. Check the name and the working folder.")
    try:
        stored = read_stored(path)
        fit = _rebuilt(stored, supplied)
    except (BayesCREError, Warning):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise BayesCREError(
            f"{path} cannot be read: it is cut short, damaged, or not a saved fit ({error}). Copy it again, or fit "
            "again."
        ) from error
    if fit is None:
        raise BayesCREError(
            f"The model in {path} no longer gives the saved results. Check that functions= and families= hold what "
            "the fit used. If an earlier release saved it, and read its terms or periods differently, fit it again."
        )
    return fit


def _rebuilt(stored: Stored, supplied: Supplied) -> Fitted | None:
    """The fit, if it gives the saved results."""
    arrays = stored.arrays
    record, content = json.loads(arrays["record"].tobytes()), arrays["data"].tobytes()
    record["model"].setdefault("rules", 1)  # the first release wrote none
    tables: Iterable[pd.DataFrame]
    if "layout" in arrays:
        tables = [table_from(content, json.loads(arrays["layout"].tobytes()))]
    else:
        tables = possible_tables(content, stored.labels, record["model"]["arguments"]["mapping"])
    for table in tables:
        problem = recipe.build(record["model"], table, supplied)
        if arrays["theta" if record["kind"] == "point" else "thetas"].shape[-1] == problem.structure.parameters.size:
            fit = _fit(problem, record, arrays, stored.statistics)
            if _matches(fit, record["fingerprint"]):
                return fit
    return None


def _fit(
    problem: Problem, record: Mapping[str, Any], arrays: Mapping[str, Array], statistics: dict[str, Array]
) -> Fitted:
    """The inverse of ``_contents``, for a Problem that has been built again."""
    mode, sandwich = _mode(record, arrays), _sandwich(record, arrays)
    draws: Draws
    if record["kind"] == "point":
        if mode is None or record["method"] not in (ML, MAP):
            raise ValueError("the estimate is missing")
        if "thetas" in arrays:
            draws = BootstrapDraws(mode.theta, PosteriorDraws(arrays["thetas"]))
        else:
            labelled = bool(sandwich and record["sandwich"]["labelled"])
            draws = DeltaMethod(mode.theta, arrays["covariance_root"], mode.flat, sandwich, labelled)
        fit = Fitted(problem, record["method"], draws, mode, errors=record["errors"])
    else:
        # The first release thinned its chains as one, and its fits keep their numbers.
        apart = record["kind"] == "nuts" and record["model"]["rules"] > 1
        thetas, kind = arrays["thetas"], CentredDraws if problem.structure.is_pooled_policy else PosteriorDraws
        draws = own = kind(thetas.reshape(-1, thetas.shape[-1]), len(thetas) if apart else 1)
        if sandwich and mode:
            draws = AdjustedDraws(own, replace(own, thetas=arrays["stretched"]), mode.whitening, sandwich)
        if record["kind"] == "nuts":
            fit = Fitted(problem, NUTS, draws, mode, chains=_chains(record, thetas, statistics))
        else:
            fit = Fitted(problem, LAPLACE, draws, mode, pareto_k=record["pareto_k"], ess=record["ess"])
    earlier = {"cluster": sandwich.column} if sandwich else {}  # format 2 has it only there
    kept: dict[str, Any] = earlier | {name: record[name] for name in _KEPT if name in record}
    return replace(fit, **kept, cluster_codes=arrays.get("cluster_codes"))


def _chains(record: Mapping[str, Any], thetas: Array, statistics: dict[str, Array]) -> Chains:
    """Earlier releases kept no record of their runs, so only what the draws show is known of the last."""
    shown = Run(chains=thetas.shape[0], draws=thetas.shape[1], divergences=int(statistics["diverging"].sum()))
    return Chains(thetas, statistics, tuple(Run(**run) for run in record.get("runs", ())) or (shown,))


def _mode(record: Mapping[str, Any], arrays: Mapping[str, Array], prefix: str = "") -> Mode | None:
    if f"{prefix}axes" not in arrays:
        return None
    root, flat = np.hsplit(arrays[f"{prefix}axes"], [record[f"{prefix}curved"]])
    rival = None if prefix else _mode(record, arrays, "rival_")
    return Mode(arrays[f"{prefix}theta"], record[f"{prefix}value"], root, flat, record[f"{prefix}converged"], rival)


def _sandwich(record: Mapping[str, Any], arrays: Mapping[str, Array]) -> Sandwich | None:
    if not (facts := record.get("sandwich")):
        return None
    filling, expected, parts, copies = (arrays[f"sandwich_{name}"] for name in _SANDWICH_ARRAYS)
    return Sandwich(facts["column"], facts["clusters"], filling, expected, parts, copies, arrays.get("sandwich_usual"))
