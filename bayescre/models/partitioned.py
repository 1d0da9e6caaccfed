"""What ``CRE`` gives for a Dask DataFrame or a folder of Parquet files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, count, require_count
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.laplace import fit_laplace
from bayescre.fitting.learnt_sd import with_learnt_sds
from bayescre.fitting.maximising.optimise import UNUSABLE, climb
from bayescre.fitting.objective import Objective
from bayescre.fitting.partitioned.attendance import measured_alike
from bayescre.fitting.partitioned.data_warnings import warn_of_data
from bayescre.fitting.partitioned.objective import SharedObjective, other_model_objective, rows_elsewhere
from bayescre.fitting.partitioned.pilot import crossed_in, names_in
from bayescre.fitting.partitioned.shares import partitions_of, require_nothing_learnt, shared_out
from bayescre.fitting.partitioned.table import whole_units
from bayescre.fitting.point import fit_point
from bayescre.fitting.problem import Problem, multistart
from bayescre.models.base import Seed, problem_of, with_fit_warnings
from bayescre.models.results.partitioned import PartitionedFit, Unavailable
from bayescre.threads import on_cores


class PartitionedCRE:
    """A ``CRE`` whose units stay on Dask's workers. A pilot of about 1,000 sets its terms and priors."""

    def __init__(self, kind: Any, keywords: Mapping[str, Any]) -> None:
        keywords = dict(keywords)
        data, unit = keywords.pop("data"), keywords["unit"]
        if keywords.get("sampling_weights") or keywords.get("gaps") == "split":
            raise BayesCREError("A partitioned panel takes neither sampling_weights= nor gaps='split'. Leave them out.")
        for name in (name for name in ("dropout", "nested_in") if keywords.get(name)):
            raise BayesCREError(f"A partitioned panel takes no {name}=. Load it into memory, or leave {name} out.")
        text = " ".join(map(str, keywords.values()))
        require_nothing_learnt(text)
        used = [*names_in(text), *(value for value in keywords.values() if isinstance(value, str))]
        groups = [*([name] for name in dict.fromkeys(used)), *crossed_in(str(keywords["formula"]))]
        tables = whole_units(data, unit, used)
        pilot, warnings, shares = shared_out(tables, unit, groups, partial(_built, kind, keywords))
        warn_of_data(pilot.structure.design.sample, warnings, shares)
        designs = shares.map(lambda share: share.design).where(lambda design: bool(design.weights.any()))
        design, designs = measured_alike(pilot.structure.design, designs)
        partitions = partitions_of(structure := pilot.structure.on(design), designs)
        self._objectives = partial(SharedObjective, partitions)
        pilot = _with_warm_start(replace(pilot, structure=structure))
        pilot = with_learnt_sds(pilot, True, self._objectives, partial(other_model_objective, partitions))
        self._pilot = pilot.changed(elsewhere=partial(rows_elsewhere, partitions))
        self.n_units = partitions.total(lambda own: int(np.count_nonzero(own.design.weights)))
        rows = partitions.total(lambda own: int(np.count_nonzero(own.design.row_weights)))
        self.n_obs = rows + structure.leading_rows * self.n_units

    def fit_ml(
        self, cov: str = "sandwich", cluster: str | None = None, seed: Seed = 0, *, starts: int | None = None,
        cores: int | None = None, progressbar: bool = True,
    ) -> PartitionedFit:  # fmt: skip
        """Maximise the likelihood, as ``CRE.fit_ml`` does. There is no bootstrap, and each unit is a cluster."""
        return self._point(False, cov, cluster, seed, starts, cores)

    def fit_map(
        self, cov: str | None = None, cluster: str | None = None, seed: Seed = 0, *, starts: int | None = None,
        cores: int | None = None, progressbar: bool = True,
    ) -> PartitionedFit:  # fmt: skip
        """Find the posterior's mode."""
        return self._point(True, cov, cluster, seed, starts, cores)

    def _point(
        self, priors: bool, cov: str | None, cluster: str | None, seed: Seed, starts: int | None, cores: int | None
    ) -> PartitionedFit:
        if cov == "bootstrap" or cluster not in (None, self._pilot.structure.design.sample.index.unit):
            raise BayesCREError(
                "A partitioned panel has no bootstrap, and no clusters but its units. Leave cov= and cluster= out, or "
                "fit a random sample of the clusters in memory."
            )
        return self._run(cores, fit_point, priors, cov, cluster, np.random.default_rng(seed), starts, 0, cores, False)

    def fit_laplace(self, draws: int = 1000, seed: Seed = 0, *, cores: int | None = None) -> PartitionedFit:
        """Approximate the posterior, as ``CRE.fit_laplace`` does."""
        require_count("draws", draws, least=100, most=100_000)
        return self._run(cores, fit_laplace, draws, np.random.default_rng(seed))

    def _run(self, cores: int | None, method: Callable[..., Fitted], *options: Any) -> PartitionedFit:
        with on_cores(cores):
            return PartitionedFit(self, with_fit_warnings(method(self._pilot, *options, self._objectives)))

    def __getattr__(self, name: str) -> Any:
        raise Unavailable(name, ["fit_ml", "fit_map", "fit_laplace"])

    def __repr__(self) -> str:
        return f"{self._pilot.heading}\n{count(self.n_units, 'unit')}, {count(self.n_obs, 'row')}, in partitions"


def _built(kind: Any, keywords: Mapping[str, Any], table: pd.DataFrame) -> Problem:
    problem = problem_of(kind(data=table, **keywords))
    if problem.structure.heterogeneity.requests():
        raise BayesCREError(
            "A partitioned panel takes no density with a formula. Leave shape=, scale= and the like out."
        )
    return problem


def _with_warm_start(pilot: Problem) -> Problem:
    """The usual search then starts from the pilot's mode, which saves trips to the workers."""
    if pilot.search is not multistart:
        return pilot
    theta, height = climb(Objective(pilot.likelihood, priors=True), pilot.structure.parameters.start)
    return replace(pilot, start=theta) if height > UNUSABLE else pilot
