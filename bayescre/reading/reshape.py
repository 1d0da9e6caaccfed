"""From a column for each period to a row for each."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayescre.errors import BayesCREError, count, listing, unknown
from bayescre.panel.columns import as_frame, get_column


def wide_to_long(data: Any, unit: str, time: str = "time", stubs: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Stack columns such as ``wage1980`` and ``wage_1981``. The other columns are repeated in every period.

    Parameters
    ----------
    time : str
        The name for the new column of periods.
    stubs : str or list of str, optional
        The names before the period. By default every name that has two or more numbered columns.

    Examples
    --------
    >>> import pandas as pd
    >>> bc.wide_to_long(pd.DataFrame({"id": [7], "y_1": [0], "y_2": [1]}), "id").to_dict("list")
    {'id': [7, 7], 'time': [1, 2], 'y': [0, 1]}
    """
    frame = as_frame(data).reset_index(drop=True)
    ids = get_column(frame, unit)
    if (bad := ids.duplicated() | ids.isna()).any():
        raise BayesCREError(
            f"A wide table has one row a unit, but {unit!r} is repeated or missing in {count(bad.sum(), 'row')}, such "
            f"as {listing(ids[bad], 3)}. If the table is long already, use it as it is."
        )
    found: dict[str, dict[int, Any]] = {}
    for name in frame.columns.drop(unit):
        match = re.fullmatch(r"(.*?[^\d_. ])[_. ]?(\d+)", str(name))
        if match and found.setdefault(match[1], {}).setdefault(int(match[2]), name) != name:
            raise BayesCREError(f"{name!r} and {found[match[1]][int(match[2])]!r} name the same period. Rename one.")
    chosen = [stubs] if isinstance(stubs, str) else stubs or [stub for stub in found if len(found[stub]) > 1]
    if missing := [stub for stub in chosen if stub not in found]:
        raise unknown("set of numbered columns called", missing[0], found)
    if not chosen:
        raise BayesCREError("No columns end in a period, as wage1980 and wage1981 do. Rename them so.")
    fixed = frame.drop(columns=[name for stub in chosen for name in found[stub].values()])
    if taken := [name for name in (time, *chosen) if name in fixed]:
        raise BayesCREError(f"There is already a column {taken[0]!r}. Rename it, or choose another time=.")
    blocks = [
        fixed.assign(**{time: period}, **{stub: frame[found[stub][period]] for stub in chosen if period in found[stub]})
        for period in sorted({period for stub in chosen for period in found[stub]})
    ]
    long = pd.concat(blocks).sort_index(kind="stable").reset_index(drop=True)
    return long[[unit, time, *chosen, *fixed.columns.drop(unit)]]
