"""The discrete case of Shiu and Hu (2013), appendix A, solved by an eigendecomposition."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from bayescre.arrays import Array
from bayescre.data.columns import as_frame, code_outcome
from bayescre.design.panel_index import PanelIndex
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError, IdentificationWarning, count, require_repeats, warn
from bayescre.specification.families import as_family

_MOST_LEVELS = 10
_CLEAR = 3.0  # standard errors by which a singular value or a gap must exceed zero


@dataclass(frozen=True, repr=False)
class DiscreteFit:
    """The result of ``bc.discrete_three_period``. A type is named after its most likely next value of x.

    Attributes
    ----------
    outcome : DataFrame
        P(y = 1) by ``x``, ``lag(y)`` and ``type``, with bootstrap errors, and the type's ``share`` of that cell.
        It is NaN where a check fails.
    evolution : DataFrame
        The chance of each next value of x, in the columns, for the same rows.
    checks : DataFrame
        By ``x`` and ``lag(y)``: the ``windows``; the smallest singular value (``rank_z``) and the smallest
        gap between eigenvalues (``gap_z``), each over its standard error; whether the types have
        ``distinct_modes``; and whether the cell is ``identified`` by all three.
    """

    outcome: pd.DataFrame
    evolution: pd.DataFrame
    checks: pd.DataFrame

    def __repr__(self) -> str:
        return f"P(y = 1)\n{self.outcome.round(3).to_string()}\n\nChecks\n{self.checks.round(1).to_string()}"


def _eigendecomposition(counts: Array) -> tuple[Array, Array, Array, float, bool]:
    """From counts by (y, next x, last x), eq. 17-19 give P(y = 1 | u), P(next x | u) and P(u); and two checks.

    With A = P(y = 1, next x, last x) and B = P(next x, last x), the first two are the eigenvalues and the eigenvectors
    of A B^-1. The checks are B's least singular value, and whether each type has its own modal next x.
    """
    both = counts.sum(axis=0) / max(counts.sum(), 1)
    chances, vectors = np.linalg.eig(counts[1] / max(counts.sum(), 1) @ np.linalg.pinv(both))
    with np.errstate(all="ignore"):
        evolution = np.nan_to_num(np.real(vectors / vectors.sum(axis=0)), posinf=0, neginf=0)
    order = linear_sum_assignment(evolution, maximize=True)[1]
    evolution, smallest = evolution[:, order], np.linalg.svd(both, compute_uv=False)[-1]
    distinct = bool((evolution.argmax(axis=0) == np.arange(len(both))).all())
    return chances[order].real, evolution, np.linalg.pinv(evolution) @ both.sum(axis=1), smallest, distinct


def discrete_three_period(
    data: Any, *, outcome: str, proxy: str, unit: str, time: str, step: float | str | None = None,
    replications: int = 200, seed: int = 0,
) -> DiscreteFit:  # fmt: skip
    """A binary outcome's dependence on x, its own lag and a discrete unobservable, with no functional form.

    The unobservable has as many types as x has values. It assumes that next period's x depends only on x
    and the type, and that each type has a different most likely next value. Every run of three periods is
    used, and errors come from resampling units. Expect to need thousands of windows for each cell.

    Parameters
    ----------
    outcome, proxy : str
        The columns of the binary outcome, and of a regressor with 2 to 10 values.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> x = (rng.random((20_000, 3)) < rng.choice([0.2, 0.8], (20_000, 1))).ravel()
    >>> ids, t = np.divmod(np.arange(x.size), 3)
    >>> data = pd.DataFrame({"id": ids, "t": t, "x": 1 * x, "y": rng.integers(2, size=x.size)})
    >>> bc.discrete_three_period(data, outcome="y", proxy="x", unit="id", time="t").checks.shape
    (4, 5)
    """
    require_repeats("replications", replications, least=20)
    index = PanelIndex(as_frame(data), unit, time, step, ordered=True, spaced=True)
    y = code_outcome(index.column(outcome), outcome)[0].to_numpy()
    x, levels = pd.factorize(index.column(proxy), sort=True)
    as_family("probit").check(y[~np.isnan(y)], outcome)
    if not 2 <= len(levels) <= _MOST_LEVELS:
        raise BayesCREError(
            f"{proxy!r} has {count(len(levels), 'value')}, and must have 2 to {_MOST_LEVELS}. Bin it, or use "
            "bc.ThreePeriod."
        )
    variables = [Variable(outcome), Variable(outcome, 1), *(Variable(proxy, shift) for shift in (-1, 0, 1))]
    rows = np.flatnonzero(np.all([index.present(variable) for variable in variables], axis=0))
    if not len(rows):
        raise BayesCREError("No unit has three consecutive periods without missing values. Check time= and step=.")
    before, after, size = index.rows_back(1)[rows], index.rows_back(-1)[rows], len(levels)
    shape = (size, 2, 2, size, size)
    cells = np.ravel_multi_index((x[rows], y[before].astype(int), y[rows].astype(int), x[after], x[before]), shape)
    rng, units = np.random.default_rng(seed), len(index.ids)
    draws = (np.bincount(rng.integers(units, size=units), minlength=units) for _ in range(replications))
    weights = (counts[index.units[rows]] for counts in (np.ones(units), *draws))
    tables = [np.bincount(cells, own, np.prod(shape)).reshape(-1, *shape[2:]) for own in weights]
    solved = [[np.array(part) for part in zip(*map(_eigendecomposition, table))] for table in tables]
    chances, evolution, shares, smallest, distinct = map(np.array, zip(*solved))  # the data's, then each replication's
    gaps = np.diff(np.take_along_axis(chances, np.argsort(chances[:1], axis=-1), axis=-1), axis=-1)
    with np.errstate(all="ignore"):
        rank_z, gap_z = smallest[0] / smallest[1:].std(axis=0), (gaps[0] / gaps[1:].std(axis=0)).min(axis=-1)
    identified = (rank_z > _CLEAR) & (gap_z > _CLEAR) & distinct[0]
    names, values = [proxy, f"lag({outcome})", "type"], [list(levels), [0, 1], list(levels)]
    checks = pd.DataFrame(index=pd.MultiIndex.from_product(values[:2], names=names[:2]))
    checks["windows"] = tables[0].sum(axis=(1, 2, 3)).astype(int)
    checks = checks.assign(rank_z=rank_z, gap_z=gap_z, distinct_modes=distinct[0], identified=identified)
    if not identified.all():
        warn(
            f"{np.sum(~identified)} of {len(identified)} cells fail a rank check, and are NaN. Last period's {proxy} "
            "says too little about the type there, or the types are too alike. See checks; merge values, or use more "
            "data.",
            IdentificationWarning,
        )
    labels = pd.MultiIndex.from_product(values, names=names)
    shown = np.where(np.repeat(identified, size), 1.0, np.nan)
    lower, upper = np.quantile(chances[1:], [0.025, 0.975], axis=0)
    se = chances[1:].std(axis=0, ddof=1)
    columns = {"estimate": chances[0], "se": se, "lower": lower, "upper": upper, "share": shares[0]}
    table = pd.DataFrame({name: column.ravel() * shown for name, column in columns.items()}, labels)
    moves = evolution[0].transpose(0, 2, 1).reshape(-1, size) * shown[:, None]
    return DiscreteFit(table, pd.DataFrame(moves, labels, pd.Index(values[0], name=f"lead({proxy})")), checks)
