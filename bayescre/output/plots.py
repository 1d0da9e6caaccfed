"""Figures of the result tables."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescre.output.canvas import ALERT, COLOURS, GREY, MAIN, band, bars, canvas
from bayescre.postestimation.checks.predictive import Check
from bayescre.postestimation.effects.persistence import SOURCES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _label(key: Any, names: Any) -> str:
    parts = zip(names, key if isinstance(key, tuple) else (key,))
    return ", ".join(str(value) if name == "variable" else f"{name} = {_short(value)}" for name, value in parts)


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def density(table: pd.DataFrame, continuous: bool, prob: float) -> Figure:
    x, heights = table.index.to_numpy(), table["estimate"].to_numpy()
    with canvas(table) as (figure, (axis,)):
        if continuous:
            mean = np.average(x, weights=heights)
            sd = np.sqrt(np.average((x - mean) ** 2, weights=heights))
            band(axis, x, table, MAIN, f"Estimate, with {prob:.0%} band")
            axis.plot(x, stats.norm.pdf(x, mean, sd), "--", color=GREY, label="Normal")
            figure.legend(loc="outside upper right", ncols=2)
        else:
            axis.errorbar(x, heights, bars(table), fmt="o", color=MAIN)
        axis.set(xlabel="Unit effect", ylabel="Density" if continuous else "Mass", ylim=(0, None))
    return figure


def by_category(table: pd.DataFrame, title: str, zero: bool = True) -> Figure:
    """A panel for each combination of the other index levels."""
    others = [name for name in table.index.names if name != "category"]
    panels = list(table.groupby(others, sort=False))
    with canvas(table, len(panels), (3.2, 2.3), sharey=not zero) as (figure, axes):
        for axis, (key, own) in zip(axes, panels):
            labels = [_short(x) for x in own.index.get_level_values("category")]
            axis.axhline(0, color=GREY, linewidth=0.8)
            axis.bar(range(len(own)), own["estimate"], yerr=np.nan_to_num(bars(own)), color=COLOURS[4])
            slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(labels)) > 24 else {}
            axis.set_xticks(range(len(own)), labels, **slant)
            axis.set(title=textwrap.fill(_label(key, others), 36))
        figure.supxlabel(title, fontsize=10)
    return figure


def coefficients(table: pd.DataFrame, title: str, reference: float) -> Figure:
    """``table`` is indexed by group and term. Ratios, whose ``reference`` is 1, get a logarithmic axis."""
    terms, groups = table.index.unique(1), list(table.groupby(level=0, sort=False))
    with canvas(table, size=(6.4, 1.1 + (0.2 + 0.15 * len(groups)) * len(terms))) as (figure, (axis,)):
        axis.axvline(reference, color=GREY, linewidth=0.8)
        for g, (group, own) in enumerate(groups):
            places = terms.get_indexer(own.index.get_level_values(1)) + 0.6 * ((g + 0.5) / len(groups) - 0.5)
            colour = COLOURS[g % len(COLOURS)]
            axis.errorbar(own["estimate"], places, xerr=bars(own), fmt="o", color=colour, label=f"Group {group}")
        if len(groups) > 1:
            figure.legend(loc="outside upper right", ncols=4)
        axis.set_yticks(range(len(terms)), terms)
        axis.set(xlabel=title, ylim=(len(terms) - 0.5, -0.5), xscale="log" if reference else "linear")
        if reference:
            narrow = np.divide(*axis.get_xlim()[::-1]) < 8
            axis.xaxis.set_major_formatter("{x:g}")
            axis.xaxis.set_minor_formatter("{x:g}" if narrow else "")
    return figure


def intervals(table: pd.DataFrame, title: str) -> Figure:
    with canvas(table, size=(6.4, 1.1 + 0.35 * len(table))) as (figure, (axis,)):
        axis.axvline(0, color=GREY, linewidth=0.8)
        axis.errorbar(table["estimate"], range(len(table)), xerr=bars(table), fmt="o", color=MAIN)
        kinds = [f" ({kind})" for kind in table["kind"]] if "kind" in table else [""] * len(table)
        axis.set_yticks(range(len(table)), [_label(key, table.index.names) + x for key, x in zip(table.index, kinds)])
        axis.set(xlabel=title, ylim=(len(table) - 0.5, -0.5))
    return figure


def persistence(table: pd.DataFrame) -> Figure:
    """Each source's bar starts where the last one ends, so that together they reach the total."""
    names = dict(zip([*SOURCES, "persistence"], ["State dependence", "Heterogeneity", "Lasting errors", "Total"]))
    table = table.loc[[name for name in names if name in table.index]]
    sizes, places = table["estimate"].to_numpy(), np.arange(len(table))
    starts = np.append((np.cumsum(sizes) - sizes)[:-1], 0)
    colours = [*COLOURS[: len(table) - 1], "#BBBBBB"]
    with canvas(table, size=(6.4, 1.1 + 0.5 * len(table))) as (figure, (axis,)):
        axis.barh(places, sizes, 0.6, starts, xerr=np.nan_to_num(bars(table)), color=colours, capsize=3)
        axis.axvline(0, color=GREY, linewidth=0.8)
        axis.set_yticks(places, [f"{names[name]}: {size:.3f}" for name, size in zip(table.index, sizes)])
        axis.set(xlabel="P(1 after a 1) minus P(1 after a 0)", ylim=(len(table) - 0.5, -0.5))
    return figure


