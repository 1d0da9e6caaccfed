"""HTML from templates that escape everything they are given."""

from __future__ import annotations

import base64
import io
from functools import cache
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescre.output.text import cell

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@cache
def _environment() -> Any:
    import jinja2

    loader = jinja2.PackageLoader("bayescre.output")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["rows"] = _rows
    return environment


def _rows(table: pd.DataFrame) -> list[tuple[tuple[Any, ...], list[str]]]:
    return [
        (key if isinstance(key, tuple) else (key,), [cell(name, x) for name, x in zip(table.columns, values)])
        for key, *values in table.itertuples()
    ]


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def image_source(figure: Figure) -> str:
    """A figure as a data URI. As an image, its SVG can run no script. The figure is closed."""
    import matplotlib.pyplot as plt

    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    plt.close(figure)
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
