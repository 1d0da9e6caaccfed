"""The quick proof that no terms separate the outcomes, against the linear programme that it spares."""

import numpy as np
from scipy import optimize

from bayescre.design.separation import _overlap


def test_overlap_is_claimed_only_where_the_programme_finds_no_direction():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(200):
        matrix, signs = rng.normal(size=(24, 8)), rng.choice([-1.0, 0.0, 1.0], 24, p=[0.48, 0.04, 0.48])
        if rng.random() < 0.3:  # a dummy that predicts a few outcomes perfectly
            matrix[:, 0] = (signs > 0) & (rng.random(24) < 0.3)
        bounded, pinned = -(signs[:, None] * matrix), matrix[signs == 0]
        found = optimize.linprog(bounded.sum(0), bounded, np.zeros(24), pinned, np.zeros(len(pinned)), bounds=(-1, 1))
        verdicts.append((found.fun < -1e-6, _overlap(matrix, signs)))
    separated, proved = np.array(verdicts).T
    assert separated.sum() > 40
    assert not proved[separated].any()
    assert proved[~separated].mean() > 0.9
