"""Fixed-effects probit, logit, Poisson and least squares."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME, Specification
from bayescre.design.prepare import prepare
from bayescre.errors import BayesCREError, IdentificationWarning, count, require_choice, warn, warn_of
from bayescre.fitting.draws import tail_of
from bayescre.fitting.robust.clusters import clusters_of
from bayescre.fitting.robust.interval_checks import dominant_clusters
from bayescre.fitting.robust.sandwich import bias_reduced
from bayescre.models.classical.fixed_averages import FixedEffectsMeans
from bayescre.models.classical.profile_likelihood import LINKS, ProfileLikelihood
from bayescre.models.classical.within import within_terms
from bayescre.output.text import format_table, section
from bayescre.postestimation.effects.partial_effects import Estimand, PartialEffects, StructuralFunction
from bayescre.postestimation.effects.scenarios import At
from bayescre.postestimation.effects.subgroups import By, Subset, subgroups
from bayescre.postestimation.effects.uncertainty import is_unconditional
from bayescre.specification.families import as_family


class FixedEffects:
    """A model with a free intercept for each unit.

    In a short panel the probit and the logit are inconsistent, and so is any dynamic model. They are
    here to be compared with. Terms that do not change within units are absorbed, with a note.

    Parameters
    ----------
    formula, data, unit, time, gaps, weights, sampling_weights, offset, step
        As for ``CRE``.
    family : {"gaussian", "probit", "logit", "poisson"}
        ``"gaussian"`` is the within estimator.
    bias_correction : bool
        For a probit or logit, remove the leading bias of coefficients and effects, after Fernandez-Val (2009).
        It needs a long panel, and is not the penalised likelihood that Bester and Hansen (2007) compare with.
    changers_only : bool
        Use only the units whose outcome changes, and average effects over those.

    Examples
    --------
    >>> fit = bc.FixedEffects("lwage ~ union", bc.load_example("wages"), unit="nr").fit_ml()
    >>> fit.summary()["estimate"].round(3).to_dict()
    {'union': 0.075}
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        unit: str,
        time: str | None = None,
        family: str = "gaussian",
        bias_correction: bool = False,
        changers_only: bool = False,
        gaps: str = "longest",
        weights: str | None = None,
        sampling_weights: str | None = None,
        offset: str | None = None,
        step: float | str | None = None,
    ) -> None:
        specification = Specification(
            formula, unit, time, None, "outcome", gaps, weights, offset, step, sampling_weights=sampling_weights
        )
        self._design = prepare(data, specification)
        self._options = (family, bias_correction, changers_only)
        require_choice("fixed-effects family", family, LINKS)
        if bias_correction and LINKS[family].curvature_ratio is None:
            raise BayesCREError(f"bias_correction is for the probit and the logit. Leave it out for {family!r}.")
        as_family(family).check(self._design.y, self._design.formulas.outcome_name)

    def fit_ml(self, cluster: str | None = None) -> FixedEffectsFit:
        """Maximise the likelihood. Errors are clustered by unit, or by the column ``cluster``."""
        return FixedEffectsFit(self._design, *self._options, cluster)


