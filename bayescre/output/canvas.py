"""What all figures share. matplotlib is imported when the first is drawn."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000"]
MAIN, ALERT, GREY = COLOURS[0], COLOURS[5], "#666666"
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 10,
    "font.size": 10,
    "legend.frameon": False,
    "figure.facecolor": "white",
    "text.parse_math": False,  # a dollar sign in a column's name is not mathematics
}
_on_screen = ContextVar("on screen", default=True)


@contextmanager
def off_screen() -> Iterator[None]:
    """Figures made inside are for a file. pyplot never sees them, so it opens no window."""
    token = _on_screen.set(False)
    try:
        yield
    finally:
        _on_screen.reset(token)


@contextmanager
def canvas(
    table: pd.DataFrame, panels: int = 1, size: tuple[float, float] = (6.4, 3.8), across: int = 3, **options: Any
) -> Iterator[tuple[Figure, Any]]:
    """``size`` is that of one panel. What the ``table`` says of its uncertainty, the figure says too."""
    import matplotlib
    import matplotlib.pyplot as plt
    from matplotlib.figure import Figure

    columns = min(panels, across)
    rows = -(-panels // columns)
    with matplotlib.rc_context(_STYLE):
        make = plt.figure if _on_screen.get() else Figure
        figure = make(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        axes = figure.subplots(rows, columns, squeeze=False, **options)
        for spare in axes.flat[panels:]:
            spare.remove()
        if table.columns.name:
            figure.suptitle(f"Intervals: {table.columns.name}", x=0.01, ha="left", fontsize=9, color=GREY)
        yield figure, axes.ravel()[:panels]
    if _on_screen.get() and "inline" in matplotlib.get_backend():  # a notebook would show it twice
        plt.close(figure)


def band(axis: Any, x: Any, table: pd.DataFrame, colour: str, label: str | None = None) -> Any:
    axis.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0)
    return axis.plot(x, table["estimate"], color=colour, label=label)[0]


def bars(table: pd.DataFrame) -> Any:
    return np.maximum([table["estimate"] - table["lower"], table["upper"] - table["estimate"]], 0)