def curves(table: pd.DataFrame, title: str) -> Figure:
    first, *others = table.index.names
    lines = list(table.groupby(others, sort=False)) if others else [((), table)]
    with canvas(table) as (figure, (axis,)):
        handles = []
        for number, (_, line) in enumerate(lines):
            x, colour = line.index.get_level_values(first), COLOURS[number % len(COLOURS)]
            if len(x) > 3 and pd.api.types.is_numeric_dtype(x):
                handles.append(band(axis, x, line, colour))
                continue
            places = np.arange(len(x)) + 0.08 * (number - (len(lines) - 1) / 2)
            handles.append(axis.errorbar(places, line["estimate"], bars(line), fmt="o", color=colour))
            axis.set_xticks(range(len(x)), [_short(value) for value in x])
            axis.set_xlim(-0.5, len(x) - 0.5)
        if others:
            figure.legend(handles, [_label(key, others) for key, _ in lines], loc="outside upper right", ncols=3)
        axis.set(xlabel=first, ylabel=title)
    return figure


def membership(chances: pd.DataFrame, shares: pd.DataFrame) -> Figure:
    values, colours = chances.to_numpy(), [COLOURS[g % len(COLOURS)] for g in range(len(shares))]
    ranked = values[np.argsort(values @ np.arange(len(shares)))][:: -(-len(values) // 2000)]
    with canvas(shares, 2, (3.8, 3.4), width_ratios=(3, 1)) as (figure, (units, totals)):
        edges = np.linspace(0, len(values), len(ranked) + 1)
        units.stackplot(edges, np.vstack([ranked, ranked[-1]]).T, colors=colours, step="post", linewidth=0)
        units.set(xlabel="Units, in order", ylabel="Probability of each group", xlim=(0, len(values)), ylim=(0, 1))
        totals.bar(shares.index.astype(str), shares["estimate"], yerr=np.nan_to_num(bars(shares)), color=colours)
        totals.set(xlabel="Group", ylabel="Share", ylim=(0, 1))
    return figure


def checks(check: Check) -> Figure:
    with canvas(check.table, len(check.table), (2.9, 1.9)) as (figure, axes):
        for axis, (name, row) in zip(axes, check.table.iterrows()):
            values = check.replicates[name]
            axis.hist(values[np.isfinite(values)], bins=min(20, values.nunique()), color=MAIN, alpha=0.35)
            axis.axvline(row["observed"], color=ALERT if row["flagged"] else "black", linewidth=2)
            axis.set(title=f"{textwrap.fill(name, 34)}\np = {row['p_value']:.2g}", yticks=[])
            axis.spines["left"].set_visible(False)
            axis.locator_params(axis="x", nbins=4)
        figure.supxlabel("Bars: simulated panels. Line: the data, in red if flagged.", fontsize=10)
    return figure


def _explain_flips(figure: Figure, table: pd.DataFrame) -> None:
    caption = "Red: the conclusion changes." if table["flips"].any() else "No conclusion changes over this range."
    figure.supxlabel(caption, fontsize=10)


def over_loadings(table: pd.DataFrame) -> Figure:
    """A panel for each of the first few effects, and one for the mean outcome, which is the table's last row."""
    *effects, mean = table.index.unique("quantity")
    with canvas(table, len(shown := [*effects[:3], mean]), (3.2, 3.2)) as (figure, axes):
        for axis, quantity in zip(axes, shown):
            line = table.xs(quantity, level="quantity").sort_index()
            if quantity != mean:
                axis.axhline(0, color=GREY, linewidth=0.8)
            band(axis, line.index, line, MAIN)
            axis.plot(line.index[line["flips"]], line["estimate"][line["flips"]], "o", color=ALERT)
            axis.set(xlabel="Loading of the unit effect on dropout", ylabel=quantity)
        _explain_flips(figure, table)
    return figure


def sensitivity(table: pd.DataFrame) -> Figure:
    terms, grid = table.index.names[:-1], table.index.to_frame()
    with canvas(table, len(terms), (3.9, 3.2)) as (figure, axes):
        for axis, term, own in zip(axes, terms, grid["quantity"]):
            quantity = f"ape({own})" if (grid["quantity"] == f"ape({own})").any() else own
            usual = {name: min(grid[name].mode(), key=abs) for name in terms if name != term}
            chosen = np.all([grid["quantity"] == quantity, *(grid[name] == x for name, x in usual.items())], axis=0)
            line = table[chosen].sort_index(level=term)
            x = line.index.get_level_values(term)
            axis.axhline(0, color=GREY, linewidth=0.8)
            band(axis, x, line, MAIN)
            axis.plot(x[line["flips"]], line["estimate"][line["flips"]], "o", color=ALERT)
            axis.set(xlabel=f"Dependence on {term}" if term == own else f"Assumed {term}", ylabel=quantity)
        _explain_flips(figure, table)
    return figure
