"""All the groups that ArviZ's functions look for."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd
import xarray

from bayescre.arrays import Array
from bayescre.errors import BayesCREError, BayesCREWarning, require_count, warn
from bayescre.fitting.draws import evenly
from bayescre.fitting.fitted import Fitted
from bayescre.memory import require_memory
from bayescre.output.pymc_model.inference_data import SAMPLED, method_of, named_parameters
from bayescre.output.text import joined_label
from bayescre.postestimation.checks.loo import Folds, fold_logliks
from bayescre.postestimation.checks.prior_sensitivity import log_priors
from bayescre.postestimation.effects.partial_effects import Estimand, PartialEffects, partial_effects
from bayescre.postestimation.effects.treated import TreatmentEffects
from bayescre.postestimation.effects.uncertainty import estimate
from bayescre.postestimation.simulation import draw_outcomes
from bayescre.pymc_versions import arviz_container
from bayescre.specification.parameters.records import in_group
from bayescre.specification.structure import Structure
from bayescre.specification.summary import mean_shares
from bayescre.threads import in_threads

_PRIOR_DRAWS, _FEWEST_DRAWS = 500, 4
_CELLS_AT_ONCE = 300_000


def to_arviz(fitted: Fitted, wanted: Collection[str], max_mb: float, seed: int, draws: int | None) -> Any:
    structure, rng = fitted.problem.structure, np.random.default_rng(seed)
    if structure.family.quasi:  # it has no outcomes to draw
        wanted = set(wanted) - {"posterior_predictive", "prior_predictive"}
    design, outcomes = structure.design, _Outcomes(structure)
    shown, own = fitted.by_chain(fitted.draws), fitted.by_chain(fitted.draws.unadjusted)
    require_count("draws", _FEWEST_DRAWS if draws is None else draws, least=_FEWEST_DRAWS)
    asked = evenly(own.shape[1], draws // len(own) if draws else own.shape[1])
    kept, prior_draws, note = _budget(outcomes, wanted, len(own), len(asked), max_mb)
    kept = asked[kept]
    shown, own, prior = shown[:, kept], own[:, kept], structure.parameters.draw(rng, prior_draws)[None]
    effects = "ape" in wanted and bool(design.regressors)
    groups = {"posterior": _parameters(structure, shown, _effects(fitted, kept, PartialEffects()) if effects else None)}
    policy = "ape" in wanted and design.cells is not None
    if policy:
        groups["posterior"] = _with_att(groups["posterior"], lambda own: _effects(fitted, kept, own))
    groups["posterior"].attrs |= {"inference_library": "bayescre", "method": method_of(fitted)} | note
    if fitted.chains:
        groups["sample_stats"] = _dataset({name: x[:, kept] for name, x in fitted.chains.statistics.items()})
    if "log_likelihood" in wanted:
        weights = outcomes.folds.weights
        values = fold_logliks(fitted.problem.likelihood, np.concatenate(list(own)), outcomes.folds).T
        values *= weights
        cells = (*SAMPLED, outcomes.folds.noun), values.reshape(*own.shape[:2], -1)
        groups["log_likelihood"] = _dataset({outcomes.unit_name: cells}).assign_coords(
            {outcomes.folds.noun: outcomes.ids}
        )
        groups["log_prior"] = _dataset(log_priors(structure.parameters, own))
        if (weights != 1).any():
            warn(
                "ArviZ knows no weights, so each unit's log-likelihood is multiplied by its own. az.loo then takes a "
                "unit and its copies as one. Use fit.loo() and bc.compare.",
                BayesCREWarning,
            )
    if "posterior_predictive" in wanted:
        groups["posterior_predictive"] = outcomes.drawn(own, rng)
    with np.errstate(all="ignore"):
        if "prior" in wanted:
            groups["prior"] = _parameters(structure, prior, partial_effects(structure, prior[0]) if effects else None)
        if "prior" in wanted and policy:
            groups["prior"] = _with_att(groups["prior"], lambda own: own.of_population(structure, prior[0])[:2])
        if "prior_predictive" in wanted:
            groups["prior_predictive"] = outcomes.drawn(prior, rng)
    return arviz_container(groups | {"observed_data": outcomes.observed()})


def _budget(
    outcomes: _Outcomes, wanted: Collection[str], chains: int, length: int, max_mb: float
) -> tuple[Array, int, dict[str, str]]:
    """The draws to keep from each chain, the number from the prior, and what to say if those are not all."""
    if not isinstance(max_mb, int | float) or not max_mb > 0:
        raise BayesCREError(f"max_mb must be a positive number of megabytes, not {max_mb!r}.")
    each = 8 * len(outcomes.ids) * ("log_likelihood" in wanted) + outcomes.size * ("posterior_predictive" in wanted)
    whole = chains * length * each + _PRIOR_DRAWS * outcomes.size * ("prior_predictive" in wanted)
    share = min(1e6 * max_mb / max(whole, 1), 1.0)
    require_memory(share * whole, "to_arviz()", "Lower max_mb=, or pass posterior_predictive=False.")
    kept = evenly(length, max(int(share * length), _FEWEST_DRAWS) if each else length)
    prior = max(int(share * _PRIOR_DRAWS), _FEWEST_DRAWS) if "prior_predictive" in wanted else _PRIOR_DRAWS
    if share == 1:
        return kept, prior, {}
    note = (
        f"To stay within {max_mb:,g} MB, to_arviz() keeps {chains * len(kept):,} of {chains * length:,} draws, and "
        f"{prior:,} from the prior. All of them take {whole / 1e6:,.0f} MB: raise max_mb=, or leave groups out, as "
        "with posterior_predictive=False."
    )
    warn(note, BayesCREWarning)
    return kept, prior, {"thinned": note}


def _dataset(variables: dict[str, Any], labels: dict[str, Any] | None = None) -> xarray.Dataset:
    found = xarray.Dataset({name: x if isinstance(x, tuple) else (SAMPLED, x) for name, x in variables.items()}, labels)
    return found.assign_coords({name: np.arange(found.sizes[name]) for name in SAMPLED})


def _effects(fitted: Fitted, kept: Array, estimand: Estimand) -> tuple[Array, pd.Index]:
    found = estimate(fitted, estimand, draws=fitted.simulated(kept))
    return found.draws.simulated(found.values), found.index


def _with_att(group: xarray.Dataset, effects: Callable[[Estimand], tuple[Array, pd.Index]]) -> xarray.Dataset:
    (overall, _), (by_event, times) = effects(TreatmentEffects()), effects(TreatmentEffects(by="event"))
    shape = [group.sizes[name] for name in SAMPLED]
    group = group.assign(att=(SAMPLED, overall.reshape(shape)))
    return group.assign(att_by_event=((*SAMPLED, "event"), by_event.reshape(*shape, -1))).assign_coords(event=times)


def _parameters(structure: Structure, thetas: Array, effects: tuple[Array, pd.Index] | None) -> xarray.Dataset:
    variables, labels = named_parameters(structure, thetas)
    if groups := len(structure.parameters.groups):
        shares = {in_group(g + 1, "share") for g in range(groups)}
        variables = {name: x for name, x in variables.items() if name not in shares}
        variables["share"] = (*SAMPLED, "latent_group"), mean_shares(structure, thetas)
        labels["latent_group"] = range(1, groups + 1)
    if effects:
        values, index = effects
        variables["ape"] = (*SAMPLED, "regressor"), values.reshape(*thetas.shape[:2], -1)
        labels["regressor"] = list(map(joined_label, index))
    return _dataset(variables, labels)


class _Outcomes:
    """By row, in the order of the user's table, and as the mean of each unit or cluster, as the log-likelihood is."""

    def __init__(self, structure: Structure) -> None:
        design, sample = structure.design, structure.design.sample
        self._structure, self._order = structure, np.argsort(sample.positions, kind="stable")
        self.folds = Folds.of(design)
        self.ids = self.folds.labels.to_flat_index().to_numpy()
        taken = structure.observed_name in ("row", "share", "ape", "regressor", "latent_group")
        self.name = structure.observed_name + "_observed" * taken
        self.unit_name = f"{self.name}_by_{self.folds.noun}"
        codes = self.folds.codes[sample.unit_of_row]
        self._by_fold, self._lengths = np.argsort(codes, kind="stable"), np.bincount(codes)
        # ArviZ draws bars for whole numbers and curves for floats.
        whole = structure.family.discrete and design.y.max() < 1e6 and not (design.y % 1).any()
        self._kind: Any = np.int8 if structure.family.binary else np.int32 if whole else np.float32
        self._labels = {"row": sample.positions[self._order], self.folds.noun: self.ids}
        self.size = np.dtype(self._kind).itemsize * design.n_obs + 4 * len(self.ids)

    def _both(self, y: Array) -> tuple[Array, Array]:
        limit = np.iinfo(self._kind).max if self._structure.family.discrete and self._kind != np.float32 else 1e38
        y = np.clip(y, -limit, limit)
        means = (
            np.add.reduceat(y[..., self._by_fold], np.cumsum(self._lengths) - self._lengths, axis=-1) / self._lengths
        )
        return y.astype(self._kind)[..., self._order], means.astype(np.float32)

    def observed(self) -> xarray.Dataset:
        rows, means = self._both(self._structure.design.y)
        return xarray.Dataset({self.name: ("row", rows), self.unit_name: (self.folds.noun, means)}, self._labels)

    def drawn(self, thetas: Array, rng: np.random.Generator) -> xarray.Dataset:
        flat, n_obs = np.concatenate(list(thetas)), len(self._order)
        rows, means = np.empty((len(flat), n_obs), self._kind), np.empty((len(flat), len(self.ids)), np.float32)
        blocks = np.array_split(np.arange(len(flat)), min(-(-rows.size // _CELLS_AT_ONCE), len(flat)))
        generators = rng.spawn(len(blocks))

        def simulate(numbers: Array) -> None:
            for j in numbers:
                with np.errstate(all="ignore"):
                    y = draw_outcomes(self._structure, flat[blocks[j]], generators[j])
                    rows[blocks[j]], means[blocks[j]] = self._both(y)

        in_threads(simulate, len(blocks), len(blocks[0]) * n_obs)
        rows, means = (x.reshape(*thetas.shape[:2], -1) for x in (rows, means))
        cells = {self.name: ((*SAMPLED, "row"), rows), self.unit_name: ((*SAMPLED, self.folds.noun), means)}
        return _dataset(cells, self._labels)
