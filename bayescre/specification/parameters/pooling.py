"""Partial pooling: each latent group's parameters are normal about their mean over the groups, with one learnt sd.

The likelihood takes each group's own values. The priors are independent in other coordinates: the mean, in the first
group's place, and in each later group's place its gap from the mean of those before it. That change has a Jacobian of
1. The g-th gap has g / (g - 1) times the variance of one group, which makes the prior the same under any labels.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayescre.arrays import Array
from bayescre.specification.parameters.learnt_sd import LearntSd
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.records import Free, Kind, in_group

# The prior vanishes at zero. Barely distinct groups would otherwise get an sd so small that, held fixed, it would hide
# their difference. Its long tail leaves distinct groups alone.
POOLING = LearntSd("pooling sd", Prior("InverseGamma", alpha=1.0, beta=0.25), cap=4.0, provisional=0.25)


def stated_pooled(free: Free, sd: float) -> Free:
    """What has the prior in a group's place, given the ``sd`` of that parameter over the groups."""
    assert free.group
    if free.group == 1:
        return replace(free, name=f"{free.stem}_mean", group=None)
    prior = Prior("Normal", sigma=sd * math.sqrt(free.group / (free.group - 1)))
    return replace(free, name=in_group(free.group, f"{free.stem}_gap"), prior=prior, kind=Kind.OTHER)


def steps_for(pooled: Sequence[Free]) -> Array:
    """How many steps there are, and then for each the places of a mean and a gap, and the gap's group."""
    first = {free.stem: free.positions for free in pooled if free.group == 1}
    later = (free for free in pooled if free.group != 1)
    steps = [(*places, free.group) for free in later for places in zip(first[free.stem], free.positions)]
    return np.append(len(steps), np.array(steps, float))


def to_gaps(theta: Array, steps: Array) -> None:
    """In place, along the first axis. The kernel compiles it too."""
    for k in range(int(steps[0])):
        mean, gap = int(steps[3 * k + 1]), int(steps[3 * k + 2])
        theta[gap] -= theta[mean]
        theta[mean] += theta[gap] / steps[3 * k + 3]


def from_gaps(stated: Array, steps: Array) -> None:
    """The inverse of ``to_gaps``."""
    for mean, gap, group in steps[1:].reshape(-1, 3).astype(int)[::-1]:
        stated[mean] -= stated[gap] / group
        stated[gap] += stated[mean]


def gaps_pulled_back(gradient: Array, steps: Array) -> None:
    """Turn a gradient by what ``to_gaps`` gave into one by theta, in place. The kernel compiles it too."""
    for j in range(int(steps[0])):
        k = int(steps[0]) - 1 - j
        mean, gap = int(steps[3 * k + 1]), int(steps[3 * k + 2])
        gradient[gap] += gradient[mean] / steps[3 * k + 3]
        gradient[mean] -= gradient[gap]
