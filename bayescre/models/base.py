"""What every model can do. Its fit methods are the package's only calls upwards, into ``results``."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from bayescre.errors import BayesCREError, listing
from bayescre.likelihood.compiled import Likelihood
from bayescre.likelihood.structure import Structure
from bayescre.numerics.ops import Array
from bayescre.panel.separation import separating_terms

if TYPE_CHECKING:
    import pymc as pm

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

    _title: ClassVar[str]

    def __init__(self, structure: Structure) -> None:
        structure.parameters.require_priors_used()
        if not structure.parameters.size:
            raise BayesCREError("The model has no parameters. Add an intercept or a term to the formula.")
        self._structure = structure
        self.n_units, self.n_obs = structure.design.n_units, structure.design.n_obs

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
        tune: int = 400,
        chains: int = 4,
        cores: int | None = None,
        seed: Seed = None,
        target_accept: float = 0.8,
        progressbar: bool = True,
    ) -> PosteriorFit:
        """Sample the posterior by NUTS.

        Parameters
        ----------
        draws, tune : int
            The draws kept from each chain, and the warm-up before them.
        chains, cores : int
            The chains, and how many run at once. The draws do not depend on ``cores``.
        seed : int, optional
            Makes the fit reproducible.
        target_accept : float
            Raise it towards 1 if draws diverge.

        Examples
        --------
        >>> fit = model.fit(seed=1)  # doctest: +SKIP
        """
        from bayescre.inference.nuts import Settings
        from bayescre.results.posterior import fit_posterior

        settings = Settings(draws, tune, chains, cores, target_accept, progressbar)
        return fit_posterior(self, settings, np.random.default_rng(seed))

    def fit_ml(self, cov: str = "sandwich", cluster: str | None = None, seed: Seed = 0) -> PointFit:
        """Maximise the likelihood. A flexible density keeps its smoothness penalty; no other prior is used.

        Parameters
        ----------
        cov : {"sandwich", "hessian"}
            How standard errors are found. The sandwich allows for any dependence within a unit.
        cluster : str, optional
            A column that groups units into independent clusters.
        seed : int
            For the further starts that are tried where there can be several modes.

        Examples
        --------
        >>> fit = model.fit_ml(cluster="state")  # doctest: +SKIP
        """
        from bayescre.results.point import fit_point

        return fit_point(self, False, cov, cluster, np.random.default_rng(seed))

    def fit_map(self, cov: str | None = None, cluster: str | None = None, seed: Seed = 0) -> PointFit:
        """Find the posterior's mode, with positive parameters on the log scale so that it is never zero.

        The arguments are those of ``fit_ml``, but errors come from the Hessian unless there are clusters.

        Examples
        --------
        >>> fit = model.fit_map()  # doctest: +SKIP
        """
        from bayescre.results.point import fit_point

        return fit_point(self, True, cov, cluster, np.random.default_rng(seed))

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self._structure)

    @cached_property
    def _separated(self) -> list[str]:
        design = self._structure.design
        sides = self._structure.family.sides(design.y)
        return list(
            dict.fromkeys(name for role in sides for name in separating_terms(design, role, sides[role]))
        )

    def _separation_warnings(self) -> list[str]:
        if not self._separated:
            return []
        return [
            f"{listing(self._separated)} can predict some outcomes perfectly (separation), so the data give only a "
            "sign and the prior sets the size. Choose that prior with priors=, or drop or merge the term."
        ]

    def _starts(self, rng: np.random.Generator) -> list[Array]:
        """The centre of the priors and, where a shape can have several modes, random shapes."""
        parameters = self._structure.parameters
        shapes = [p for free in parameters.free if free.name.startswith("shape") for p in free.positions]
        starts = np.tile(parameters.start, (self._structure.heterogeneity.starts, 1))
        starts[1:, shapes] += rng.normal(
            0, parameters.precision[shapes] ** -0.5, (len(starts) - 1, len(shapes))
        )
        return list(starts)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "pymc_model"}

    def __repr__(self) -> str:
        from bayescre.reporting.text import describe_model

        return describe_model(f"{self._title} {self._structure.family.name}", self._structure)
