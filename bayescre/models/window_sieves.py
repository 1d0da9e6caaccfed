"""A TensorSieve in the window models: the formulas that it needs, and its arguments."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayescre.arrays import Array, upper_root
from bayescre.design.design import CONSTANT, Design, Part
from bayescre.design.formulas import GIVEN, OUTCOME, PROXY, Request
from bayescre.design.parsing.terms import written_terms
from bayescre.models.proxies import first_weights, has_lagged_outcome, lagged, was_positive
from bayescre.specification.effects import Effect
from bayescre.specification.equations.proxy import MEAN
from bayescre.specification.equations.sieve_proxy import SieveProxy
from bayescre.specification.families import Family, Hurdle
from bayescre.specification.heterogeneity import TensorSieve
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters

INDEX, _LAGGED_INDEX, _STATE = "sieve's index", "sieve's lagged index", "sieve's lagged outcome"


def sieve_requests(formula: str, family: Family, terms: Sequence[Sequence[str]], required: bool) -> list[Request]:
    """For an index of the given ``terms``."""
    outcome = written_terms(formula)[0]
    state = [f"np.log1p(lag({outcome}))" if isinstance(family, Hurdle) else f"lag({outcome})"]
    state += [] if family.binary else [was_positive(outcome, family)]
    formulas = {
        INDEX: [":".join(term) for term in terms],
        _LAGGED_INDEX: [":".join(term) for term in lagged(terms)],
        _STATE: state * has_lagged_outcome(formula),
    }
    return [
        Request(role, f"~ {' + '.join(['1', *own])}", "unit", required and role != _STATE)
        for role, own in formulas.items()
    ]


def _centred(part: Part, j: int) -> Predictor:
    return Predictor.fixed(1.0, part.columns[j]) + Predictor.fixed(-part.means[j])


def _sd(part: Part, j: int) -> float:
    return float(np.linalg.norm(part.root[1:, j]))


def _index(part: Part, weights: Sequence[Predictor]) -> Predictor:
    return Predictor.total(_centred(part, j + 1).scaled_by(weight) for j, weight in enumerate(weights))


def sieve_shape(
    sieve: TensorSieve, parameters: Parameters, family: Family, now: Predictor, before: Predictor
) -> tuple[Predictor, ...]:
    """The unobservable's, given the index in each period."""
    part = parameters.design.parts[_STATE]
    state = _centred(part, 1) * (1 / _sd(part, 1)) if len(part.names) > 1 else Predictor()
    at_zero = Predictor.fixed(1.0) + Predictor.fixed(-1.0, part.columns[2]) if len(part.names) > 2 else None
    return sieve.unobservable_shape(parameters, [now, before, state], family.binary, at_zero)


def outcome_indices(design: Design, index: Predictor, scale: float) -> list[Predictor]:
    """Hu and Shiu's x'b in this period and the last, centred and over ``scale``. The outcome's ``index`` has b."""
    outcome, columns = design.parts[OUTCOME], {column: Predictor() for column in design.parts[OUTCOME].columns}
    for (column, parameter), weight in index.terms.items():
        if column in columns:
            columns[column] += Predictor({(CONSTANT, parameter): weight / scale})
    by_name = {_bare(name): columns[column] for name, column in zip(outcome.names, outcome.columns)}
    parts = design.parts[INDEX], design.parts[_LAGGED_INDEX]
    return [_index(part, [by_name.get(_bare(name), Predictor()) for name in part.names[1:]]) for part in parts]


def _bare(name: str) -> str:
    """What a column's name shares with that of its lag."""
    return re.sub(r"\blag\(|[()` ]", "", name)


def with_sieves(
    sieve: TensorSieve, parameters: Parameters, family: Family, effect: Effect, log_error: Predictor, change: Array,
    assumed: Mapping[str, tuple[str, float]],
) -> tuple[Effect, SieveProxy]:  # fmt: skip
    """ThreePeriod's two sieves. The proxy is an index of the PROXY terms, of which the first has a weight of 1."""
    design = parameters.design
    changes, part, weights = design.parts[PROXY], design.parts[INDEX], [Predictor.fixed(1.0)]
    for j, name in enumerate(part.names[2:], 2):
        prior = Prior("Normal", sigma=PRIOR_WIDTH * change.std() / _sd(changes, j))
        weights.append(parameters.scalar(f"index: {name}", prior))
    spread = float(np.linalg.norm(part.root[1:, 1:] @ first_weights(design)))
    now, before = (_index(design.parts[role], weights) * (1 / spread) for role in (INDEX, _LAGGED_INDEX))
    shape = sieve_shape(sieve, parameters, family, now, before)
    residual = Predictor.total(Predictor.fixed(1.0, x).scaled_by(w) for x, w in zip(changes.columns[1:], weights))
    surprise, roots = _surprise(design, weights)
    of_u = Predictor.fixed(-change.mean() / change.std()), Predictor.fixed(1 / change.std())
    inputs = (now, *of_u, surprise, *sieve.error_coefficients(parameters), *roots)
    width = max(len(shape), len(inputs))  # the kernels give both densities the same number of inputs
    shape, inputs = ((*own, *[Predictor()] * (width - len(own))) for own in (shape, inputs))
    proxy = SieveProxy([residual, log_error, *inputs], prefix="proxy: ", level=MEAN, assumed=assumed, sieve=sieve)
    return replace(effect, shape=shape), proxy


def _surprise(design: Design, weights: Sequence[Predictor]) -> tuple[Predictor, list[Predictor]]:
    """The residual of the index's change on u's terms, and the roots of its variance, in the first term's sds."""
    if len(weights) == 1:
        return Predictor(), [Predictor.fixed(1.0)]
    changes, given = design.parts[PROXY], design.parts[GIVEN]
    shares = np.sqrt(design.weights / design.weights.sum())[:, None]
    y, z = design.matrix(changes)[:, 1:] * shares, design.matrix(given) * shares
    slopes = np.linalg.lstsq(z, y)[0]
    root = upper_root(y - z @ slopes)
    residuals = (
        Predictor.total([Predictor.fixed(1.0, column), *map(Predictor.fixed, -own, given.columns)])
        for column, own in zip(changes.columns[1:], slopes.T)
    )
    surprise = Predictor.total(map(Predictor.scaled_by, residuals, weights)) * (1 / root[0, 0])
    return surprise, [Predictor.total(map(Predictor.__mul__, weights, line / root[0, 0])) for line in root]
