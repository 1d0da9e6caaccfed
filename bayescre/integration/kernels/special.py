"""Elementary and special functions on Lanes, from polynomials: LLVM does not vectorise libm calls."""

from __future__ import annotations

import math

from bayescre.integration.kernels.compiler import lanes
from bayescre.integration.kernels.compiler.compiling import inline
from bayescre.integration.kernels.compiler.lanes import WIDTH, Lanes, lane, reciprocal, splat, where

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)

# log(2) in two parts; the first has few enough bits that its product with an exponent is exact.
_LOG2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LOG2_LOW = 1.9082149292705877e-10
# Adding this rounds to a whole number, and leaves it, biased as an exponent, in the lowest bits.
_ROUNDER = 1.5 * 2**52 + 1023

# fmt: off
# Chebyshev fit of exp on |r| < log(2)/2; error 2e-16.
_EXP = (1.0, 1.0000000000000067, 0.5000000000000006, 0.16666666666554406, 0.04166666666657314,
        0.008333333385667782, 0.0013888888932488599, 0.00019841170270440067, 2.4801504346997686e-05,
        2.764018079620985e-06, 2.7626357241447223e-07)
# The same with an error of 1e-12, which is all that the normal's tail needs.
_ROUGH_EXP = (0.9999999999999997, 0.9999999999797874, 0.49999999999814065, 0.16666666891024462,
              0.04166666688355794, 0.008333266102190715, 0.0013888822738760763, 0.0001991586466844043,
              2.4875694328827917e-05)
# Chebyshev fit of (2 atanh(s) / s - 2) / s**2 in s**2, for |s| < 0.172; error 3e-16.
_ATANH = (0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508,
          0.18182889125261723, 0.15331721600556042, 0.14616449685043406)
# Rational minimax fit of Phi(-z) exp(z**2 / 2) for all z >= 0; relative error 3e-11.
_TAIL_ABOVE = (0.5, 0.6176679060075264, 0.3703474289125753, 0.13397681484562302, 0.030661218624333922,
               0.004242108315116198, 0.0002856783309855516)
_TAIL_BELOW = (1.0, 2.0332203746662425, 1.862969965607699, 1.0037402031888836, 0.3464636812279231,
               0.07757236346519185, 0.010633388667388336, 0.0007160893818782368)
# fmt: on
_EXPM1 = tuple(1 / math.factorial(k) for k in range(1, 8))
# Asymptotic series in 1/x**2 of the remainders of log-gamma (times x) and digamma (times x**2).
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_SLOPE = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760)


def _cubic(x: Lanes, square: Lanes, coefficients: tuple[float, ...], start: int) -> Lanes:
    """The polynomial of the four coefficients from ``start``, or of as many as are left."""
    left, total = len(coefficients) - start, splat(coefficients[start])
    if left > 1:
        total += coefficients[start + 1] * x
    if left > 3:
        return total + square * (coefficients[start + 2] + coefficients[start + 3] * x)
    return total + square * coefficients[start + 2] if left > 2 else total


def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Estrin's scheme, unrolled as it is translated. The kernels wait on chains of steps, and its chain is short."""
    last, square = (len(coefficients) - 1) // 4 * 4, x * x
    total, fourth = _cubic(x, square, coefficients, last), square * square
    for start in range(last - 4, -1, -4):
        total = total * fourth + _cubic(x, square, coefficients, start)
    return total


@inline
def at_least(x: Lanes, bound: Lanes) -> Lanes:
    return where(x < bound, bound, x)


@inline
def at_most(x: Lanes, bound: Lanes) -> Lanes:
    return where(x > bound, bound, x)


@inline
def sum_lanes(x: Lanes) -> float:
    total = 0.0
    for position in range(WIDTH):
        total += lane(x, position)
    return total


@inline
def largest_lane(x: Lanes) -> float:
    """Of numbers that are not negative."""
    largest = 0.0
    for position in range(WIDTH):
        largest = max(largest, lane(x, position))
    return largest


