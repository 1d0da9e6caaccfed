"""The design columns that some terms make. formulaic codes the factors, and sees values but no text of the user's."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term

from bayescre.arrays import Array
from bayescre.data.columns import require_few_levels
from bayescre.data.size_limits import MAX_COLUMNS, require_room
from bayescre.design.parsing.evaluation import Context, as_table, require_finite
from bayescre.design.parsing.expressions import KEY, Expression, Variable
from bayescre.design.parsing.terms import Terms
from bayescre.errors import BayesCREError, listing


class Block:
    """It remembers knots and levels, to build the columns again from other values."""

    def __init__(self, terms: Terms, context: Context, categories: Mapping[Variable, Mapping[float, Any]]) -> None:
        """``categories`` labels the numbers of the variables that are factors where they stand alone."""
        self.terms, self._context, self._categories = terms, context, dict(categories)
        self._factors = {f"_{place:012x}_": factor for place, factor in enumerate(terms.expressions)}
        self._levels: dict[str, pd.Index] = {}
        self._owner = object()  # of the constants that its terms learn

    def learn(self, values: pd.DataFrame) -> Sequence[Array]:
        """Build the columns for the first time. That sets their ``names``, and the variables that each ``uses``.

        ``term_of`` has the keys of the factors in each column's term, and ``discrete`` those in an interaction that
        have levels or are dummies.
        """
        for variable, named in self._categories.items():
            self._categories[variable] = {x: named[x] for x in np.unique(values[variable.key]).tolist()}
        keys = {factor: key for key, factor in self._factors.items()}
        products = [[keys[factor] for factor in product] for product in self.terms.products]
        require_room(len(values), len(products), "The formula")
        results, widths = {}, {}
        for key, factor in self._factors.items():
            results[key] = result = self._evaluate(factor, values)
            if _is_categorical(result):
                self._levels[key] = pd.Index(pd.unique(as_table(result))).dropna()
                require_few_levels(self._levels[key], self.terms.labels[factor.code])
            widths[key] = len(self._levels[key]) if key in self._levels else as_table(result, slice(1)).size
            require_room(len(values), sum(widths.values()) - len(widths), "The formula")
        spanning = {key for key, result in results.items() if key in self._levels or _spans_intercept(result)}
        require_room(len(values), _count_columns(products, widths, spanning), "The formula")
        self._skip = int(self.terms.intercept)
        terms = [[Factor("1", eval_method="literal")]] * self._skip
        terms += [[Factor(key, eval_method="lookup") for key in product] for product in products]
        numbers = all(len(p) == 1 and type(results[p[0]]) is np.ndarray and results[p[0]].ndim == 1 for p in products)
        # formulaic would only copy plain numbers, and its cycles of references would keep them alive.
        seen = {key: result[:1].copy() for key, result in results.items()} if numbers else results
        formula = formulaic.SimpleFormula([Term(term) for term in terms])
        matrix = self._materialise(formula, seen, 1 if numbers else len(values))
        self._spec = matrix.model_spec
        raw_names = self._spec.column_names[self._skip :]
        require_room(0, len(raw_names), "The formula")
        labels = {key: self.terms.labels[factor.code] for key, factor in self._factors.items()}
        self.names = [re.sub(KEY, lambda match: labels.get(match[0], match[0]), name) for name in raw_names]
        self.factors = [
            [self._factors[key] for key in re.findall(KEY, name) if key in self._factors] for name in raw_names
        ]
        term_at = {j: term for term, own in self._spec.term_indices.items() for j in own}
        self.term_of = [frozenset(x.expr for x in term_at[j + self._skip].factors) for j in range(len(raw_names))]
        interacted = {key for term in self.term_of if len(term) > 1 for key in term}
        self.discrete = {key for key in interacted if key in self._levels or _is_dummy(results[key])}
        order = {variable: place for place, variable in enumerate(self.terms.variables)}
        self.uses = [sorted({v for f in own for v in f.variables}, key=order.__getitem__) for own in self.factors]
        alone = {place: self._factors[name].bare for place, name in enumerate(raw_names) if name in self._factors}
        self._plain = {place: v.key for place, v in alone.items() if v and values[v.key].dtype == float}
        columns = [results[name] for name in raw_names] if numbers else list(np.asarray(matrix, float).T[self._skip :])
        self._require_finite(columns, values, range(len(raw_names)))
        return columns

    def build(self, values: pd.DataFrame, places: list[int]) -> Array:
        """Some of the columns. ``values`` needs only the variables that they use."""
        if all(place in self._plain for place in places):  # formulaic would only copy them, and slowly
            columns = np.array([values[self._plain[place]] for place in places], float).reshape(-1, len(values))
            self._require_finite(columns, values, places)
            return columns.T
        wanted = {place + self._skip for place in places}
        terms = [term for term, own in self._spec.term_indices.items() if not wanted.isdisjoint(own)]
        subset = self._spec.subset(terms, ordering="none")
        order = [subset.column_indices[self._spec.column_names[place + self._skip]] for place in places]
        keys = {factor.expr for term in terms for factor in term.factors}
        results = {key: self._evaluate(self._factors[key], values) for key in keys}
        for key in (key for key in keys & self._levels.keys() if not self._factors[key].bare):
            if unseen := [level for level in pd.unique(as_table(results[key])) if level not in self._levels[key]]:
                raise BayesCREError(
                    f"{self.terms.labels[self._factors[key].code]} has no level {listing(unseen)} in the fitted rows. "
                    f"Use values that give one of {listing(self._levels[key])}."
                )
        matrix = np.asarray(self._materialise(subset, results, len(values)), float)[:, order]
        self._require_finite(matrix.T, values, places)
        return matrix

    def base_level(self, variable: Variable) -> Any:
        """The level that the dummies of ``C(variable, ...)`` leave out, if they are coded so."""
        for key, state in self._spec.factor_contrasts.items():
            if self._factors[key.expr].declares_factor(variable):
                coding = np.asarray(state.get_coding_matrix(reduced_rank=True))
                return next((level for level, line in zip(state.levels, coding) if not line.any()), None)
        return None

    def _evaluate(self, factor: Expression, values: pd.DataFrame) -> Any:
        """A factor's values in the form that formulaic codes: numbers, categories or a transform's own result."""
        if factor.bare and (labels := self._categories.get(factor.bare)):
            # A category that the data have only in a last period has no dummy, and takes the nearest one's.
            middles = np.convolve(list(labels), [0.5, 0.5])[1:-1]
            codes = np.searchsorted(middles, np.asarray(values[factor.bare.key], float))
            return pd.Series(pd.Categorical.from_codes(codes, pd.Index(labels.values(), dtype=object)))
        result = self._context.evaluate(factor, values, len(values), self._owner)
        if hasattr(result, "__formulaic_metadata__") or isinstance(result, dict) or np.ndim(result) > 1:
            return result
        column = pd.Series(getattr(result, "array", result), copy=False)
        if pd.api.types.is_numeric_dtype(column):
            return column.to_numpy(float, na_value=np.nan)
        if column.isna().any():
            require_finite(
                np.where(column.isna(), np.nan, 0), factor.label, {v.name: values[v.key] for v in factor.variables}
            )
        return column.astype("category").cat.remove_unused_categories()

    def _materialise(self, specification: Any, results: dict[str, Any], length: int) -> Any:
        rows = pd.DataFrame(index=pd.RangeIndex(length))
        try:
            with np.errstate(all="ignore"):
                matrix = specification.get_model_matrix(rows, context=results, output="numpy", na_action="ignore")
            np.asarray(matrix, float)
        except Exception as error:  # contrasts and levels are the user's, and formulaic does not check them
            reason = re.sub(KEY, lambda match: getattr(self._factors.get(match[0]), "label", match[0]), str(error))
            raise BayesCREError(
                f"A term of the formula cannot be coded: {reason.rstrip('.')}. Check its contrasts and levels."
            ) from error
        return matrix

    def _require_finite(self, columns: Iterable[Array], values: pd.DataFrame, places: Sequence[int]) -> None:
        for column, place in zip(columns, places):
            require_finite(column, self.names[place], {v.name: values[v.key] for v in self.uses[place]})


def _is_categorical(result: Any) -> bool:
    if metadata := getattr(result, "__formulaic_metadata__", None):
        return bool(metadata.kind is Factor.Kind.CATEGORICAL) and np.ndim(result) == 1
    return isinstance(result, pd.Series)


def _is_dummy(result: Any) -> bool:
    return type(result) is np.ndarray and result.ndim == 1 and bool(np.isin(result, (0, 1)).all())


def _spans_intercept(result: Any) -> bool:
    return bool(getattr(getattr(result, "__formulaic_metadata__", None), "spans_intercept", False))


def _count_columns(products: Iterable[list[str]], widths: dict[str, int], spanning: set[str]) -> int:
    """Beside the intercept; or a number past the limit. A term brings with it every term in fewer of its factors."""
    pieces: dict[frozenset[str], int] = {frozenset(): 0}
    for product in products:
        optional = [key for key in product if key in spanning]
        whole = math.prod(max(widths[key], 2) if key in spanning else widths[key] for key in product) - bool(optional)
        if (least := max(whole, sum(pieces.values()))) > MAX_COLUMNS:
            return least
        for left_out in (keys for size in range(len(optional) + 1) for keys in itertools.combinations(optional, size)):
            piece = frozenset(product).difference(left_out)
            pieces.setdefault(piece, math.prod(widths[key] - (key in spanning) for key in piece))
    return sum(pieces.values())
