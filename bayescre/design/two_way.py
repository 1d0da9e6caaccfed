"""The columns of Wooldridge's extended two-way model: cohorts, periods and cells, each also times the covariates."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescre.arrays import Array, upper_root
from bayescre.data.size_limits import require_room
from bayescre.design.adoption import Adoption
from bayescre.design.cells import CELL, NEVER, Cells, CellTerm, label_text
from bayescre.design.collinearity import find_dependent
from bayescre.design.design import CONSTANT, Column, Design, Part
from bayescre.design.formulas import OUTCOME
from bayescre.errors import BayesCREError, DataWarning, count, listing, warn_of


def with_cells(design: Design, adoption: Adoption) -> Design:
    """``design`` holds the covariates, in the rows that can be compared."""
    own = design.parts[OUTCOME]
    if own.columns[:1] != [CONSTANT]:
        raise BayesCREError("The model needs its intercept. Leave '0 +' or '- 1' out of the formula.")
    cells, codes = _cells(design, adoption)
    interacted = [j for j, name in enumerate(own.names) if j and name not in own.correlated]
    groups = [*_dummies(design, cells), *_effects(design, cells)]
    require_room(design.n_obs, len(groups) * (1 + len(interacted)), "With a term for each cohort and period, the model")
    x = np.array([design.column(column) for column in own.columns])
    roots = _cell_roots(x, codes, len(cells.event))
    weights = np.maximum(np.bincount(codes, design.row_weights, len(cells.event)), 1e-300)
    means = {j: np.bincount(codes, design.row_weights * x[j], len(weights)) / weights for j in interacted}
    mains = [CellTerm(name, np.ones(len(weights)), j) for j, name in enumerate(own.names)]
    products = [
        CellTerm(f"{term.name}:{own.names[j]}", term.by_cell, j, term.effect * means[j].dot(term.by_cell), term.effect)
        for term in groups
        for j in interacted
    ]
    required = [mains[0], *groups, *(mains[j] for j in interacted)]
    optional = [*products, *(term for term in mains if term.name in own.correlated)]
    terms, lost = _identified(cells, roots, required, optional)
    pooled = []
    if design.formulas.specification.pooled_cells:
        pooled = [term.name for term in groups if term.effect and term.by_cell @ cells.treated]
        terms += _line(design, cells)
    design = _with_columns(design, cells, codes, terms, x, roots, pooled)
    remarks = [*_sample_remarks(design, adoption), *_describe_lost(lost)]
    return replace(design, remarks=[*design.remarks, *remarks], notes=[*remarks, *design.notes])


def _cells(design: Design, adoption: Adoption) -> tuple[Cells, Array]:
    """With each row's cell."""
    rows, scale = design.sample.rows, adoption.index.periods
    (cohort_of, starts), (period_of, periods) = (
        pd.factorize(x[rows], sort=True) for x in (adoption.cohorts, adoption.periods)
    )
    codes, ticks = cohort_of * len(periods) + period_of, np.append(adoption.ticks, np.nan)
    event = (ticks[periods] - ticks[starts, None]) / (scale.step if scale else 1)
    present = (np.bincount(codes, minlength=event.size) > 0).reshape(event.shape)
    estimated = present & (event >= 0)
    if design.formulas.specification.control == NEVER:
        for own, before in zip(estimated[:-1], present & (event < 0)):
            own[np.flatnonzero(before)[:-1]] = True  # the last is the reference
    cohorts = pd.Index([*adoption.labels, NEVER], dtype=object, tupleize_cols=False)[starts]
    labels, covariates = adoption.labels[periods], design.parts[OUTCOME].columns
    return Cells(cohorts, labels, event.ravel(), present.ravel(), estimated.ravel(), covariates, {}), codes


