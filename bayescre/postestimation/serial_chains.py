"""Drawing AR(1) errors, and the outcomes that they give."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayescre.arrays import Array
from bayescre.specification.equations.serial import correlation_over
from bayescre.specification.families.base import Family, Latent
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Structure


def correlations(structure: Structure, thetas: Array, component: Array, gaps: Array, first: bool = False) -> Array:
    """As (draw, row), over each row's gap and in its unit's ``component``; or by the link of the ``first`` error."""
    links = [c.links for c in structure.components if c.links]
    chosen = [(x.first.ar1 if first and x.first else x.ar1) or Predictor() for x in links]
    ar1: Array = np.sum([structure.unit_values(x, thetas) * (component == g) for g, x in enumerate(chosen)], axis=0)
    return correlation_over(ar1[:, structure.design.sample.unit_of_row], links[0].gap_sign * gaps)


def draw_chains(
    structure: Structure, links: Array, opening: Array, start: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Standardised errors as (draw, row), and the mean of each given the one before.

    ``links`` are the correlations with that one. Before an ``opening`` row comes ``start``, which is (draw, unit).
    """
    sample = structure.design.sample
    errors, means = np.sqrt(1 - links**2) * rng.standard_normal(links.shape), np.empty(links.shape)
    for t in range(sample.lengths.max()):
        rows = sample.starts[units := np.flatnonzero(sample.lengths > t)] + t
        means[:, rows] = links[:, rows] * np.where(opening[rows], start[:, units], errors[:, rows - 1])
        errors[:, rows] += means[:, rows]
    return errors, means


def outcome_of(family: Family, predictors: Sequence[Array], c: Array, error: Array) -> Array:
    assert isinstance(family, Latent)
    return family.from_error(predictors, c, error)
