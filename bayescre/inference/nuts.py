"""NUTS through nutpie, started at the mode and in coordinates that its curvature has whitened."""

from __future__ import annotations

from dataclasses import dataclass

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

from bayescre.errors import BayesCREError, ConvergenceWarning, require_count, warn
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode
from bayescre.kernels.log_density import log_density, record_position
from bayescre.likelihood.compiled import SAMPLING_RULE
from bayescre.memory import require_memory
from bayescre.numerics.ops import Array
from bayescre.parameters.ridge import bend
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


@dataclass(frozen=True)
class _ShortPaths:
    """A few long steps cross a standard normal. A deeper tree spends its gradients coming back."""

    options: dict[str, float]
    most_parameters: int
    least_fall: float  # of the log density, relative to a normal's: a heavier tail needs long paths
    most_fall: float  # and a lighter one short steps
    least_rows: int = 0


def _exact_on_a_normal(depth: int, accept: float, step: float) -> dict[str, float]:
    """Its steps need a cap. A quarter turn gives a fresh draw; a half turn only mirrors the last, tails and all."""
    return {"maxdepth": depth, "target_accept": accept, "exact_normal_trajectory": True, "max_step_size": step}


_LEAPFROG = [_ShortPaths({"maxdepth": 2, "target_accept": 0.65}, 24, 0.8, 1.25)]
_EXACT_NORMAL = [
    _ShortPaths(_exact_on_a_normal(1, 0.7, 1.35), 30, 0.9, 1.12, 8000),  # with fewer rows, waiting for more is free
    _ShortPaths(_exact_on_a_normal(2, 0.75, 0.95), 60, 0.7, 2.0),
    _ShortPaths(_exact_on_a_normal(2, 0.85, 0.7), 60, 0.65, 12.0, 8000),
]


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float | None  # None lets the posterior's shape choose
    progressbar: bool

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


def _falls(objective: Objective, mode: Mode) -> Array:
    """Of the log density over a normal's, 2 sd either way along each parameter's regression line."""
    covariance = mode.root @ mode.root.T
    steps = 2 * covariance / np.sqrt(np.diag(covariance))[:, None]
    return np.array([mode.value - objective(mode.theta + step, SAMPLING_RULE)[0] for step in (*steps, *-steps)]) / 2


def _path_options(objective: Objective, mode: Mode, target_accept: float | None) -> dict[str, float]:
    structure, usual = objective.likelihood.structure, {"target_accept": target_accept or USUAL_ACCEPT}
    short = _EXACT_NORMAL if has_exact_normal_integrator() else _LEAPFROG
    short = [x for x in short if len(mode.theta) <= x.most_parameters and structure.n_obs >= x.least_rows]
    if target_accept or not short or mode.flat.size or structure.parameters.arc:
        return usual
    falls = _falls(objective, mode)
    return next((x.options for x in short if x.least_fall < falls.min() and falls.max() < x.most_fall), usual)


def run_nuts(objective: Objective, mode: Mode, settings: Settings, rng: np.random.Generator) -> Chains:
    settings.require_room(len(mode.theta))
    axes, size = np.hstack([mode.root, mode.flat]), len(mode.theta)
    pair = list(objective.likelihood.structure.parameters.arc)
    arc = np.array([*pair, *np.diff(mode.theta[pair])], float)
    context = objective.contexts[SAMPLING_RULE].replace(
        axes=np.column_stack([axes, mode.theta]),
        arc=arc if pair else 0,
        **objective.likelihood.for_sampling(SAMPLING_RULE)._asdict(),
    )

    def start(seed: int) -> Array:
        """Wider than the posterior, so that R-hat can tell whether the chains have met."""
        return 1.5 * np.random.default_rng(seed).standard_normal(size)

    target = nutpie_model(log_density, record_position, context, "z", size, start)
    with threadpool_limits(1):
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
            **_path_options(objective, mode, settings.target_accept),
        )
    if "posterior" not in trace or "z" not in trace["posterior"]:
        raise KeyboardInterrupt(_NO_DRAWS)
    z = trace["posterior"]["z"].to_numpy()
    chains, length = _finished(np.isfinite(z).all(axis=2).sum(axis=1), settings)
    statistics = {
        ours: trace["sample_stats"][theirs].to_numpy()[chains, :length] for theirs, ours in _STATISTICS.items()
    }
    thetas = mode.theta + z[chains, :length] @ axes.T
    for theta in thetas.reshape(-1, size) if pair else ():
        bend(theta, arc)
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