def _dummies(design: Design, cells: Cells) -> Iterator[CellTerm]:
    """For each cohort but the last, and each period but the first."""
    cohorts, periods = np.divmod(np.arange(len(cells.event)), len(cells.periods))
    for g, label in enumerate(cells.cohorts[:-1]):
        yield CellTerm(f"cohort[{label_text(label)}]", 1.0 * (cohorts == g))
    for t, label in enumerate(cells.periods[1:], 1):
        yield CellTerm(f"{design.sample.index.time}[{label_text(label)}]", 1.0 * (periods == t))


def _effects(design: Design, cells: Cells) -> Iterator[CellTerm]:
    for cell in np.flatnonzero(cells.estimated):
        g, t = divmod(cell, len(cells.periods))
        stem = design.formulas.specification.treatment if cells.treated[cell] else "before"
        name = f"{stem}[{label_text(cells.cohorts[g])}, {label_text(cells.periods[t])}]"
        yield CellTerm(name, 1.0 * (np.arange(len(cells.event)) == cell), effect=True)


def _line(design: Design, cells: Cells) -> list[CellTerm]:
    name, events = design.formulas.specification.treatment, np.where(cells.treated, cells.event, 0.0)
    if cells.treated.sum() < 3:
        raise BayesCREError(
            f"There is nothing to pool in {count(cells.treated.sum(), 'treated cell')}. Leave pooling out."
        )
    line = [CellTerm(str(name), 1.0 * cells.treated, effect=True), CellTerm(f"{name}:event", events, effect=True)]
    return line if np.ptp(events[cells.treated]) else line[:1]


def _cell_roots(x: Array, codes: Array, cells: int) -> Array:
    """For each cell, an R with R'R = the products of the covariates ``x`` in its rows, over the number of all rows."""
    roots, order = np.zeros((cells, len(x), len(x))), np.argsort(codes.astype(np.min_scalar_type(cells)), kind="stable")
    for root, rows in zip(roots, np.split(order, np.cumsum(np.bincount(codes, minlength=cells))[:-1])):
        root[: len(rows)] = upper_root(x[:, rows].T)
    return roots / np.sqrt(len(codes))


def _root(cells: Cells, roots: Array, terms: Sequence[CellTerm], among: Array) -> Array:
    """The square triangular root of the terms' products, ``among`` some cells."""
    lines = np.concatenate(roots[among] @ cells.loadings(terms)[among])
    return upper_root(np.vstack([lines, np.zeros((max(len(terms) - len(lines), 0), len(terms)))]))


def _identified(
    cells: Cells, roots: Array, required: list[CellTerm], optional: list[CellTerm]
) -> tuple[list[CellTerm], list[str]]:
    """The terms to keep, and the names of the rest.

    The outcome without the policy must be identified by the untreated cells alone. Each other cell then has its own.
    """
    lost, untreated = set[str](), [term for term in (*required, *optional) if not term.effect]
    for j, others in find_dependent(_root(cells, roots, untreated, cells.present & ~cells.estimated), True).items():
        if j < sum(not term.effect for term in required):
            raise _unidentified(untreated[j], [untreated[other].name for other in others])
        lost.add(untreated[j].name)
    slopes = {(int(term.by_cell.argmax()), term.covariate): term.name for term in optional if term.effect}
    for cell in {cell for cell, _ in slopes}:
        own = [0, *(j for other, j in slopes if other == cell)]
        lost |= {slopes[cell, own[j]] for j in find_dependent(roots[cell][:, own], True)}
    kept = [term for term in (*required, *optional) if term.name not in lost]
    return sorted(kept, key=lambda term: term.effect), [term.name for term in optional if term.name in lost]


def _unidentified(term: CellTerm, others: list[str]) -> BayesCREError:
    if term.covariate:
        return BayesCREError(
            f"In the untreated rows the covariate {term.name!r} is collinear with {listing(others)}, so it cannot be "
            "told from the cohorts and periods, or from the policy. Leave it out."
        )
    return BayesCREError(
        f"The untreated rows fall into groups that share no cohort and no period, so {term.name!r} is not identified. "
        "Fit each span of periods apart."
    )


