"""Elementary and special functions on Lanes, from polynomials: LLVM does not vectorise libm calls."""

from __future__ import annotations

import math

from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import WIDTH, Lanes, exponent_plus_2_52, lane, low_bits_to_exponent, splat, where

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
# Chebyshev fit of (2 atanh(s) / s - 2) / s**2 in s**2, for |s| < 0.172; error 3e-16.
_ATANH = (0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508,
          0.18182889125261723, 0.15331721600556042, 0.14616449685043406)
# Rational minimax fit of Phi(-z) exp(z**2 / 2) for all z >= 0; relative error 3e-11.
_TAIL_ABOVE = (0.5, 0.6176679060075264, 0.3703474289125753, 0.13397681484562302, 0.030661218624333922,
               0.004242108315116198, 0.0002856783309855516)
_TAIL_BELOW = (1.0, 2.0332203746662425, 1.862969965607699, 1.0037402031888836, 0.3464636812279231,
               0.07757236346519185, 0.010633388667388336, 0.0007160893818782368)
# fmt: on
# Asymptotic series in 1/x**2 of the remainders of log-gamma (times x) and digamma (times x**2).
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_SLOPE = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760)


@inline
def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Horner's rule on the even and odd powers apart, which halves the chain of dependent steps."""
    top, square = len(coefficients) - 1, x * x
    first, second = splat(coefficients[top]), splat(coefficients[top - 1])
    for power in range(top - 2, -1, -2):
        first = first * square + coefficients[power]
    for power in range(top - 3, -1, -2):
        second = second * square + coefficients[power]
    return first * x + second if top % 2 else second * x + first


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
def exp_negative(x: Lanes) -> Lanes:
    """``exp`` without the guard against overflow."""
    rounded = x * (1 / math.log(2)) + _ROUNDER
    twos = rounded - _ROUNDER
    rest = x - twos * _LOG2_HIGH - twos * _LOG2_LOW
    return where(x < -708.0, 0.0, polynomial(rest, _EXP) * low_bits_to_exponent(rounded))


@inline
def exp(x: Lanes) -> Lanes:
    """The exponential. It levels off at exp(700), so that a weight of zero times it is still zero."""
    return exp_negative(at_most(x, 700.0))


@inline
def log(x: Lanes) -> Lanes:
    twos = exponent_plus_2_52(x * math.sqrt(2)) - (2.0**52 + 1023)
    near_one = x * low_bits_to_exponent(_ROUNDER - twos)
    s = (near_one - 1.0) / (near_one + 1.0)
    value = twos * math.log(2) + s * (2.0 + s * s * polynomial(s * s, _ATANH))
    return where(x <= 0.0, -math.inf, value)


@inline
def log1p(x: Lanes) -> Lanes:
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
    distance = at_most(abs(z), 1e12)
    exponent = -0.5 * z * z
    bell = exp_negative(exponent)
    above, below = polynomial(distance, _TAIL_ABOVE), polynomial(distance, _TAIL_BELOW)
    left = z < 0.0
    numerator = where(left, above, below - bell * above)
    inverse = 1.0 / (numerator * below)  # one division serves both quotients
    hazard = where(left, NORMAL_PEAK, NORMAL_PEAK * bell) * below * below * inverse
    return where(left, exponent, 0.0), numerator * numerator * inverse, hazard


@inline
def normal_cdf(z: Lanes) -> Lanes:
    distance = at_most(abs(z), 40.0)
    tail = exp_negative(-0.5 * z * z) * polynomial(distance, _TAIL_ABOVE) / polynomial(distance, _TAIL_BELOW)
    return where(z < 0.0, tail, 1.0 - tail)


@inline
def log_rising(r: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """log(Gamma(r + y) / Gamma(r)) - y log(r), and digamma(r + y) - digamma(r).

    Both stay accurate for huge ``r``, where a difference of log-gammas would cancel.
    """
    shift = 6  # the recurrence moves both arguments up to where Stirling's series is good to 1e-12
    ratio, slope = splat(1.0), splat(0.0)
    for step in range(shift):
        inverse = 1.0 / ((r + step) * (r + y + step))
        ratio *= (r + step) * (r + step) * inverse
        slope += y * inverse
    low = r + shift
    inverse_low, inverse_high = 1.0 / low, 1.0 / (low + y)
    square_low, square_high = inverse_low * inverse_low, inverse_high * inverse_high
    growth = log1p(y * inverse_low)
    value = (low + y - 0.5) * growth - y + y * log1p(shift / r) + log(ratio)
    value += inverse_high * polynomial(square_high, _STIRLING) - inverse_low * polynomial(square_low, _STIRLING)
    slope += growth + 0.5 * y * inverse_low * inverse_high
    slope += square_low * polynomial(square_low, _STIRLING_SLOPE)
    slope -= square_high * polynomial(square_high, _STIRLING_SLOPE)
    return value, slope
