"""Expected outcomes in packed rows, with the unit effect integrated out by the kernel."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescre.arrays import Array
from bayescre.autodiff import Tape
from bayescre.integration.kernels.average import average
from bayescre.integration.kernels.batch import PLAN
from bayescre.integration.kernels.densities import density_plan
from bayescre.integration.kernels.interface import Context
from bayescre.integration.kernels.interpreter import program
from bayescre.integration.layout import layout_of
from bayescre.specification.families.base import POSITIVE, STEADY_STATE
from bayescre.specification.structure import Structure


class Average:
    """``plan`` has the data's fields. Each packed row holds two scenarios' columns, and gets two results."""

    def __init__(self, structure: Structure, quantity: int, only: int = -1, **plan: Any) -> None:
        family, tape = structure.family, Tape(1 + layout_of(structure)["predictors"])
        c, *values = tape.inputs[: 1 + len(structure.form.predictors)]
        value = family.quantity(quantity, values, c, (0.0, 1.0))
        code, registers = program(
            tape, [tape.symbol(x) for x in (value, family.bend(values, quantity == POSITIVE))], [[c]]
        )
        density = density_plan(structure.heterogeneity, *["limited"] * family.skewed)
        fields = layout_of(structure) | density | plan | {"longest": 2 * plan["longest"]}
        self._context = Context(
            PLAN, **fields, family=code, spare=registers, steady=quantity == STEADY_STATE, only=only
        )

    def __call__(self, theta: Array, results: Array) -> None:
        theta = np.ascontiguousarray(theta, float)
        if average(theta.ctypes.data, results.ctypes.data, self._context.address):
            raise MemoryError