def _describe_lost(names: list[str]) -> list[str]:
    text = (
        f"Left out, because too few units differ in the covariate there: {count(len(names), 'interaction')}, "
        f"{listing(names, 3)}. They are taken to be zero."
    )
    return [text] * bool(names)


def _with_columns(
    design: Design, cells: Cells, codes: Array, terms: list[CellTerm], x: Array, roots: Array, pooled: list[str]
) -> Design:
    """The covariates keep their places. A cohort's dummy is held once a unit, as a term in its effect.

    The ``pooled`` terms get columns, but stay out of the part whose coefficients are free.
    """
    own, firsts = design.parts[OUTCOME], codes[design.sample.starts[:-1]]
    columns: dict[Column, CellTerm] = {}
    added: dict[bool, list[CellTerm]] = {False: [], True: []}  # by ``per_unit``
    for term in terms:
        if term.by_cell.all():
            columns[own.columns[term.covariate]] = term
            continue
        per_unit = not term.covariate and not np.ptp(term.by_cell.reshape(len(cells.cohorts), -1), axis=1).any()
        columns[Column(per_unit, (design.units if per_unit else design.rows).shape[1] + len(added[per_unit]))] = term
        added[per_unit].append(term)
    if len({term.name for term in terms}) < len(terms):
        raise BayesCREError("Two of the model's terms have one name. Rename any column called 'cohort' or 'before'.")
    rows = np.empty((design.n_obs, design.rows.shape[1] + len(added[False])), order="F")
    rows[:, : design.rows.shape[1]] = design.rows
    for column, term in zip(rows.T[design.rows.shape[1] :], added[False]):
        column[:] = term.column(codes, x[term.covariate])
    units = np.column_stack([design.units, *(term.by_cell[firsts] for term in added[True])])
    free = {column: term for column, term in columns.items() if term.name not in pooled}
    root, names = _root(cells, roots, list(free.values()), cells.present), [term.name for term in free.values()]
    part = Part(names, list(free), root, root[0] * root[0, 0], [name for name in names if name in own.correlated])
    return replace(
        design, rows=rows, units=units, unit_names=[*design.unit_names, *(term.name for term in added[True])],
        parts=design.parts | {OUTCOME: part}, values=design.values.assign(**{CELL: codes}),
        cells=replace(cells, terms=columns),
    )  # fmt: skip


def _sample_remarks(design: Design, adoption: Adoption) -> list[str]:
    cells, sample, remarks = design.cells, design.sample, []
    assert cells is not None
    if cells.cohorts[-1] != NEVER and not cells.treated.reshape(len(cells.cohorts), -1)[-1].any():
        remarks.append(
            f"No unit is never treated. The cohort of {label_text(cells.cohorts[-1])} serves as a control until then, "
            "and its own effect is not estimated."
        )
    if len(lone := cells.cohorts[np.bincount(design.cohorts, design.frequencies) == 1]):
        remedy = "the errors take them to vary as those of the other units do"
        if design.formulas.specification.pooled_cells:
            remedy = "its errors rest on the spread of the other cohorts"
        remarks.append(
            f"{count(len(lone), 'cohort')} of one unit: {listing(map(label_text, lone))}. A unit alone cannot show "
            f"how much its own outcomes vary, so {remedy}."
        )
    doubts = []
    if len(uncertain := np.intersect1d(adoption.uncertain(), sample.owners)):
        doubts.append(
            f"The period before the first treated one is missing in {count(len(uncertain), 'unit')}, such as "
            f"{sample.index.unit} {listing(sample.index.ids[uncertain], 3)}. Each is taken to adopt when it is first "
            "seen treated. If you know better, add the missing rows with their treatment and no outcome."
        )
    return remarks + warn_of(doubts, DataWarning)
