"""What every model can do. Its fit methods are the package's only calls upwards."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from bayescre.errors import BayesCREError, listing, require_repeats
from bayescre.inference.draws import Draws
from bayescre.inference.nuts import Settings
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import UNUSABLE, Mode, best_mode, climb, past_wild_values
from bayescre.inference.relabel import by_location, reorder_mode
from bayescre.likelihood.compiled import Likelihood
from bayescre.likelihood.structure import Structure
from bayescre.numerics.ops import Array
from bayescre.panel.separation import separating_terms

if TYPE_CHECKING:
    import pymc as pm

    from bayescre.analysis.checks import Check
    from bayescre.results.laplace import LaplaceFit
    from bayescre.results.point import PointFit
    from bayescre.results.posterior import PosteriorFit

Seed = int | np.random.Generator | None


class Model:
    """A panel model, ready to fit. Print it to see its equation, sample and priors.

    Attributes
    ----------
    n_units, n_obs : int
        The units and rows in the likelihood.
    """

    _title: ClassVar[str] = "Panel"
    _awkward: ClassVar[bool] = False  # whether NUTS needs a longer warm-up and shorter steps

    def __init__(self, structure: Structure, arguments: Mapping[str, Any] | None = None) -> None:
        """``arguments`` are a subclass's own, as ``locals()`` gives them, from which it can be built again."""
        structure.parameters.require_priors_used()
        if not structure.parameters.size:
            raise BayesCREError("The model has no parameters. Add an intercept or a term to the formula.")
        self._structure = structure
        self._arguments = {k: x for k, x in (arguments or {}).items() if k not in ("self", "data", "__class__")}
        sample = structure.design.sample
        self.n_units = len(np.unique(sample.owners)) if sample.windows else structure.design.n_units
        self.n_obs = structure.design.n_obs

    @cached_property
    def pymc_model(self) -> pm.Model:
        """The model in PyMC, with the unit effects integrated out and one log density a unit."""
        return self.to_pymc()

    def to_pymc(self, nodes: int | None = None) -> pm.Model:
        """A new PyMC model, which you may extend.

        Parameters
        ----------
        nodes : int, optional
            Use plain PyTensor operations, which JAX can run too, and not the compiled kernels. The
            effect is summed over this many points within 8 standard deviations: their spacing must be
            below the narrowest unit's posterior standard deviation.
        """
        from bayescre.likelihood.distribution import build_pymc_model

        return build_pymc_model(self._likelihood, nodes)

    def fit(
        self,
        draws: int = 1000,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        seed: Seed = None,
        target_accept: float | None = None,
        progressbar: bool = True,
    ) -> PosteriorFit:
        """Sample the posterior by NUTS.

        Parameters
        ----------
        draws, tune : int
            The draws kept from each chain, and the warm-up before them: by default 150, or 800 for a
            series, a mixture, latent groups or windows.
        chains, cores : int
            The chains, and how many run at once. The draws do not depend on ``cores``.
        seed : int, optional
            Makes the fit reproducible.
        target_accept : float
            Raise it towards 1 if draws diverge. By default 0.8, or 0.95 where ``tune`` is 800. If it is
            not given and the posterior is close to normal, a draw takes three long steps, which is faster.

        Examples
        --------
        >>> fit = model.fit(seed=1)  # doctest: +SKIP
        """
        from bayescre.results.posterior import fit_posterior

        awkward = self._awkward or self._structure.heterogeneity.awkward
        tune = (800 if awkward else 150) if tune is None else tune
        target_accept = 0.95 if awkward and target_accept is None else target_accept
        settings = Settings(draws, tune, chains, cores, target_accept, progressbar)
        return fit_posterior(self, settings, np.random.default_rng(seed))

    def fit_ml(
        self,
        cov: str = "sandwich",
        cluster: str | None = None,
        seed: Seed = 0,
        *,
        starts: int | None = None,
        replications: int = 200,
        cores: int | None = None,
        progressbar: bool = True,
    ) -> PointFit:
        """Maximise the likelihood. A flexible density keeps its penalty, and the fit names any other prior kept.

        Parameters
        ----------
        cov : {"sandwich", "hessian", "opg", "bootstrap"}
            How standard errors are found. The sandwich allows for any dependence within a unit. The Hessian
            and the outer product of the scores take the model to be right.
        cluster : str, optional
            A column that groups units into independent clusters.
        seed : int
            For the further starts that are tried where there can be several modes, and for the bootstrap.
        starts : int, optional
            How many starts to try, if not the model's default.
        replications, cores, progressbar
            For the bootstrap, which resamples units or clusters through joblib.

        Examples
        --------
        >>> fit = model.fit_ml(cluster="state")  # doctest: +SKIP
        """
        from bayescre.results.point import fit_point

        return fit_point(
            self, False, cov, cluster, np.random.default_rng(seed), starts, replications, cores, progressbar
        )

    def fit_map(
        self,
        cov: str | None = None,
        cluster: str | None = None,
        seed: Seed = 0,
        *,
        starts: int | None = None,
        replications: int = 200,
        cores: int | None = None,
        progressbar: bool = True,
    ) -> PointFit:
        """Find the posterior's mode, with positive parameters on the log scale so that it is never zero.

        The arguments are those of ``fit_ml``, but errors come from the Hessian unless there are clusters,
        sampling weights or several windows a unit.

        Examples
        --------
        >>> fit = model.fit_map()  # doctest: +SKIP
        """
        from bayescre.results.point import fit_point

        return fit_point(
            self, True, cov, cluster, np.random.default_rng(seed), starts, replications, cores, progressbar
        )

    def fit_laplace(self, draws: int = 1000, seed: Seed = 0) -> LaplaceFit:
        """Approximate the posterior by a normal at its mode, corrected by importance sampling.

        It costs one pass over the data a draw, so it suits panels too large to wait for NUTS. The fit's
        ``pareto_k`` says whether the correction worked: above 0.7 it warns.

        Examples
        --------
        >>> model.fit_laplace().pareto_k  # doctest: +SKIP
        """
        from bayescre.results.laplace import fit_laplace

        return fit_laplace(self, draws, np.random.default_rng(seed))

    def check_prior(self, draws: int = 300, seed: Seed = 0) -> Check:
        """The statistics of ``fit.check()`` on panels drawn from the prior: can it produce data like these?

        Examples
        --------
        >>> model.check_prior().table  # doctest: +SKIP
        """
        from bayescre.analysis.checks import run_checks

        require_repeats("draws", draws, least=20)
        rng = np.random.default_rng(seed)
        return run_checks(self._structure, self._structure.parameters.draw(rng, draws), rng, prior=True)

    def _on(self, structure: Structure) -> Self:
        """The model with another structure on the same rows."""
        model = copy.copy(self)
        vars(model).pop("pymc_model", None)
        model._structure, model._likelihood = structure, Likelihood(structure)
        return model

    def _assumptions(self) -> list[str]:
        """What identifies the model, in words, where that is not the usual strict exogeneity."""
        return []

    def _remarks(self) -> list[str]:
        """What every fit should say of its summary."""
        return self._structure.design.remarks

    def _doubts(self, draws: Draws) -> list[str]:
        """What a fit shows to be weakly identified."""
        return []

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._structure)

    @cached_property
    def _separated(self) -> list[str]:
        design = self._structure.design
        sides = self._structure.family.sides(design.y)
        return list(dict.fromkeys(name for role in sides for name in separating_terms(design, role, sides[role])))

    def _separation_warnings(self) -> list[str]:
        if not self._separated:
            return []
        return [
            f"{listing(self._separated)} can predict some outcomes perfectly (separation), so the data give only a "
            "sign and the prior sets the size. Choose that prior with priors=, or drop or merge the term."
        ]

    def _start(self) -> Array:
        return self._structure.parameters.start

    def _maximise(
        self, objective: Objective, rng: np.random.Generator, tries: int | None = None
    ) -> tuple[Mode, list[str]]:
        """The best mode from the priors' centre and from random shapes, in its final labels; and any doubts."""
        structure, parameters = self._structure, self._structure.parameters
        theta, height = climb(objective, self._start())
        scattered = [position for free in parameters.free if free.scatter for position in free.positions]
        starts = np.tile(theta if height > UNUSABLE else parameters.start, (tries or structure.heterogeneity.starts, 1))
        sds = parameters.precision[scattered] ** -0.5
        starts[1:, scattered] = parameters.start[scattered] + rng.normal(0, 0.7 * sds, (len(starts) - 1, len(sds)))
        others = [*past_wild_values(objective, self._start()), *(climb(objective, start) for start in starts[1:])]
        mode = best_mode(objective, [(theta, height), *others])
        return reorder_mode(structure, mode, by_location(structure, mode.theta)), []

    def _relabel(self, thetas: Array, reference: Mode) -> Array:
        """Draws with their components labelled as at the ``reference`` mode."""
        return self._structure.parameters.permute(thetas, by_location(self._structure, thetas))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "pymc_model"}

    def _sections(self) -> dict[str, list[str]]:
        from bayescre.reporting.text import model_sections

        return model_sections(self._structure, self._assumptions())

    @property
    def _heading(self) -> str:
        return f"{self._title} {self._structure.family.name}: {self._structure.design.formulas.specification.formula}"

    def __repr__(self) -> str:
        from bayescre.reporting.text import format_sections

        return format_sections(self._heading, self._sections())

    def _repr_html_(self) -> str:
        from bayescre.reporting.html import render

        return render("display.html", heading=self._heading, sections=self._sections())
