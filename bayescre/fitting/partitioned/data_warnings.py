"""The warnings about a partitioned panel's data, each given once."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from bayescre.design.sample import Loss, Sample, describe_losses
from bayescre.errors import BayesCREWarning, DataWarning, warn, warn_of
from bayescre.fitting.partitioned.shares import Share
from bayescre.fitting.partitioned.workers import OnWorkers


def warn_of_data(pilot: Sample, warnings: list[BayesCREWarning], shares: OnWorkers[Share]) -> None:
    """The rows lost from the whole panel, the pilot's other ``warnings``, and any that only a partition gave."""
    warn_of(describe_losses(*_all_losses(pilot, shares)), DataWarning)
    warnings = _apart_from_losses(pilot, warnings)
    for warning in warnings:
        warn(str(warning), type(warning))
    warn_once(shares.total(lambda share: _apart_from_losses(share.design.sample, share.warnings)), given=warnings)


def warn_once(warnings: Iterable[BayesCREWarning], given: Iterable[BayesCREWarning] = ()) -> None:
    """Give the partitions' warnings. Those that differ only in their numbers count as one."""
    seen = set(map(_wording, given))
    for warning in warnings:
        if (wording := _wording(warning)) not in seen:
            seen.add(wording)
            counted = re.search(r"\d (fitted )?(row|unit)", str(warning))
            warn(str(warning) + " The count is for one partition with the pilot." * bool(counted), type(warning))


def _wording(warning: BayesCREWarning) -> str:
    return re.sub(r"-?\d[\d,.e+-]*| (fitted )?(row|unit)s?", "", str(warning))


def _apart_from_losses(sample: Sample, warnings: list[BayesCREWarning]) -> list[BayesCREWarning]:
    of_losses = describe_losses(sample.losses, len(sample.index.frame))
    return [warning for warning in warnings if str(warning) not in of_losses]


def _all_losses(pilot: Sample, shares: OnWorkers[Share]) -> tuple[list[Loss], int]:
    """The whole panel's losses, and its number of rows. Each share holds the pilot, which must count once."""
    repeats, merged = len(shares) - 1, dict[str, Loss]()
    repeated = [replace(loss, rows=-repeats * loss.rows, units=-repeats * loss.units) for loss in pilot.losses]
    for loss in shares.total(lambda share: list(share.design.sample.losses)) + repeated:
        known = merged.get(loss.reason, replace(loss, rows=0, units=0))
        merged[loss.reason] = replace(known, rows=known.rows + loss.rows, units=known.units + loss.units)
    rows = shares.total(lambda share: len(share.design.sample.index.frame)) - repeats * len(pilot.index.frame)
    return list(merged.values()), rows
