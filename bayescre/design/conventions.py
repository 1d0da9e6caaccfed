"""The choices that are made in reading formulas and a table, beyond those that a model's arguments state."""

from __future__ import annotations

from contextvars import ContextVar
from dataclasses import dataclass

from bayescre.design.parsing.evaluation import Context
from bayescre.design.parsing.expressions import Parser


@dataclass(frozen=True)
class Conventions:
    """Every new model has the defaults. Loading a fit may set others while it builds the model again.

    Attributes
    ----------
    parser, context
        What turns a formula's text into expressions, and what evaluates them.
    merge_spellings
        Labels that differ only in spacing or Unicode form are one label.
    forgive_rounding
        An outcome within rounding of a limit is censored, and unit means that differ only by rounding are equal.
    outcome_labels
        A term sees the outcome's own values and labels, and not the numbers that code them.
    continuous_time
        AR(1) errors decay over the exact time between rows, and not over a whole number of steps.
    adjust_for_attendance
        A Mundlak mean that only records which periods a unit was seen in is left out or centred.
    distinct_names
        Columns with one name but other values are kept apart, and a column may not have a parameter's name.
    """

    parser: type[Parser] = Parser
    context: type[Context] = Context
    merge_spellings: bool = True
    forgive_rounding: bool = True
    outcome_labels: bool = True
    continuous_time: bool = True
    adjust_for_attendance: bool = True
    distinct_names: bool = True


CONVENTIONS = ContextVar("conventions", default=Conventions())  # noqa: B039  (it is frozen)