@inline
def exp_negative(x: Lanes) -> Lanes:
    """``exp`` without the guard against overflow: 2**n exp(x - n log 2), with n the integer nearest x / log 2."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    twos = rounded - _ROUNDER
    rest = x - twos * _LOG2_HIGH - twos * _LOG2_LOW
    return where(x < -708.0, 0.0, polynomial(rest, _EXP) * lanes.low_bits_to_exponent(rounded))


@inline
def exp(x: Lanes) -> Lanes:
    """The exponential. It levels off at exp(700), so that a weight of zero times it is still zero."""
    return exp_negative(at_most(x, 700.0))


@inline
def expm1(x: Lanes) -> Lanes:
    """exp(x) - 1, by its Taylor series where the difference would cancel."""
    return where(abs(x) < 0.02, x * polynomial(x, _EXPM1), exp(x) - 1.0)


@inline
def _gaussian(z: Lanes) -> Lanes:
    """exp(-z**2 / 2), to 1e-12."""
    square = z * z
    rounded = square * (-0.5 / math.log(2)) + _ROUNDER
    rest = -0.5 * square - (rounded - _ROUNDER) * math.log(2)
    return where(square > 1416.0, 0.0, polynomial(rest, _ROUGH_EXP) * lanes.low_bits_to_exponent(rounded))


@inline
def _split(x: Lanes) -> tuple[Lanes, Lanes]:
    """The power of two that is nearest to ``x``: its exponent, and its inverse."""
    twos = lanes.exponent_plus_2_52(x * math.sqrt(2)) - (2.0**52 + 1023)
    return twos, lanes.low_bits_to_exponent(_ROUNDER - twos)


@inline
def _log_of(twos: Lanes, s: Lanes) -> Lanes:
    """The log of 2**twos (1 + s) / (1 - s)."""
    return twos * math.log(2) + s * (2.0 + s * s * polynomial(s * s, _ATANH))


@inline
def log(x: Lanes) -> Lanes:
    """n log 2 + 2 atanh((m - 1) / (m + 1)), where x = 2**n m. It is minus infinity for x <= 0."""
    twos, shrink = _split(x)
    return where(x <= 0.0, -math.inf, _log_of(twos, (x * shrink - 1.0) / (x * shrink + 1.0)))


@inline
def log1p_and_slope(x: Lanes) -> tuple[Lanes, Lanes]:
    """log(1 + x) and 1 / (1 + x), for x from 0 to 1e300, with one division between them."""
    twos, shrink = _split(1.0 + x)
    above = x * shrink + (shrink - 1.0)  # exactly x where that is small
    inverse = reciprocal((above + 1.0) * (above + 2.0))
    return _log_of(twos, above * (above + 1.0) * inverse), shrink * (above + 2.0) * inverse


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), with a first-order correction for the rounding of 1 + x."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inline
def one_minus_exp_ratio(x: Lanes) -> Lanes:
    """(1 - exp(-x)) / x for x >= 0."""
    series = polynomial(x, (1.0, -1 / 2, 1 / 6, -1 / 24, 1 / 120, -1 / 720))
    return where(x < 0.02, series, (1.0 - exp_negative(-x)) / x)


@inline
def normal_cdf_parts(z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Phi(z) as exp(exponent) * factor, neither of which underflows, and phi(z) / Phi(z)."""
    distance, gaussian, left = at_most(abs(z), 1e12), _gaussian(z), z < 0.0
    above, below = polynomial(distance, _TAIL_ABOVE), polynomial(distance, _TAIL_BELOW)
    numerator = where(left, above, below - gaussian * above)
    inverse = 1.0 / (numerator * below)  # one division serves both quotients
    hazard = where(left, NORMAL_PEAK, NORMAL_PEAK * gaussian) * (below * below) * inverse
    return where(left, -0.5 * (z * z), 0.0), numerator * numerator * inverse, hazard


@inline
def normal_cdf(z: Lanes) -> Lanes:
    """Phi(z), from Phi(-|z|) = exp(-z**2 / 2) times a rational function of |z|."""
    distance = at_most(abs(z), 40.0)
    tail = _gaussian(z) * polynomial(distance, _TAIL_ABOVE) / polynomial(distance, _TAIL_BELOW)
    return where(z < 0.0, tail, 1.0 - tail)


@inline
def log_rising(r: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """log(Gamma(r + y) / Gamma(r)) - y log(r), and digamma(r + y) - digamma(r).

    Both stay accurate for huge ``r``, where a difference of log-gammas would cancel.
    """
    shift = 6  # the recurrence moves both arguments up to where Stirling's series is good to 1e-12
    low = r + shift
    inverse_low, inverse_high = 1.0 / low, 1.0 / (low + y)
    # The steps' product, and the sum of their inverses, over a common denominator. Dividing by ``low`` bounds it.
    lower, both, inverses = splat(1.0), splat(1.0), splat(0.0)
    for step in range(shift):
        own = (r + step) * inverse_low
        pair = own * (own + y * inverse_low)
        lower, both, inverses = lower * own, both * pair, inverses * pair + both
    square_low, square_high, common = inverse_low * inverse_low, inverse_high * inverse_high, 1.0 / both
    growth, slope = log1p_and_slope(y * inverse_low)[0], y * square_low * inverses * common
    value = (low + y - 0.5) * growth - y + y * log1p(shift / r) + log(lower * lower * common)
    value += inverse_high * polynomial(square_high, _STIRLING) - inverse_low * polynomial(square_low, _STIRLING)
    slope += growth + 0.5 * y * inverse_low * inverse_high
    slope += square_low * polynomial(square_low, _STIRLING_SLOPE)
    slope -= square_high * polynomial(square_high, _STIRLING_SLOPE)
    return value, slope


@inline
def log_gamma_and_slope(x: Lanes) -> tuple[Lanes, Lanes]:
    """Log-gamma and digamma of a positive number, by the same recurrence and series."""
    high = x + 6.0
    inverse, product, inverses = 1.0 / high, splat(1.0), splat(0.0)
    for step in range(6):
        own = (x + step) * inverse
        product, inverses = product * own, inverses * own + product
    logged, square = log(high), inverse * inverse
    value = (x - 0.5) * logged - high + LOG_ROOT_2PI + inverse * polynomial(square, _STIRLING) - log(product)
    return value, logged - inverse * (0.5 + inverses / product) - square * polynomial(square, _STIRLING_SLOPE)
