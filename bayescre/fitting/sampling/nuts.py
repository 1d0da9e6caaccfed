"""One run of NUTS through nutpie, by a given route, and the record of it."""

from __future__ import annotations

import time
from dataclasses import dataclass

import joblib
import numpy as np

from bayescre.arrays import Array
from bayescre.errors import BayesCREError, ConvergenceWarning, require_count, warn
from bayescre.fitting.sampling.coordinates import Coordinates
from bayescre.fitting.sampling.folded import FoldedCoordinates
from bayescre.fitting.sampling.routes import Route
from bayescre.integration.kernels.log_density import record_position
from bayescre.memory import require_memory
from bayescre.pymc_versions import imported, low_rank_options, nutpie_model
from bayescre.threads import one_blas_thread

# nutpie's names for the sampler's statistics, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "logp": "lp",
    "energy": "energy",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}

KEPT = "kept"
_NO_DRAWS = "Sampling was interrupted during warm-up, before there were draws to keep."
# A half turn about a normal would only mirror the last draw, tails and all, so the step is capped at a quarter turn.
_EXACT_NORMAL = {"exact_normal_trajectory": True, "max_step_size": 1.55}


@dataclass(frozen=True)
class Settings:
    """What the user asked for. Where ``tune`` or ``target_accept`` is None, the route supplies it."""

    draws: int
    tune: int | None
    chains: int
    cores: int | None
    target_accept: float | None
    progressbar: bool

    def __post_init__(self) -> None:
        require_count("draws", self.draws, least=4)
        require_count("tune", 1 if self.tune is None else self.tune)
        require_count("chains", self.chains)
        require_count("cores", 1 if self.cores is None else self.cores)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise BayesCREError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")
        self.require_room(parameters=1, tune=self.tune or Route.tune)  # before the search for the mode

    def require_room(self, parameters: int, tune: int) -> None:
        """nutpie holds its warm-up too, and each draw is copied several times on its way into the fit."""
        draws, tune, chains = (min(int(number), 10**30) for number in (self.draws, tune, self.chains))
        require_memory(
            chains * (2e5 + (draws + tune) * (500 + 50 * parameters)),
            f"Sampling with draws={draws:,}, tune={tune:,} and chains={chains:,}",
            "Ask for fewer: a few thousand draws in all are enough for most purposes.",
        )


@dataclass(frozen=True)
class Run:
    """A row of ``fit.sampling``. The defaults stand for what a fit saved by an earlier release does not say."""

    route: str = "unknown"
    coordinates: str = "unknown"
    chains: int = 0
    draws: int = 0
    tune: float = np.nan
    target_accept: float = np.nan
    max_depth: float = np.nan
    gradients: float = np.nan
    seconds: float = np.nan
    divergences: int = 0
    outcome: str = KEPT


@dataclass(frozen=True)
class Chains:
    """Draws of theta as (chain, draw, parameter), and the sampler's statistics as (chain, draw).

    The last of the ``runs`` gave them, and any before it was discarded.
    """

    thetas: Array
    statistics: dict[str, Array]
    runs: tuple[Run, ...] = ()


def run_nuts(
    route: Route, coordinates: Coordinates | FoldedCoordinates, settings: Settings, rng: np.random.Generator
) -> Chains:
    size, tune, began = coordinates.size, settings.tune or route.tune, time.perf_counter()
    settings.require_room(size, tune)

    def start(seed: int) -> Array:
        """Wider than the posterior, so that R-hat can tell whether the chains have met."""
        return 1.5 * np.random.default_rng(seed).standard_normal(size)

    target = nutpie_model(coordinates.density, record_position, coordinates.context, "z", size, start)
    with one_blas_thread():
        trace = imported("nutpie").sample(
            target,
            draws=settings.draws,
            tune=tune,
            chains=settings.chains,
            cores=settings.cores or min(settings.chains, joblib.cpu_count()),
            seed=int(rng.integers(2**62)),
            progress_bar=settings.progressbar,
            save_warmup=True,  # to count its gradients
            target_accept=route.target_accept,
            maxdepth=route.max_depth,
            **low_rank_options(),
            **(_EXACT_NORMAL if route.exact_normal else {}),
        )
    if "posterior" not in trace or "z" not in trace["posterior"]:
        raise KeyboardInterrupt(_NO_DRAWS)
    z = trace["posterior"]["z"].to_numpy()
    chains, length = _finished(np.isfinite(z).all(axis=2).sum(axis=1), settings)
    statistics = {
        ours: trace["sample_stats"][theirs].to_numpy()[chains, :length] for theirs, ours in _STATISTICS.items()
    }
    thetas, log_jacobians = coordinates.draws(z[chains, :length], rng)
    statistics["lp"] = statistics["lp"] - log_jacobians
    steps = sum(int(trace[group]["n_steps"].sum()) for group in ("warmup_sample_stats", "sample_stats"))
    run = Run(
        route=route.name,
        coordinates=coordinates.name,
        chains=len(chains),
        draws=length,
        tune=int(tune),
        target_accept=float(route.target_accept),
        max_depth=route.max_depth,
        gradients=steps,
        seconds=time.perf_counter() - began,
        divergences=int(statistics["diverging"].sum()),
    )
    return Chains(thetas, statistics, (run,))


def _finished(lengths: Array, settings: Settings) -> tuple[Array, int]:
    """After an interrupt, the chains and the common length that keep the most draws."""
    length = max(lengths, key=lambda length: length * np.sum(lengths >= length))
    chains = np.flatnonzero(lengths >= length)
    if length < 4:
        raise KeyboardInterrupt(_NO_DRAWS)
    if len(chains) * length < settings.chains * settings.draws:
        warn(
            f"Sampling was interrupted. The fit keeps {length:,} draws from {len(chains)} of {settings.chains} "
            "chains; run it again in full before you rely on it.",
            ConvergenceWarning,
        )
    return chains, int(length)
