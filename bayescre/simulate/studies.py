"""Simulation studies: many samples, several estimators, and a table of how they did."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, ConvergenceWarning, recorded_warnings, require_count, require_repeats, warn
from bayescre.fitting.replicate import replicate
from bayescre.simulate.sample import Simulated

Estimator = Callable[[pd.DataFrame], Any]
_COLUMNS = ["replication", "estimator", "term", "truth", "estimate", "se", "lower", "upper"]


@dataclass(frozen=True, repr=False)
class Study:
    """The result of ``study``.

    Attributes
    ----------
    results : DataFrame
        A row for each replication, estimator and term.
    failures, warnings : DataFrame
        A row for each error that an estimator raised, and for each distinct warning that it gave.
    """

    results: pd.DataFrame
    failures: pd.DataFrame
    warnings: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Bias, standard deviation, RMSE and coverage by estimator and term, with Monte Carlo errors.

        An estimate without an interval counts as not covering. ``failed`` counts the replications
        that gave no estimate.
        """
        results = self.results.assign(error=self.results["estimate"] - self.results["truth"])
        results["covered"] = (results["lower"] <= results["truth"]) & (results["truth"] <= results["upper"])
        groups = results.assign(square=results["error"] ** 2).groupby(["estimator", "term"], sort=False)
        rmse = np.sqrt(groups["square"].mean())
        table = pd.DataFrame(
            {
                "mean": groups["estimate"].mean(),
                "bias": groups["error"].mean(),
                "bias_mcse": groups["error"].sem(),
                "sd": groups["estimate"].std(),
                "rmse": rmse,
                "rmse_mcse": groups["square"].sem() / (2 * rmse),
                "coverage": groups["covered"].mean().where(groups["lower"].count() > 0),
                "replications": groups["estimate"].count(),
            }
        )
        attempted = pd.concat([self.results["replication"], self.failures["replication"]]).nunique()
        return table.assign(failed=attempted - table["replications"])

    def __repr__(self) -> str:
        failures = self.failures.groupby("estimator")["message"].agg(["count", "first"]).itertuples()
        lines = [f"{name} failed {times} times, first with {message}" for name, times, message in failures]
        return "\n".join([self.summary().round(4).to_string(), *lines])


def study(
    design: Callable[..., Simulated],
    estimators: Estimator | Mapping[str, Estimator],
    replications: int = 100,
    seed: int = 0,
    cores: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Study:
    """Apply estimators to the same simulated samples, in parallel through joblib.

    Parameters
    ----------
    design : callable
        Takes ``seed=`` and returns data and true values, as the designs in ``bc.simulate`` do.
    estimators : callable or dict of them
        Each takes the data. It returns a fit, whose summary and effects are matched with the truth by
        name; or a table like a summary; or a dict of numbers.
    seed : int
        With the replication's number it fixes the sample, whatever ``cores`` is.
    checkpoint : path, optional
        A file to which each replication is added as it ends. Given again, the study resumes from it.
        The seed and the estimators' names are checked; use a new file if you change anything else.

    Examples
    --------
    >>> def pooled(data):
    ...     return bc.CRE("y ~ x", data, unit="unit", family="probit", heterogeneity="none").fit_ml()
    >>> result = bc.simulate.study(bc.simulate.bester_hansen, pooled, replications=3, cores=1)
    >>> result.summary()["replications"].tolist()
    [3, 3]
    """
    require_repeats("replications", replications)
    require_count("seed", seed, least=0)
    if not isinstance(estimators, Mapping):
        estimators = {getattr(estimators, "__name__", "estimator"): estimators}
    named = dict(estimators)
    path = None if checkpoint is None else Path(checkpoint)
    done = _resume(path, {"bayescre study": 1, "seed": int(seed), "estimators": list(named)}) if path else {}
    wanted = [number for number in range(replications) if number not in done]
    label = "Replications" if progressbar else None
    for one in replicate(partial(_run, design, named), wanted, seed, cores, label):
        failed = {"results": [], "failures": [[name, one.error] for name in named], "warnings": []}
        done[one.number] = one.result or failed
        if path:
            with path.open("a", encoding="utf-8") as file:
                file.write(json.dumps([one.number, done[one.number]]) + "\n")

    def gather(kind: str, columns: list[str]) -> pd.DataFrame:
        rows = [[number, *row] for number in range(replications) for row in done[number][kind]]
        return pd.DataFrame(rows, columns=columns)

    messages = ["replication", "estimator", "message"]
    result = Study(gather("results", _COLUMNS), gather("failures", messages), gather("warnings", messages))
    if failures := len(result.failures):
        first = result.failures["message"][0]
        warn(f"{failures} fits failed, the first with {first} See the study's failures.", ConvergenceWarning)
    return result


def _run(
    design: Callable[..., Simulated], estimators: Mapping[str, Estimator], rng: np.random.Generator
) -> dict[str, list[Any]]:
    data, truth = design(seed=rng)
    record: dict[str, list[Any]] = {"results": [], "failures": [], "warnings": []}
    for name, estimator in estimators.items():
        with recorded_warnings() as caught:
            try:
                table = _as_table(estimator(data.copy()), truth).reindex(columns=_COLUMNS[4:]).astype(float)
                record["results"] += [
                    [name, str(term), float(truth.get(term, np.nan)), *row] for term, *row in table.itertuples()
                ]
            except Exception as error:
                record["failures"].append([name, f"{type(error).__name__}: {error}"])
        record["warnings"] += [[name, message] for message in dict.fromkeys(map(str, caught))]
    return record


def _as_table(result: Any, truth: Mapping[Any, float]) -> pd.DataFrame:
    if isinstance(result, pd.DataFrame):
        return result
    if isinstance(result, Mapping | pd.Series):
        return pd.DataFrame({"estimate": result})
    tables = [result.summary()]
    for label, at in (("ape({})", None), ("ape({}) at means", "means")):
        if any(label.format(name) in truth for name in tables[0].index):
            tables.append(result.ape(at=at).rename(index=label.format))
    table = pd.concat(tables)
    return table[[term in truth for term in table.index]]


def _resume(path: Path, header: dict[str, Any]) -> dict[int, Any]:
    opening = json.dumps(header) + "\n"
    if not path.exists() or not path.stat().st_size:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(opening, encoding="utf-8")
    text = path.read_text(encoding="utf-8", errors="replace")
    if not text.startswith(opening):
        raise BayesCREError(
            f"{path} is not a checkpoint of this study: its seed or estimators differ, or it is another kind of "
            "file. It was left as it is. Give another path."
        )
    whole = text[: text.rindex("\n") + 1]
    if whole != text:  # an interrupt cut the last line short
        with path.open("r+b") as file:
            file.truncate(file.read().rindex(b"\n") + 1)
    return dict(map(json.loads, whole.splitlines()[1:]))
