"""NUTS through nutpie, started near the mode and in coordinates that make the posterior nearly normal."""

from __future__ import annotations

from dataclasses import dataclass

import joblib
import numpy as np

from bayescre.errors import BayesCREError, ConvergenceWarning, require_count, warn
from bayescre.inference.coordinates import Coordinates
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode
from bayescre.inference.warping import has_light_tails, warped
from bayescre.kernels.log_density import record_position
from bayescre.kernels.warp import warped_density
from bayescre.memory import require_memory
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import one_blas_thread
from bayescre.stacks import has_exact_normal_integrator, imported, low_rank_options, nutpie_model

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

USUAL_ACCEPT = 0.8
_NO_DRAWS = "Sampling was interrupted during warm-up, before there were draws to keep."


# A few long steps cross a standard normal, and a deeper tree spends its gradients coming back.
_THREE_STEPS = {"maxdepth": 2, "target_accept": 0.65}
# A quarter turn gives a fresh draw. A half turn would only mirror the last, tails and all, so the step has a cap.
_QUARTER_TURN = {"maxdepth": 1, "target_accept": 0.7, "exact_normal_trajectory": True, "max_step_size": 1.55}
_SHORT_STEPS = {"target_accept": 0.9}  # for an untamed posterior, where the usual ones often diverge
_FAIR, _CLOSE = 1.5, 0.55  # the largest misfit for each
_MOST_WARPED = 60  # parameters


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float | None  # None lets the posterior's shape choose
    progressbar: bool
    single_steps: bool = True  # whether a draw may be one step, where the posterior suits that

    def __post_init__(self) -> None:
        require_count("draws", self.draws, least=4)
        require_count("tune", self.tune)
        require_count("chains", self.chains)
        require_count("cores", 1 if self.cores is None else self.cores)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise BayesCREError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")
        self.require_room(parameters=1)  # before the search for the mode

    def require_room(self, parameters: int) -> None:
        """nutpie holds its warm-up too, and each draw is copied several times on its way into the fit."""
        draws, tune, chains = (min(int(number), 10**30) for number in (self.draws, self.tune, self.chains))
        require_memory(
            chains * (2e5 + (draws + tune) * (500 + 50 * parameters)),
            f"Sampling with draws={draws:,}, tune={tune:,} and chains={chains:,}",
            "Ask for fewer: a few thousand draws in all are enough for most purposes.",
        )


@dataclass(frozen=True)
class Chains:
    """Draws of theta as (chain, draw, parameter), and the sampler's statistics as (chain, draw)."""

    thetas: Array
    statistics: dict[str, Array]


def _paths(
    objective: Objective, mode: Mode, settings: Settings, rng: np.random.Generator
) -> tuple[Coordinates, dict[str, float]]:
    """Short paths in warped coordinates if those fit well enough, or else the usual ones in whitened coordinates."""
    whitened = Coordinates(objective, mode.theta, np.hstack([mode.root, mode.flat]))
    if not settings.target_accept and not mode.flat.size and len(mode.theta) <= _MOST_WARPED:
        coordinates, misfit = warped(whitened, rng)
        if misfit < _CLOSE and settings.single_steps and has_exact_normal_integrator() and has_light_tails(coordinates):
            return coordinates, _QUARTER_TURN
        if misfit < _FAIR:
            return coordinates, _THREE_STEPS
        if np.isinf(misfit):
            return whitened, _SHORT_STEPS
    return whitened, {"target_accept": settings.target_accept or USUAL_ACCEPT}


def run_nuts(objective: Objective, mode: Mode, settings: Settings, rng: np.random.Generator) -> Chains:
    settings.require_room(size := len(mode.theta))
    coordinates, options = _paths(objective, mode, settings, rng)

    def start(seed: int) -> Array:
        """Wider than the posterior, so that R-hat can tell whether the chains have met."""
        return 1.5 * np.random.default_rng(seed).standard_normal(size)

    target = nutpie_model(warped_density, record_position, coordinates.context, "z", size, start)
    with one_blas_thread():
        trace = imported("nutpie").sample(
            target,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores or min(settings.chains, joblib.cpu_count()),
            seed=int(rng.integers(2**62)),
            progress_bar=settings.progressbar,
            save_warmup=False,
            **low_rank_options(),
            **options,
        )
    if "posterior" not in trace or "z" not in trace["posterior"]:
        raise KeyboardInterrupt(_NO_DRAWS)
    z = trace["posterior"]["z"].to_numpy()
    chains, length = _finished(np.isfinite(z).all(axis=2).sum(axis=1), settings)
    statistics = {
        ours: trace["sample_stats"][theirs].to_numpy()[chains, :length] for theirs, ours in _STATISTICS.items()
    }
    thetas, log_jacobians = coordinates.thetas(z[chains, :length])
    statistics["lp"] = statistics["lp"] - log_jacobians
    return Chains(thetas, statistics)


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
