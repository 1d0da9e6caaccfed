"""Figures of a fit against its data: residuals, unit effects, trajectories and event studies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayescre.arrays import Array
from bayescre.output.canvas import ALERT, COLOURS, GREY, MAIN, band, bars, canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS, _MOST_UNITS, _NAMED_UNITS = 5000, 400, 30
_BINS = 12


def _spaced(length: int, most: int) -> Array:
    return np.unique(np.linspace(0, length - 1, most).astype(int))


def _places(axis: Any, labels: pd.Series, places: Array) -> Array:
    """Where periods stand on an axis: at their values if they are numbers or dates, and otherwise in order."""
    if labels.dtype.kind in "iufM":
        if labels.dtype.kind != "M" and (labels % 1 == 0).all():
            axis.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
        return labels.to_numpy(None if labels.dtype.kind == "M" else float)
    named = dict(sorted(zip(places, labels.astype(str))))
    shown = [list(named)[j] for j in range(0, len(named), -(-len(named) // 8))]
    axis.set_xticks(shown, [named[place] for place in shown], rotation=30, ha="right")
    return places


def _means(axis: Any, x: Array, values: Array, codes: Array) -> None:
    """The mean in each group of rows, and twice its standard error."""
    groups = pd.Series(values).groupby(codes)
    axis.errorbar(x, groups.mean(), 2 * groups.sem().fillna(0), fmt="o", color=ALERT, markersize=4)


def _normal_quantiles(axis: Any, values: Array) -> None:
    """With a pointwise 95% band for each order statistic. Every point in the tails is shown."""
    n, ends = len(values), np.arange(min(len(values), 200))
    ranks = np.unique(np.concatenate([ends, _spaced(n, _MOST_POINTS), n - 1 - ends]))
    x = special.ndtri((ranks + 0.5) / n)
    low, high = (special.ndtri(stats.beta.ppf(chance, ranks + 1, n - ranks)) for chance in (0.025, 0.975))
    axis.fill_between(x, low, high, color=GREY, alpha=0.2, linewidth=0)
    axis.plot(x, x, color=GREY, linewidth=0.8)
    axis.plot(x, np.sort(values)[ranks], ".", color=MAIN, markersize=3)
    axis.set(xlabel="Normal quantile")


def residuals(values: Array, kind: str, predicted: Array, periods: tuple[Array, pd.Series] | None) -> Figure:
    """Against the normal, against the prediction, and by period. ``periods`` has each row's code, and their labels."""
    normal, shown = kind == "quantile", _spaced(len(values), _MOST_POINTS)
    with canvas(pd.DataFrame(), 1 + normal + bool(periods), (3.4, 3.3)) as (figure, axes):
        if normal:
            _normal_quantiles(axes[0], values)
        edges = np.quantile(predicted, np.arange(1, _BINS) / _BINS)
        axis, codes = axes[int(normal)], np.searchsorted(edges, predicted)
        axis.plot(predicted[shown], values[shown], ".", color=MAIN, alpha=0.25, markersize=3)
        _means(axis, pd.Series(predicted).groupby(codes).mean().to_numpy(), values, codes)
        skewed = predicted.min() > 0 and predicted.max() > 10 * np.median(predicted)
        axis.set(xlabel="Predicted from the regressors", xscale="log" if skewed else "linear")
        if periods:
            codes, labels = periods
            _means(axes[-1], _places(axes[-1], labels, np.arange(len(labels))), values, codes)
            axes[-1].set(xlabel=labels.name)
        for axis in axes[int(normal) :]:
            axis.axhline(0, color=GREY, linewidth=0.8)
        axes[0].set(ylabel=f"{kind.capitalize()} residual")
        figure.supxlabel("Red: means, with twice their standard errors.", fontsize=10)
    return figure


def unit_effects(table: pd.DataFrame, title: str, centred: bool, noun: str) -> Figure:
    """A caterpillar plot. Of very many units it shows evenly spaced ranks."""
    ranks = _spaced(len(table), _MOST_UNITS)
    shown, few = table.sort_values("estimate").iloc[ranks], len(table) <= _NAMED_UNITS
    with canvas(table) as (figure, (axis,)):
        style = {"markersize": 4 if few else 2, "elinewidth": 1.2 if few else 0.6}
        axis.errorbar(ranks + 1, shown["estimate"], bars(shown), fmt="o", color=MAIN, ecolor=COLOURS[4], **style)
        axis.axhline(0 if centred else table["estimate"].mean(), color=GREY, linewidth=0.8)
        if few:
            axis.set_xticks(ranks + 1, [str(unit) for unit in shown.index], rotation=90)
        thinned = f" ({len(shown)} of {len(table):,})" * (len(shown) < len(table))
        axis.set(xlabel=f"{noun}, in order{thinned}", ylabel=title)
    return figure


def event_study(
    table: pd.DataFrame, together: pd.DataFrame, references: list[float], title: str, prob: float
) -> Figure:
    """``together`` has the simultaneous intervals. The ``references`` are event times whose effect is set to zero."""
    by_event = table.index.name == "event"
    with canvas(table) as (figure, (axis,)):
        x = _places(axis, pd.Series(table.index.tolist()), np.arange(len(table)))
        axis.axhline(0, color=GREY, linewidth=0.8)
        if by_event and (references or x.min() < 0):
            axis.axvline(-0.5, color=GREY, linewidth=0.8, linestyle=":")
        axis.vlines(x, table["lower"], table["upper"], MAIN, linewidth=2.5, zorder=3, label=f"{prob:.0%} pointwise")
        axis.vlines(
            x, together["lower"], together["upper"], COLOURS[4], linewidth=1.2, label=f"{prob:.0%} simultaneous"
        )
        axis.plot(x, table["estimate"], "o", color=MAIN, zorder=4)
        if references:
            axis.plot(references, np.zeros(len(references)), "o", color=GREY, mfc="white", label="Reference")
        axis.set(xlabel="Periods since adoption" if by_event else str(table.index.name), ylabel=title)
        figure.legend(loc="outside lower center", ncols=3)
    return figure


def trajectories(table: pd.DataFrame, time: str, title: str, prob: float, stayers: pd.DataFrame | None) -> Figure:
    """With ``stayers``, the ``table`` is for everyone who began."""
    with canvas(table) as (figure, (axis,)):
        table = table.assign(x=_places(axis, table["period"], table["place"].to_numpy()))
        lines = {}
        for colour, (name, line) in zip(COLOURS, table.groupby("line", sort=False)):
            lines[name] = band(axis, line["x"], line, colour)
            axis.plot(line["x"], line["observed"], "o", color=colour, markersize=5)
            if stayers is not None:
                own = stayers[stayers["line"] == name]
                axis.plot(
                    own["period"].map(dict(zip(table["period"], table["x"]))), own["estimate"], "--", color=colour
                )
        if len(lines) > 1:
            figure.legend(lines.values(), lines, loc="outside upper right", ncols=3)
        axis.set(xlabel=time, ylabel=title)
        shown = "Lines: fitted" if stayers is None else "Dashed: fitted for those who stay.\nSolid: had nobody left"
        figure.supxlabel(f"Points: observed. {shown}, with {prob:.0%} bands.", fontsize=10)
    return figure
