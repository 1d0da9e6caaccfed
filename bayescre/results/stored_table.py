"""The user's table as the bytes that a saved fit holds."""

from __future__ import annotations

import io

import numpy as np
import pandas as pd

from bayescre.numerics.ops import Array


def table_bytes(frame: pd.DataFrame) -> Array:
    """As Parquet, which keeps pandas' types. A column of mixed types becomes text, as it is in a formula."""
    import pyarrow

    frame = frame.loc[:, ~frame.columns.duplicated()].rename(columns=str)
    for name in frame.columns[frame.dtypes == "object"]:
        try:
            pyarrow.array(frame[name], from_pandas=True)
        except (pyarrow.ArrowException, TypeError):
            frame[name] = frame[name].map(str, na_action="ignore")
    frame.attrs = {}
    return np.frombuffer(frame.to_parquet(compression="zstd"), np.uint8)


def table_from(content: Array) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(content.tobytes()))
