"""What ``CRE`` gives for a Dask DataFrame or a folder of Parquet files."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, DataWarning, count, listing, require_count, warn
from bayescre.inference.ladder import settle
from bayescre.models.base import Seed, problem_of
from bayescre.panel.expressions import LEARNING
from bayescre.partitioned import fitting
from bayescre.partitioned.shares import Shares, counts
from bayescre.partitioned.table import pilot_of, whole_units
from bayescre.results.partitioned import PartitionedFit, Unavailable
from bayescre.structure.components import Structure


def _structure(kind: Any, keywords: Mapping[str, Any], table: pd.DataFrame) -> Structure:
    return problem_of(kind(data=table, **keywords)).structure


class PartitionedCRE:
    """A ``CRE`` whose units stay on Dask's workers. A pilot of about 1,000 sets its terms, priors and density."""

    def __init__(self, kind: Any, keywords: Mapping[str, Any]) -> None:
        keywords = dict(keywords)
        data, unit = keywords.pop("data"), keywords["unit"]
        text = " ".join(map(str, keywords.values()))
        _require_supported(keywords, text)
        tables = whole_units(data, unit)
        pilot = pilot_of(tables, unit, [*re.findall(r"`([^`]*)`", text), *re.findall(r"[^\W\d][\w]*", text)])
        with warnings.catch_warnings():  # all the rows are counted below
            warnings.filterwarnings("ignore", r".* rows are left out", DataWarning)
            problem = problem_of(kind(data=pilot, **keywords))
        if problem.structure.heterogeneity.requests():
            raise BayesCREError(
                "A partitioned panel takes no density with a formula. Leave shape=, scale= and the like out."
            )
        problem = settle(problem)
        self._shares = Shares(problem.structure, pilot, partial(_structure, kind, keywords), tables)
        self._pilot = replace(problem, elsewhere=self._shares.rows_against)
        rows, used, self.n_obs, self.n_units = map(int, self._shares.total(counts))
        if used < rows:
            warn(
                f"{rows - used:,} of {rows:,} rows are left out, for missing values, lags, leads or gaps. A model of "
                "one partition, in memory, gives each reason.",
                DataWarning,
            )

    def fit_ml(self, cov: str = "sandwich") -> PartitionedFit:
        """Maximise the likelihood. ``cov`` is ``"sandwich"``, by unit, or ``"hessian"``."""
        return self._point(False, cov)

    def fit_map(self, cov: str = "hessian") -> PartitionedFit:
        """Find the posterior's mode."""
        return self._point(True, cov)

    def _point(self, priors: bool, cov: str) -> PartitionedFit:
        if cov != "sandwich":
            self._require_likelihood()
        return PartitionedFit(self, fitting.fit_point(self._pilot, self._shares, priors, cov), self._shares)

    def fit_laplace(self, draws: int = 1000, seed: Seed = 0) -> PartitionedFit:
        """Approximate the posterior, as ``CRE.fit_laplace`` does."""
        require_count("draws", draws, least=100, most=100_000)
        self._require_likelihood()
        fitted = fitting.fit_laplace(self._pilot, self._shares, draws, np.random.default_rng(seed))
        return PartitionedFit(self, fitted, self._shares)

    def _require_likelihood(self) -> None:
        if self._pilot.structure.family.quasi:
            raise BayesCREError("A quasi-likelihood needs clustered errors. With partitions, use fit_ml().")

    def __getattr__(self, name: str) -> Any:
        raise Unavailable(name, ["fit_ml", "fit_map", "fit_laplace"])

    def __repr__(self) -> str:
        return f"{self._pilot.heading}\n{count(self.n_units, 'unit')}, {count(self.n_obs, 'row')}, in partitions"


def _require_supported(keywords: Mapping[str, Any], text: str) -> None:
    if keywords.get("sampling_weights") or keywords.get("gaps") == "split":
        raise BayesCREError("A partitioned panel takes neither sampling_weights= nor gaps='split'. Leave them out.")
    if learning := [name for name in sorted(LEARNING) if re.search(rf"{'[.]' * (name == 'mean')}\b{name}\(", text)]:
        raise BayesCREError(
            f"{listing(learning)} would learn its constants from each partition apart. Make that term a column first."
        )
