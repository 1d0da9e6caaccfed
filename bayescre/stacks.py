"""Every difference between PyMC 5 with ArviZ 0.x (Python 3.11) and PyMC 6 with ArviZ 1.x."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any


def low_rank_options() -> dict[str, Any]:
    """nutpie's keywords for a low-rank mass matrix that also corrects mild correlations."""
    import nutpie

    recent = "adaptation" in inspect.signature(nutpie.sample).parameters
    choice: dict[str, Any] = {"adaptation": "low_rank"} if recent else {"low_rank_modified_mass_matrix": True}
    return choice | {"mass_matrix_eigval_cutoff": 1.5}


def arviz_container(groups: Mapping[str, Any]) -> Any:
    """Datasets, by group, in the container that the installed ArviZ takes."""
    import arviz
    import xarray

    return (
        arviz.InferenceData(**groups)
        if arviz.__version__.startswith("0.")
        else xarray.DataTree.from_dict(groups)
    )
