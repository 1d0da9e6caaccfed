"""What every model can do."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from bayescre.errors import BayesCREError, IdentificationWarning, require_repeats, warn_of
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.laplace import fit_laplace
from bayescre.fitting.learnt_sd import with_learnt_sds
from bayescre.fitting.point import fit_point
from bayescre.fitting.posterior import fit_posterior
from bayescre.fitting.problem import Problem, Recipe
from bayescre.fitting.sampling.nuts import Settings
from bayescre.models.results.fit import Fit
from bayescre.models.results.methods import LaplaceFit, PointFit, PosteriorFit
from bayescre.output.text import format_sections, model_sections
from bayescre.postestimation.checks.attrition import attrition_warnings
from bayescre.postestimation.checks.fitted_mean import fitted_mean_warnings, heavy_tail_warnings
from bayescre.postestimation.checks.predictive import Check, run_checks
from bayescre.threads import on_cores

if TYPE_CHECKING:
    import pymc as pm

Seed = int | np.random.Generator | None


class Model:
    """A panel model, ready to fit. Print it to see its equation, sample and priors.

    Attributes
    ----------
    n_units, n_obs : int
        The units and rows in the likelihood.
    """

    def __init__(self, problem: Problem, keywords: Mapping[str, Any] | None = None) -> None:
        """``keywords`` are a subclass's own, as ``locals()`` gives them, from which it can be built again."""
        if keywords and type(self).__module__.startswith("bayescre."):
            arguments = {name: x for name, x in keywords.items() if name not in ("self", "data", "__class__")}
            recipe = Recipe(type(self).__name__, arguments, partial(built_problem, type(self)))
            problem = replace(problem, recipe=recipe)
        self._problem = problem
        self.n_units, self.n_obs = problem.structure.design.n_owners, problem.structure.n_obs

    @cached_property
    def _penalised(self) -> Problem:
        """With the sds of its penalties learnt, such as a roughness. Maximum likelihood starts from this."""
        return with_learnt_sds(self._problem, priors=False)

    @cached_property
    def _settled(self) -> Problem:
        """With every sd learnt. The other fits, the prior check and the PyMC model start from this."""
        return with_learnt_sds(self._penalised, priors=True)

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
        from bayescre.output.pymc_model.distribution import build_pymc_model

        return build_pymc_model(self._settled.likelihood, nodes)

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
        """Sample the posterior by NUTS. The model and data choose its settings, and ``fit.sampling`` shows them.

        Parameters
        ----------
        draws, tune : int
            The draws kept from each chain, and the warm-up before them: by default 150, or 800 for a
            series, a mixture or latent groups. If you give neither ``tune`` nor ``target_accept``, and the
            short run diverges or mixes badly, it is replaced, once, by one with the longer warm-up.
        chains, cores : int
            The chains, and how many run at once. The draws do not depend on ``cores``.
        seed : int, optional
            Makes the draws reproducible. The mode and the first run's settings do not depend on it.
        target_accept : float
            Raise it towards 1 if draws diverge. By default 0.8, or 0.95 where ``tune`` is 800. If it is
            not given and the posterior can be warped to near normal, a draw takes one or three long steps.
            If it stays far from normal or has an sd that may be zero, the default is 0.95, and with two modes 0.9.

        Examples
        --------
        >>> model.fit(draws=500, seed=1).idata.posterior.sizes["draw"]
        500
        """
        settings = Settings(draws, tune, chains, cores, target_accept, progressbar)
        return PosteriorFit(self, self._run(cores, fit_posterior, settings, np.random.default_rng(seed)))

    def _run(self, cores: int | None, method: Callable[..., Fitted], *options: Any, priors: bool = True) -> Fitted:
        with on_cores(cores):
            problem = self._settled if priors else self._penalised
            return replace(with_fit_warnings(method(problem, *options)), cores=cores)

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
        cores : int, optional
            The most that the fit and its effects may use. By default all. No result depends on it.
        replications, progressbar
            For the bootstrap, which resamples units or clusters through joblib.

        Examples
        --------
        >>> model.fit_ml().converged
        True
        """
        options = cov, cluster, np.random.default_rng(seed), starts, replications, cores, progressbar
        return PointFit(self, self._run(cores, fit_point, False, *options, priors=False))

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
        >>> model.fit_map().converged
        True
        """
        options = cov, cluster, np.random.default_rng(seed), starts, replications, cores, progressbar
        return PointFit(self, self._run(cores, fit_point, True, *options))

    def fit_laplace(self, draws: int = 1000, seed: Seed = 0, *, cores: int | None = None) -> LaplaceFit:
        """Approximate the posterior by a normal at its mode, corrected by importance sampling.

        It costs one pass over the data a draw, so it suits panels too large to wait for NUTS. The fit's
        ``pareto_k`` says whether the correction worked: above 0.7 it warns. ``cores`` is as for ``fit_ml``.

        Examples
        --------
        >>> bool(model.fit_laplace().pareto_k < 0.7)
        True
        """
        return LaplaceFit(self, self._run(cores, fit_laplace, draws, np.random.default_rng(seed)))

    def check_prior(self, draws: int = 300, seed: Seed = 0) -> Check:
        """The statistics of ``fit.check()`` on panels drawn from the prior: can it produce data like these?

        Examples
        --------
        >>> model.check_prior().table.columns.tolist()
        ['observed', 'expected', 'lower', 'upper', 'p_value', 'flagged']
        """
        require_repeats("draws", draws, least=20)
        rng, structure = np.random.default_rng(seed), self._settled.structure
        return run_checks(structure, structure.parameters.draw(rng, draws), rng, prior=True)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "pymc_model"}

    def __repr__(self) -> str:
        return format_sections(self._problem.heading, model_sections(self._problem))

    def _repr_html_(self) -> str:
        from bayescre.output.html import render

        return render("display.html", heading=self._problem.heading, sections=model_sections(self._problem))


_Model = TypeVar("_Model", bound=Model)


def with_fit_warnings(fitted: Fitted) -> Fitted:
    """After the checks that every method's fit gets, of what it implies for the data."""
    messages = attrition_warnings(fitted) + fitted_mean_warnings(fitted) + heavy_tail_warnings(fitted)
    return replace(fitted, warnings=[*fitted.warnings, *warn_of(messages, IdentificationWarning)])


def problem_of(model: object) -> Problem:
    """What stands behind a user's model, or behind its fit."""
    if not isinstance(own := model.model if isinstance(model, Fit) else model, Model):
        raise BayesCREError(f"Expected a model or its fit, not a {type(model).__name__}. Build one with bc.CRE.")
    return own._problem


def built_problem(kind: Any, /, **keywords: Any) -> Problem:
    return problem_of(kind(**keywords))


def model_around(kind: type[_Model], problem: Problem) -> _Model:
    """A model of some class, for a Problem that is already made."""
    model = kind.__new__(kind)
    Model.__init__(model, problem.provisional or problem)
    if problem.provisional:
        model._penalised = problem
    return model
