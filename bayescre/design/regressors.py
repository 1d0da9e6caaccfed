"""Collecting the columns of each formula, with its Mundlak, Chamberlain and initial terms, at full rank."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayescre.arrays import Array, upper_root
from bayescre.data.size_limits import MAX_COLUMNS, require_room
from bayescre.design.attendance import Attendance
from bayescre.design.collinearity import find_dependent, row_chunks, triangular_root
from bayescre.design.design import CONSTANT, Candidate, Column, Part, Placement, Summary, regressor_means
from bayescre.design.empty_cells import empty_cells
from bayescre.design.formulas import OUTCOME, SLOPES, Formulas
from bayescre.design.parsing.expressions import Variable
from bayescre.design.parsing.model_matrix import Block
from bayescre.design.parsing.terms import Terms
from bayescre.design.sample import Sample
from bayescre.errors import BayesCREError, DataWarning, count, listing, warn


class Assembly:
    """Builds each formula's Part in turn, and stores once any column that several of them share."""

    def __init__(self, formulas: Formulas, sample: Sample, values: pd.DataFrame, categories: dict[float, Any]) -> None:
        self._formulas, self._sample, self._values, self._categories = formulas, sample, values, categories
        self._intercept = Candidate("Intercept", np.ones(len(sample.lengths)), True)
        self._stored: dict[bool, list[Candidate]] = {False: [], True: [self._intercept]}  # by ``per_unit``
        self.placements: list[Placement] = []
        self.products: list[tuple[int, int, int]] = []
        self.summaries: list[Summary] = []
        self.scheduled: set[str] = set()
        self.remarks: list[str] = []
        self.notes: list[str] = []
        self._effect_terms: list[Candidate] = []

    @property
    def unit_names(self) -> list[str]:
        return [candidate.name for candidate in self._stored[True]]

    def matrices(self) -> tuple[Array, Array]:
        rows, units = ([candidate.values for candidate in self._stored[level]] for level in (False, True))
        return np.array(rows, float).reshape(-1, len(self._values)).T, np.column_stack(units)  # rows by column

    def given(self, name: str | None) -> Column | None:
        if name is None:
            return None
        return self._store(Candidate(f"given {name}", self._values[Variable(name).key].to_numpy(float), False))

    def part(self, role: str) -> Part:
        """A formula's own columns and those that its kind adds, without any that the earlier ones span."""
        terms, kind = self._formulas.terms[role], self._formulas.kinds[role]
        candidates = self._columns(terms, kind.startswith("unit"), role not in self._formulas.optional)
        if kind == "unit and initial":
            written = {candidate.name for candidate in candidates}
            candidates += [term for term in self._initial_conditions(OUTCOME, []) if term.name not in written]
        if kind == "unit and correlated":
            candidates = [replace(c, name=f"first period's {c.name}", label=c.name) for c in candidates]
            written = {str(candidate.label) for candidate in candidates}
            candidates += [term for term in self._effect_terms if term.name not in written]
        if kind == "index":
            varying = self._varying(candidates)
            correlated = [replace(term, correlated=True) for term in self._correlated_terms(terms, candidates, varying)]
            self._effect_terms = self._initial_conditions(role, varying) + correlated
            candidates += self._effect_terms
        if role == OUTCOME and SLOPES in self._formulas.terms:
            candidates += self._slope_terms(candidates)
        intercept = terms.intercept or kind != "index"
        candidates = [self._intercept, *candidates]
        if len(candidates) > MAX_COLUMNS:
            self._require_few_columns(candidates)
        root = triangular_root(self._chunks(candidates, over_units=kind.startswith("unit")))
        dependent = find_dependent(root, intercept)
        constant = [j for j, others in dependent.items() if others in ([], [0]) and not candidates[j].required]
        if constant:
            self.notes.append(
                f"Left out, being the same for all units: {', '.join(candidates[j].name for j in constant)}."
            )
        for position in (j for j in dependent if j not in constant):
            self._report_collinear(candidates[position], [candidates[other] for other in dependent[position]])
        kept = [j for j in range(0 if intercept else 1, len(candidates)) if j not in dependent]
        require_room(0, len(kept), "The model")
        names = [candidates[j].label or candidates[j].name for j in kept]
        columns = [self._store(candidates[j]) if j else CONSTANT for j in kept]
        kept_root, means = upper_root(root[:, kept]) if kept else np.empty((0, 0)), root[0, kept] * root[0, 0]
        return Part(names, columns, kept_root, means, [candidates[j].name for j in kept if candidates[j].correlated])

    def _require_few_columns(self, candidates: list[Candidate]) -> None:
        """Some may yet be left out as collinear, but no more than are in a sample of the rows."""
        if len(candidates) > 3 * MAX_COLUMNS:
            require_room(0, len(candidates), "The model")
        rows = np.random.default_rng(0).permutation(len(self._values))[: 2 * MAX_COLUMNS]
        units = self._sample.unit_of_row[rows]
        some = np.column_stack([c.values[units if c.per_unit else rows] for c in candidates])
        root = linalg.qr(some / np.maximum(np.linalg.norm(some, axis=0), 1e-300), mode="r", pivoting=True)[0]
        require_room(0, np.sum(np.abs(np.diag(root)) > 1e-5) - 1, "The model")

    def _columns(self, terms: Terms, per_unit: bool, required: bool = False, wrap: str = "{}") -> list[Candidate]:
        """The columns that some terms make, by row or by unit. ``wrap`` formats their names."""
        if not terms.products:
            return []
        values = self._values
        if per_unit:
            remedy = "Use mean({0}) or first({0}) in a unit-level formula."
            values = self._sample.unit_table(values, terms.variables, remedy)
        categories = {v: self._categories for v in terms.variables if self._formulas.is_category(v)}
        block = Block(terms, self._formulas.context, categories)
        built = block.learn(values)
        lost = empty_cells(block, built) if required else []
        if lost:
            self.remarks.append(
                f"Left out, because cells of an interaction hold no rows: {count(len(lost), 'column')}, "
                f"{listing((block.names[j] for j in lost), 3)}. Effects and predictions take them to be zero."
            )
        placement = Placement(block, {}, per_unit, [j for j in lost if not built[j].any()])
        self.placements.append(placement)
        used = {variable for uses in block.uses for variable in uses}
        for variable in terms.variables:
            if required and variable not in used:
                raise BayesCREError(
                    f"{variable.name!r} has one level in the rows used, so it has no effect. Leave it out."
                )
        return [
            Candidate(wrap.format(name), built[j], per_unit, required, (placement, j), uses=tuple(block.uses[j]))
            for j, name in enumerate(block.names)
            if j not in lost
        ]

    def _exogenous(self, regressors: list[Candidate]) -> list[Candidate]:
        return [c for c in regressors if not any(map(self._formulas.is_lagged_outcome, c.uses))]

    def _varying(self, regressors: list[Candidate]) -> list[Candidate]:
        return [c for c in self._exogenous(regressors) if self._sample.varies_within(c.values).any()]

    def _initial_conditions(self, role: str, varying: list[Candidate]) -> list[Candidate]:
        """The first outcomes, and the first values of the regressors that vary within units."""
        outcomes, regressors = self._formulas.initial[role]
        changing = {variable.source for candidate in varying for variable in candidate.uses}
        regressors = regressors.where(lambda used: any(variable.source in changing for variable in used))
        return [c for terms in (outcomes, regressors) for c in self._columns(terms, per_unit=True, wrap="first({})")]

    def _slope_terms(self, candidates: list[Candidate]) -> list[Candidate]:
        """The products that make the mean of a random slope linear in the unit terms."""
        names = [candidate.name for candidate in self._columns(self._formulas.terms[SLOPES], per_unit=False)]
        if not names:
            raise BayesCREError("slopes= gives no column. Name a regressor, as in slopes='~ x', or leave it out.")
        terms = [
            term for term in candidates if term.per_unit and np.ptp(term.values) > 1e-12 * np.abs(term.values).max()
        ]
        products = []
        for name in names:
            regressor = next((c for c in candidates if c.name == name and not c.per_unit), None)
            if regressor is None or not self._sample.varies_within(regressor.values).any():
                raise BayesCREError(
                    f"{name!r} can have a random slope only if it is in the formula and changes within units."
                )
            for term in terms:
                label, values = f"{name}:{term.name}", regressor.values * term.values[self._sample.unit_of_row]
                products.append(Candidate(label, values, False, correlated=term.correlated, factors=(regressor, term)))
        return products

    def _correlated_terms(self, terms: Terms, regressors: list[Candidate], varying: list[Candidate]) -> list[Candidate]:
        """The terms in the effect's mean: the user's own, Chamberlain's for each period, or Mundlak's unit means."""
        formulas, changing = self._formulas, {candidate.name for candidate in varying}
        fixed = [c for c in self._exogenous(regressors) if c.name not in changing]
        attendance = Attendance(formulas, self._sample, self._values, fixed, varying)
        self.scheduled |= attendance.schedules.keys()
        if formulas.correlated is not None:
            return self._columns(formulas.correlated, per_unit=True)
        if formulas.specification.correlated is None:
            return []
        if names := [c.name for c in fixed if not all(v.summary for v in c.uses)]:
            self.notes.append(
                f"Constant within units, so given no mean, and not purged of the unit effect: {', '.join(names)}."
            )
        if formulas.specification.correlated == "chamberlain":
            return [term for c in varying if not self._only_time(c) for term in self._chamberlain_terms(c)]
        written = {candidate.name for candidate in regressors}
        means = {c.name: self._mundlak_mean(c) for c in varying if f"mean({c.name})" not in written}
        if not (formulas.specification.conventions.adjust_for_attendance and attendance.uneven()):
            return list(means.values())
        if groups := self._group_terms(terms, attendance):
            attendance = Attendance(formulas, self._sample, self._values, fixed + groups, varying)
        on_schedule = all(c.name in attendance.schedules and attendance.schedules[c.name].exact for c in varying)
        if on_schedule and not (formulas.depth and self._sample.has_late_entrants):
            self.remarks.append(
                "No unit means are added: the regressors change only with the period, so their means would only "
                "record which periods a unit was seen in."
            )
            return groups
        if formulas.hazard and formulas.specification.dropout_loading != 0:
            self.remarks.append(
                f"No unit means are added for {listing(attendance.schedules, 3)}: they would only record when a unit "
                "left, which the dropout equation explains."
            )
            return groups + [mean for name, mean in means.items() if name not in attendance.schedules]
        return groups + self._from_full_attendance(means, attendance)

    def _only_time(self, regressor: Candidate) -> bool:
        return all(map(self._formulas.is_time, regressor.uses))

    def _mundlak_mean(self, regressor: Candidate) -> Candidate:
        means = regressor_means(self._formulas, self._sample, self._values, regressor.values, regressor.origin)
        means = self._sample.without_noise(means, regressor.values)
        purges = None if self._only_time(regressor) else regressor.name
        return Candidate(f"mean({regressor.name})", means, True, purges=purges, summarises=(regressor, None))

    def _group_terms(self, terms: Terms, attendance: Attendance) -> list[Candidate]:
        """The mean of ``treated:post`` also records ``treated``. This is that part, where the formula lacks it."""
        written, products = {frozenset(product) for product in terms.products}, {}
        for product in terms.products:
            kinds = [{attendance.kind(variable) for variable in factor.variables} for factor in product]
            own = tuple(factor for factor, kind in zip(product, kinds) if kind == {"unit"})
            if own and all(kind in ({"unit"}, {"period"}) for kind in kinds) and frozenset(own) not in written:
                products[frozenset(own)] = own
        return self._columns(Terms(tuple(products.values()), terms.labels), per_unit=True, wrap="mean({})")

    def _from_full_attendance(self, means: dict[str, Candidate], attendance: Attendance) -> list[Candidate]:
        """Measured from zero, these means would make the intercept and ``arm`` those of a unit that is never seen."""
        measured = {}
        for name in (name for name in attendance.uneven() if name in means):
            mean, coefficients = means[name], attendance.schedules[name].coefficients.tolist()
            baseline = tuple((c, x) for c, x in zip([self._intercept, *attendance.unit_level], coefficients) if x)
            levels = (x * (c.values if c.per_unit else c.values[self._sample.starts[:-1]]) for c, x in baseline)
            measured[name] = replace(mean, values=mean.values - sum(levels), baseline=baseline)
        if measured:
            self.notes.append(
                f"{listing((mean.name for mean in measured.values()), 3)} record which periods a unit was seen in. "
                "They are measured from their values at full attendance."
            )
        return list((means | measured).values())

    def _chamberlain_terms(self, regressor: Candidate) -> list[Candidate]:
        """Chamberlain's terms: the regressor's value in each period, which needs a balanced panel."""
        sample, index = self._sample, self._sample.index
        ticks, first_rows = np.unique(index.ticks[sample.rows], return_index=True)
        short = np.flatnonzero(sample.lengths < len(first_rows))
        if len(short):
            raise BayesCREError(
                f"correlated='chamberlain' needs every unit in all {len(first_rows)} periods, but that fails for "
                f"{count(len(short), 'unit')}, such as {index.unit} {listing(sample.ids[short], 3)}. Use "
                "correlated='mundlak', or keep the balanced units."
            )
        periods = sample.periods.iloc[first_rows]
        by_period = regressor.values.reshape(len(sample.lengths), -1)
        return [
            Candidate(f"{regressor.name}[{period}]", by_period[:, t], True, summarises=(regressor, int(ticks[t])))
            for t, period in enumerate(periods)
        ]

    def _chunks(self, candidates: list[Candidate], over_units: bool) -> Iterator[Array]:
        units = np.arange(len(self._sample.lengths)) if over_units else self._sample.unit_of_row
        for rows in row_chunks(len(units)):
            yield np.column_stack([c.values[units[rows] if c.per_unit else rows] for c in candidates])

    def _report_collinear(self, candidate: Candidate, others: list[Candidate]) -> None:
        """Say that ``others`` span a column: by an error if it is required, and else by a note."""
        varied = [other.name for other in others if other.name != "Intercept"]
        reason = f"is collinear with {listing(varied, 12)}" if varied else "is the same in all rows used"
        if candidate.required:
            raise BayesCREError(
                f"The term {candidate.name!r} {reason}, so its coefficient is not identified. Remove it or one of "
                "the terms it repeats."
            )
        if candidate.name.startswith("cr(") and not candidate.purges:  # a default spline spans its own straight line
            return
        note = f"{candidate.name} is left out: it {reason}."
        # A mean that other unit-level terms span is still in the model, through them.
        if candidate.purges and any(not o.per_unit and self._sample.varies_within(o.values).any() for o in others):
            note += f" So the coefficient of {candidate.purges} is not purged of the unit effect."
            warn(note, DataWarning)
        self.notes.append(note)

    def _same_column(self, one: Candidate, other: Candidate) -> bool:
        """A user's column may be called "Intercept" or "mean(x)", and be another."""
        by_name = not self._formulas.specification.conventions.distinct_names
        if by_name or one.name != other.name or one.values is other.values:
            return one.name == other.name
        return np.allclose(one.values, other.values, rtol=0, atol=1e-9 * np.abs(one.values).max())

    def _store(self, candidate: Candidate) -> Column:
        """The column's place in the design, with a record of how to build it again from other values."""
        stored = self._stored[candidate.per_unit]
        position = next((j for j, other in enumerate(stored) if self._same_column(other, candidate)), len(stored))
        if position == len(stored):
            stored.append(candidate)
        column = Column(candidate.per_unit, position)
        if candidate.factors:
            regressor, term = candidate.factors
            self.products.append((position, self._store(regressor).position, self._store(term).position))
        if candidate.summarises:
            regressor, tick = candidate.summarises
            baseline = {self._store(own): coefficient for own, coefficient in candidate.baseline}
            self.summaries.append(Summary(position, self._store(regressor).position, tick, baseline))
        if candidate.origin:
            placement, source = candidate.origin
            placement.targets[source] = column
        return column
