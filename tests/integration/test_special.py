import numpy as np
import pytest
from scipy import special, stats

from bayescre.integration.kernels.compiler.compiling import Piece
from bayescre.integration.kernels.compiler.lanes import WIDTH, reciprocal, table
from bayescre.integration.kernels.special import (
    exp,
    expm1,
    log,
    log1p_and_slope,
    log_gamma_and_slope,
    log_rising,
    normal_cdf,
    normal_cdf_parts,
    one_minus_exp_ratio,
)


@Piece
def evaluate(inputs: int, outputs: int, n: int) -> int:
    given, out = table(inputs, 0, n), table(outputs, 0, n)
    for i in range(n):
        x, size, y = given[0, i], given[1, i], given[2, i]
        exponent, factor, hazard = normal_cdf_parts(x)
        out[0, i], out[1, i], out[2, i], out[3, i] = exp(x), log(size), exponent + log(factor), hazard
        out[4, i], out[5, i] = normal_cdf(x), one_minus_exp_ratio(size)
        out[6, i], out[7, i] = log_rising(size, y)
        out[8, i], out[9, i] = log1p_and_slope(exp(x))
        out[10, i], out[11, i] = reciprocal(x), expm1(x / size)
        out[12, i], out[13, i] = log_gamma_and_slope(size)
    return 0


def test_functions_match_scipy_over_their_whole_range():
    rng = np.random.default_rng(0)
    x, size = rng.normal(size=1600) * rng.choice([1, 8, 150], 1600), np.exp(rng.uniform(-12, 25, 1600))
    y, found = rng.integers(0, 40, 1600), np.empty((14, 1600))
    inputs = np.array([x, size, y])
    evaluate(inputs.ctypes.data, found.ctypes.data, 1600 // WIDTH)
    assert found[0] == pytest.approx(np.exp(x), rel=1e-14, abs=0)
    assert found[1] == pytest.approx(np.log(size), abs=1e-14)
    assert found[2] == pytest.approx(special.log_ndtr(x), abs=1e-10)
    assert found[3] == pytest.approx(np.exp(stats.norm.logpdf(x) - special.log_ndtr(x)), rel=1e-9)
    assert found[4] == pytest.approx(special.ndtr(x), rel=1e-10, abs=1e-300)
    assert found[5] == pytest.approx(-np.expm1(-size) / size, rel=1e-12)
    assert found[6] == pytest.approx([np.log1p(np.arange(n) / r).sum() for r, n in zip(size, y)], abs=1e-10)
    assert found[7] == pytest.approx([np.sum(1 / (r + np.arange(n))) for r, n in zip(size, y)], rel=1e-9, abs=1e-17)
    assert found[8] == pytest.approx(np.log1p(np.exp(x)), rel=1e-13, abs=0)
    assert found[9] == pytest.approx(special.expit(-x), rel=1e-13, abs=0)
    assert found[10] == pytest.approx(1 / x, rel=1e-15, abs=0)
    assert found[11][x < 700 * size] == pytest.approx(np.expm1((x / size)[x < 700 * size]), rel=1e-13, abs=0)
    assert found[12] == pytest.approx(special.gammaln(size), rel=1e-12, abs=1e-11)
    assert found[13] == pytest.approx(special.digamma(size), rel=1e-12, abs=1e-11)
