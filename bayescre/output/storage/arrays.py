"""The arrays in a saved fit's netCDF file. Only numbers that lie in the file itself are read."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from bayescre.arrays import Array
from bayescre.errors import BayesCREError
from bayescre.memory import require_memory

FORMAT = 3
GROUP, STATISTICS, VERSION = "bayescre", "sample_stats", "bayescre_format"


class Stored(NamedTuple):
    arrays: dict[str, Array]
    statistics: dict[str, Array]
    labels: list[str]  # of the parameters, where the table has no layout


def read_stored(path: Path) -> Stored:
    import h5py

    with h5py.File(path, "r") as file:
        if VERSION not in file.attrs:
            raise BayesCREError(
                f"{path} is not a saved bayescre fit. If it holds only draws, open it with arviz.from_netcdf."
            )
        if (version := file.attrs[VERSION].item()) > FORMAT:
            raise BayesCREError(
                f"{path} has format {version}, from bayescre {file.attrs.get('bayescre_version')}, and this release "
                f"reads up to format {FORMAT}. Upgrade bayescre."
            )
        arrays, statistics = (
            # netCDF has no booleans, so xarray marks them; a dimension has a class.
            {name: x[()].astype(bool) if "dtype" in x.attrs else x[()] for name, x in found if "CLASS" not in x.attrs}
            for found in (_datasets(file, GROUP, "iuf"), _datasets(file, STATISTICS, "iuf"))
        )
        texts = [] if "layout" in arrays else _datasets(file, "posterior", "O")
        return Stored(arrays, statistics, [label for _, x in texts for label in x.asstr()[()]])


def _datasets(file: Any, group: str, kinds: str) -> list[tuple[str, Any]]:
    found = [(name, _member(own, name)) for own in ([_member(file, group)] if group in file else []) for name in own]
    found = [(name, x) for name, x in found if x.dtype.kind in kinds]
    if any(x.external or x.is_virtual for _, x in found):
        raise ValueError("it refers to other files")
    needed = sum(x.nbytes for _, x in found if "CLASS" not in x.attrs or kinds == "O")
    require_memory(2 * needed, f"Loading {file.filename}", "Load it where there is more, unless the file is damaged.")
    return found


def _member(group: Any, name: str) -> Any:
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError("it refers to other files")
    return group[name]
