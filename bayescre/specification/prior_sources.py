"""Which of a model's priors lie behind each row of its summary."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array
from bayescre.errors import BayesCREError, listing, require_choice, unknown
from bayescre.specification.parameters.records import Free, Kind
from bayescre.specification.structure import Structure
from bayescre.specification.summary import summary_values


def _anywhere(structure: Structure) -> Array:
    """A point at which no dependence vanishes by symmetry, as some do at the priors' centre."""
    parameters = structure.parameters
    return parameters.start + 0.3 * np.sin(np.arange(1, parameters.size + 1) ** 2) / np.sqrt(parameters.precision)


def _changed_rows(structure: Structure, theta: Array, moved: Array) -> list[str]:
    before, after = summary_values(structure, theta), summary_values(structure, moved)
    return [key for key, x in before.items() if not np.isclose(after[key], x, rtol=1e-12, atol=0)]


def free_behind(structure: Structure, candidates: list[Free]) -> dict[str, list[Free]]:
    """For each row that depends on some of the ``candidates``, those."""
    theta, behind = _anywhere(structure), dict[str, list[Free]]()
    for free in candidates:
        moved = theta.copy()
        moved[free.positions] += np.cos(np.arange(len(free.positions))) * free.prior.width / 3
        for key in _changed_rows(structure, theta, moved):
            behind.setdefault(key, []).append(free)
    return behind


def _declared(structure: Structure) -> list[str]:
    return [*(row.name for row in structure.parameters.reported), *structure.parameters.defaults]


def _priors_behind(structure: Structure, row: str) -> list[str]:
    """The names that take a prior, among the parameters on which a row depends."""
    parameters, theta = structure.parameters, _anywhere(structure)
    others = [
        free for free in parameters.free if free.kind is not Kind.COEFFICIENTS and free.declared in _declared(structure)
    ]
    names = [free.declared for free in free_behind(structure, others).get(row, [])]
    # An ordered outcome's cuts also rest on the intercept, which has no free parameter to itself.
    for own in (own for own in parameters.reported if not own.vector and own.name == "Intercept"):
        moved = parameters.moved(theta[None], {own.key: 1.0})[0]
        before, after = (summary_values(structure, x)[row] for x in (theta, moved))
        names += [own.name] * bool(abs(after - before) > 0.5)
    return list(dict.fromkeys(names))


def _rows_called(structure: Structure, name: object) -> list[str]:
    """With latent groups a name may or may not have a group's number."""
    keys = summary_values(structure, structure.parameters.start)
    return [key for key in keys if name == key or (structure.parameters.groups and name == key.partition(": ")[2])]


def _derived(name: str, sources: list[str]) -> BayesCREError:
    return BayesCREError(
        f"{name!r} takes no prior of its own here, because it is derived from {listing(sources, 15)}. Give the prior "
        f"to {'that' if len(sources) == 1 else 'those'}. Printing the model shows the defaults."
    )


def require_priors_used(structure: Structure) -> None:
    """Every name in ``priors=`` and ``common=`` must be a parameter's, and a row's prior must fall on that row."""
    parameters = structure.parameters
    declared, known = _declared(structure), parameters.printed_priors()
    for name in parameters.chosen:
        if name in parameters.synonyms:  # in a mixture, its row is derived from more than the one parameter
            sources = _priors_behind(structure, _rows_called(structure, name)[0])
            if set(sources) - {parameters.synonyms[name]}:
                raise _derived(name, sources)
        elif name not in known:
            group, _, term = (": ".join(map(str, name)) if isinstance(name, tuple) else str(name)).partition(": ")
            if parameters.groups and group.isdigit():
                raise BayesCREError(
                    f"The prior for {name!r} singles out one latent group, but the groups are numbered only after the "
                    f"fit. Give it to {term!r}, for all of them."
                )
            rows = _rows_called(structure, name)
            if rows and (sources := _priors_behind(structure, rows[0])):
                raise _derived(name, sources)
            raise unknown("parameter that takes a prior called", name, known)
    for name in parameters.common:
        require_choice("parameter that can be common called", name, declared)
