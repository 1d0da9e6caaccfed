"""Finding design columns that repeat what others say."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bayescre.arrays import Array, upper_root

_CHUNK = 50_000


def row_chunks(rows: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, rows, _CHUNK))


def triangular_root(chunks: Iterator[Array]) -> Array:
    """The square R with R'R = X'X / n, for X given in chunks of rows. Unlike X'X it keeps X's precision."""
    root, rows = None, 0
    for chunk in chunks:
        root = np.zeros((chunk.shape[1],) * 2) if root is None else root
        root, rows = upper_root(np.vstack([root, chunk])), rows + len(chunk)
    assert root is not None
    return root / np.sqrt(rows)


def find_dependent(root: Array, intercept: bool) -> dict[int, list[int]]:
    """Each column that earlier ones span, with those it is made from. Column 0 of ``root`` is the constant.

    A column counts as spanned when less than 1e-7 of its standard deviation is left over, so the
    answer does not depend on units or origins.
    """
    sizes, spreads = np.linalg.norm(root, axis=0), np.linalg.norm(root[1:], axis=0)
    tolerances = np.maximum(1e-7 * spreads, 1e-12 * sizes)
    kept, dependent = [0] if intercept else [], {}
    basis = root[:, kept] / sizes[kept]
    for column in range(1, root.shape[1]):
        residual = root[:, column] - basis @ (basis.T @ root[:, column])
        residual -= basis @ (basis.T @ residual)
        if np.linalg.norm(residual) > tolerances[column]:
            kept.append(column)
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
        else:
            shares = np.linalg.lstsq(root[:, kept] / sizes[kept], root[:, column])[0]
            dependent[column] = [other for other, share in zip(kept, shares) if abs(share) > 1e3 * tolerances[column]]
    return dependent
