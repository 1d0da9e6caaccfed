"""An ordered outcome's categories, and the number that stands for each."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, DataWarning, count, listing, warn
from bayescre.numerics.ops import Array
from bayescre.panel.columns import check_factor, code_outcome, is_factor

MAX_CATEGORIES = 30


def code_ordered(column: pd.Series, name: str) -> tuple[pd.Series, dict[Any, float]]:
    """As ``code_outcome``. Stata's and SPSS's labels keep their codes, and others count from 1."""
    if not is_factor(column):
        return code_outcome(column, name)
    levels = list(column.cat.categories)
    numeric = all(isinstance(level, Number) for level in levels)
    if not column.cat.ordered:
        if numeric:
            return code_outcome(column, name)
        check_factor(column, name, declared=False)
        raise BayesCREError(
            f"The outcome {name!r} is text with no order: {listing(levels)}. List its categories from lowest to "
            f"highest, in data[{name!r}] = pd.Categorical(data[{name!r}], categories=[...], ordered=True), or code "
            "them as numbers."
        )
    codes = [level if numeric else getattr(level, "code", np.nan) for level in levels]
    numbers = np.array(codes if (np.diff(codes) > 0).all() else range(1, len(levels) + 1), float)
    numbers = np.nan_to_num(numbers, nan=1.0)
    return pd.Series(np.append(numbers, np.nan)[column.cat.codes], name=column.name), dict(
        zip(levels, numbers.tolist())
    )


def categories_of(y: Array, others: list[Array], coding: Mapping[Any, float], name: str) -> dict[float, Any]:
    """Each category's label, by its number. ``others`` are the lagged and first outcomes."""
    numbers = np.unique(y)
    labels = {number: label for label, number in coding.items()}
    labels = labels or {x: int(x) if x % 1 == 0 else x for x in np.unique(np.concatenate([y, *others])).tolist()}
    if 0 < (stray := np.mean(y % 1 != 0)) < 0.05:
        raise BayesCREError(
            f"{name!r} is a whole number except in {count(round(stray * len(y)), 'row')}, such as "
            f"{listing(numbers[numbers % 1 != 0].round(3), 3)}, and each of those would be a category. Round them, or "
            "set them to missing."
        )
    if len(numbers) > MAX_CATEGORIES:
        raise BayesCREError(
            f"{name!r} has {len(numbers):,} different values, and an ordered outcome at most {MAX_CATEGORIES}. Merge "
            "them with pd.cut, or use family='gaussian'."
        )
    if empty := [label for number, label in labels.items() if number not in numbers]:
        raise BayesCREError(
            f"No fitted row of {name!r} is in the category {listing(empty)}, so its cuts cannot be told apart. Merge "
            f"it with a neighbour or, if it is never used, call data[{name!r}].cat.remove_unused_categories()."
        )
    apart = ((numbers < 0) & (numbers[-1] > 1) & (numbers[0] != -numbers[-1])) | (numbers > 9 * np.median(numbers) + 40)
    if apart.any() and (np.diff(numbers) > 1).any():
        warn(
            f"{name!r} has the values {listing(labels[x] for x in numbers[apart])}, which look like codes for a "
            "missing answer, and count as categories. If they are such codes, set them to missing.",
            DataWarning,
        )
    return {number: labels[number] for number in numbers.tolist()}