class FixedEffectsFit:
    """The result of ``FixedEffects.fit_ml()``.

    Attributes
    ----------
    n_units, n_obs : int
        The units and rows over which effects are averaged. A unit whose fixed effect is infinite, such
        as one with only zeros, is among them with an effect of zero.
    notes : list of str
        The units and terms that do not enter the estimates.
    """

    _statistics: tuple[str, ...] = ()

    def __init__(
        self, design: Design, family: str, bias_correction: bool, changers_only: bool, cluster: str | None = None
    ) -> None:
        sample, self._design, self._family = design.sample, design, family
        changing = np.bincount(sample.unit_of_row, sample.varies_within(design.y)) > 0
        finite = np.abs(sample.unit_means(as_family(family).sides(design.y)[OUTCOME])) < 1
        self._averaged = changing if changers_only else np.full(design.n_units, True)
        self._used = self._averaged & finite & (sample.lengths > 1)
        self._rows = self._used[sample.unit_of_row]
        self.n_units, self.n_obs = int(self._averaged.sum()), int(sample.lengths[self._averaged].sum())
        if self._used.sum() < 2:
            raise BayesCREError(
                "Fewer than two units have an outcome that changes, so fixed effects leave nothing to fit."
            )
        self._names, self._columns, self.notes = within_terms(design, self._rows)
        if idle := design.n_units - self._used.sum():
            note = f"{count(idle, 'unit')} with an unchanging outcome or one row do not enter the coefficients."
            self.notes.insert(0, note)
        unit = pd.factorize(sample.unit_of_row[self._rows])[0]
        offset = design.rows[self._rows, design.offset.position] if design.offset else np.zeros(len(unit))
        y, x, weights = design.y[self._rows], design.rows[self._rows][:, self._columns], design.row_weights[self._rows]
        self._profile = ProfileLikelihood(LINKS[family], y, x, offset, unit, weights)
        self._maximum = self._beta = self._profile.maximise()
        self._effect_errors = None
        if bias_correction:
            bias = self._profile.biases(self._beta, design.formulas.depth > 0)[0]
            if (length := sample.lengths[self._used].mean()) < 3.5:
                self.notes.append(
                    f"The correction assumes a long panel. With {length:.1f} rows a unit it overshoots, and can "
                    "change a sign. Use bc.CRE."
                )
                warn(self.notes[-1], IdentificationWarning)
            self._beta = self._beta - bias
            self._effect_errors = self._profile.biases(self._beta, design.formulas.depth > 0)[1:]
        self._estimate_notes = self.notes
        self._cluster(cluster, labelled=design.surveyed)

    def robust(self, cluster: str | None = None) -> FixedEffectsFit:
        """The same fit with errors clustered by the column ``cluster``, or by unit."""
        fit = copy.copy(self)
        fit._cluster(cluster, labelled=True)
        return fit

    def _cluster(self, column: str | None, labelled: bool) -> None:
        design, profile, used = self._design, self._profile, self._used
        self._clusters = replace(clusters_of(design, column), weights=design.weights * used)
        scores, hessian = profile.scores_and_hessian(self._maximum)
        self._root = np.linalg.inv(np.linalg.cholesky(hessian)).T
        curvature = np.maximum(profile.link.derivatives(profile.y, profile.index(self._maximum))[1], 1e-300)
        x = profile.demeaned(curvature) @ self._root * np.sqrt(profile.weights * curvature)[:, None]

        def curvatures(units: Array) -> Iterator[Array]:
            return (self._of_all(profile.unit_sums(x * column[:, None]))[units] for column in x.T)

        leverage, flat = self._of_all(profile.unit_sums(np.sum(x**2, axis=1))), np.zeros(hessian.shape)
        scores = self._of_all(scores @ self._root)
        self._sandwich, self._moves = bias_reduced(self._clusters, scores, leverage, curvatures, flat)
        self._label = self._sandwich.label if labelled else None
        doubts = dominant_clusters(self._sandwich, dict(zip(self._names, self._root)))
        self.notes = self._estimate_notes + warn_of(doubts, IdentificationWarning)

    def _of_all(self, values: Array) -> Array:
        """Values of the units that carry information, with zeros for the rest."""
        padded = np.zeros((len(self._used), *values.shape[1:]))
        padded[self._used] = values
        return padded

    def summary(self, prob: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """The coefficients or, with ``exponentiate``, the odds or rate ratios."""
        direct = np.zeros((len(self._used), len(self._beta)))
        table = self._table(self._beta, np.eye(len(self._beta)), direct, pd.Index(self._names, name="term"), prob)
        if not exponentiate:
            return table
        if (kind := as_family(self._family).exponential) is None:
            raise BayesCREError(f"The exponential of a {self._family}'s coefficient is no ratio. Report ape().")
        return np.exp(table).assign(se=table["se"] * np.exp(table["estimate"]), scale=kind)

    def ape(
        self, variables: str | Sequence[str] | None = None, at: At = None, prob: float = 0.95, *, by: By = None,
        subset: Subset = None, kind: str = "unit", unconditional: bool | None = None,
    ) -> pd.DataFrame:  # fmt: skip
        """Average partial effects at the estimated fixed effects. The arguments are those of a CRE fit's ``ape``.

        An absorbed variable's effect is not identified, and is NaN. Each unit has its own estimated effect, so
        ``kind`` can only be ``"unit"``. The error is unconditional after ``robust()``, and also wherever the average
        depends on those estimates, which ``unconditional=False`` would take as known.
        """
        effects = PartialEffects(variables=variables, at=at, by=by, subset=subset, kind=kind)
        by_default = self._label is not None or self._family != "gaussian"
        return self._averaged_table(effects, is_unconditional(unconditional, by_default), prob)

    def asf(
        self, at: At = None, *, by: By = None, subset: Subset = None, kind: str = "unit",
        unconditional: bool | None = None, prob: float = 0.95,
    ) -> pd.DataFrame:  # fmt: skip
        """The mean outcome at the estimated fixed effects, if everyone's regressors were set to ``at``. See ``ape``."""
        function = StructuralFunction(at=at, by=by, subset=subset, kind=kind)
        return self._averaged_table(function, is_unconditional(unconditional, True), prob)

    def _averaged_table(self, estimand: Estimand, unconditional: bool, prob: float) -> pd.DataFrame:
        if estimand.kind != "unit":
            raise BayesCREError(
                "Fixed effects have no distribution to integrate over, so kind='population' does not apply. Leave kind "
                "out, or use bc.CRE."
            )
        groups = subgroups(self._design, estimand.by, estimand.subset, units=self._averaged)
        steps = 1e-3 * np.diag(np.linalg.norm(self._root @ self._sandwich.filling, axis=1) + 1e-6 * np.abs(self._beta))
        betas = np.vstack([self._beta, self._beta + steps, self._beta - steps])
        average = FixedEffectsMeans(self._profile, self._rows, self._columns, betas, self._effect_errors, groups)
        values, index, limits = estimand.averages(as_family(self._family), average, {})
        estimates, above, below, direct = np.split(values, [1, 1 + len(steps), len(betas)])
        gradients = np.nan_to_num(above - below) / (2 * np.diag(steps)[:, None])
        table = self._table(estimates[0], gradients, direct * unconditional, index, prob)
        ends = table[["lower", "upper"]].to_numpy().T
        outside = (table["lower"] < limits.low) | (table["upper"] > limits.high)
        transformed = limits.bounded(limits.unbounded(estimates) + limits.slope(estimates) * (ends - estimates))
        table.loc[outside, ["lower", "upper"]] = transformed.T[outside]
        return table

    def _table(self, estimates: Array, gradients: Array, direct: Array, index: pd.Index, prob: float) -> pd.DataFrame:
        """Estimates with cluster-robust errors, and intervals from Student's t.

        A cluster's influence is ``gradients`` times its influence on the coefficients, plus its units' ``direct``
        parts. The variance is the sum of the squared influences.
        """
        slopes, own = self._root.T @ gradients, self._clusters.sums(direct)
        variances = np.sum((self._sandwich.filling @ slopes) ** 2, axis=0)
        se = np.sqrt(variances + self._clusters.copies @ (own * (own + 2 * self._moves @ slopes))) + 0 * estimates
        margin = -stdtrit(self._sandwich.freedom(slopes), tail_of(prob)) * se
        columns = {"estimate": estimates, "se": se, "lower": estimates - margin, "upper": estimates + margin}
        return pd.DataFrame(columns, index).rename_axis(columns=self._label)

    def __repr__(self) -> str:
        corrected = ", bias-corrected" if self._effect_errors else ""
        title = f"Fixed effects {self._family}{corrected}: {self._design.formulas.specification.formula}"
        sizes = f"{count(self.n_units, 'unit')}, {count(self.n_obs, 'row')}; {self._sandwich.description}"
        return "\n".join([title, sizes, "", format_table(self.summary()), *section("Notes", self.notes)])
