"""The integral over the unobservable, where the proxy's error has a sieve whose shape depends on it.

This is ``quadrature.integrate`` for a ``SieveProxy``, which gives the order of the error's inputs. The error's weights
and its normalising constant are found afresh at each node.
"""

from __future__ import annotations

from typing import NamedTuple

from bayescre.integration.kernels import trapezoid
from bayescre.integration.kernels.batch import Batch, Integral, Plan, Rule, outline_of
from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, align_stack, shifted, splat
from bayescre.integration.kernels.compiler.memory import Floats, floats
from bayescre.integration.kernels.densities import fourier, tensor_sieve
from bayescre.integration.kernels.densities.protocol import GRADIENT, NODE, SPARE, SUM, VALUE, WEIGHT
from bayescre.integration.kernels.families import protocol as family
from bayescre.integration.kernels.families.protocol import Posterior
from bayescre.integration.kernels.inputs import LOADING, LOCATION, LOG_ERROR, LOG_SCALE, RESIDUAL, UNIT_INPUTS
from bayescre.integration.kernels.special import NORMAL_PEAK, exp, log
from bayescre.integration.kernels.trapezoid import Line
from bayescre.specification.equations.sieve_proxy import ORIGIN, PROXY_ARGUMENT, SLOPE, SURPRISE, TENSOR, SieveProxy
from bayescre.specification.heterogeneity.tensor_sieve import ERROR_WIDTH
from bayescre.specification.structure import Structure

# The lines of the error's table. NODE has the main series' basis, and WEIGHT the tensor summed over the proxy.
_MAIN_SLOPES, _OF_U, _U_SLOPES, _OF_PROXY, _PROXY_SLOPES, _WEIGHTS = range(SPARE, SPARE + 6)
_TAIL_SHARE = 1e-3  # of the usual, since in the tails the series lifts the density far above the normal's


class _Error(NamedTuple):
    """The error's density over exp(-z**2 / 2), and its derivatives by z and by u's argument, over the same."""

    ratio: Lanes
    by_z: Lanes
    by_argument: Lanes


@inline
def _sum_over_proxy(errors: Table, terms: int, n: int) -> None:
    fourier.cosines(
        errors[VALUE, PROXY_ARGUMENT], n, shifted(errors, (_OF_PROXY, 0)), shifted(errors, (_PROXY_SLOPES, 0))
    )
    for i in range(terms - 1):
        for b in range(n):
            total = splat(0.0)
            for a in range(n):
                total += errors[VALUE, TENSOR + (i * n + a) * n + b] * errors[_OF_PROXY, a]
            errors[WEIGHT, i * n + b], errors[SUM, i * n + b] = total, 0.0


@inline
def _error_basis(errors: Table, terms: int, options: Floats, z: Lanes) -> None:
    """Write the basis and its slopes. Each function takes the place of its last cosine."""
    fourier.cosines(z * (1 / ERROR_WIDTH), terms, shifted(errors, (NODE, 0)), shifted(errors, (_MAIN_SLOPES, 0)))
    for i in range(terms - 1, 0, -1):
        value = slope = splat(0.0)
        for j in range(i + 1):
            value += options[2 + i * terms + j] * errors[NODE, j]
            slope += options[2 + i * terms + j] * errors[_MAIN_SLOPES, j]
        errors[NODE, i], errors[_MAIN_SLOPES, i] = value, slope * (1 / ERROR_WIDTH)


@inline
def _error_at(errors: Table, terms: int, n: int, z: Lanes, argument: Lanes, factor: Lanes) -> _Error:
    """The ratio is root**2 / square. Adds ``factor`` times its derivatives by WEIGHT to SUM."""
    fourier.cosines(argument, n, shifted(errors, (_OF_U, 0)), shifted(errors, (_U_SLOPES, 0)))
    root = square = splat(1.0)
    root_slope = by_argument = splat(0.0)
    for i in range(terms - 1):
        weight = splat(0.0)
        for b in range(n):
            weight += errors[WEIGHT, i * n + b] * errors[_OF_U, b]
        errors[_WEIGHTS, i], square = weight, square + weight * weight
        root, root_slope = root + weight * errors[NODE, i + 1], root_slope + weight * errors[_MAIN_SLOPES, i + 1]
    quotient = root / square
    by_root, ratio = 2.0 * NORMAL_PEAK * quotient, NORMAL_PEAK * quotient * root
    for i in range(terms - 1):
        by_weight = by_root * (errors[NODE, i + 1] - quotient * errors[_WEIGHTS, i])
        for b in range(n):
            errors[SUM, i * n + b] += factor * by_weight * errors[_OF_U, b]
            by_argument += by_weight * errors[WEIGHT, i * n + b] * errors[_U_SLOPES, b]
    return _Error(ratio, by_root * root_slope - z * ratio, by_argument)


@inline
def _tensor_gradient(errors: Table, terms: int, n: int, inverse: Lanes) -> None:
    by_proxy = splat(0.0)
    for i in range(terms - 1):
        for a in range(n):
            for b in range(n):
                cell, own = TENSOR + (i * n + a) * n + b, errors[SUM, i * n + b] * inverse
                errors[GRADIENT, cell] = own * errors[_OF_PROXY, a]
                by_proxy += own * errors[VALUE, cell] * errors[_PROXY_SLOPES, a]
    errors[GRADIENT, PROXY_ARGUMENT] = by_proxy


@inline
def _other_terms(errors: Table, first: int, k: int) -> Lanes:
    """The term of ``SieveProxy.log_marginal``, with its gradient."""
    variance, surprise = splat(0.0), errors[VALUE, SURPRISE]
    for j in range(first, k):
        variance += errors[VALUE, j] * errors[VALUE, j]
    errors[GRADIENT, SURPRISE] = surprise / variance
    for j in range(first, k):
        errors[GRADIENT, j] = errors[VALUE, j] * (1.0 - surprise * surprise / variance) / variance
    return 0.5 * (log(variance) + surprise * surprise / variance)


@Piece
def integrate(plan: Plan, batch: Batch, rule: Rule) -> Integral:
    """The outcome's effect c, the error z and the error's argument are each linear in the node v."""
    align_stack()
    rows, shape, k, zero, options = batch.rows, batch.shape, plan.k, splat(0.0), floats(plan.density)
    errors, terms, n = shifted(shape, k + UNIT_INPUTS), int(options[0]), int(options[1])
    core, outline = family.collapse(plan.collapse, rows), outline_of(plan, shape)
    location, scale, loading = shape[VALUE, k + LOCATION], exp(shape[VALUE, k + LOG_SCALE]), shape[VALUE, k + LOADING]
    z_scale, u_scale = exp(-shape[VALUE, k + LOG_ERROR]), errors[VALUE, SLOPE]
    c = Line(loading * location, loading * scale)
    z = Line(z_scale * (shape[VALUE, k + RESIDUAL] - location), -z_scale * scale)
    argument = Line(errors[VALUE, ORIGIN] + u_scale * location, u_scale * scale)
    resolution = outline.resolution + (1.0 + tensor_sieve.resolution(terms) / ERROR_WIDTH**2) * z.slope * z.slope
    resolution += 4.0 * tensor_sieve.resolution(n) * argument.slope * argument.slope
    start = -z.start * z.slope / (1.0 + z.slope * z.slope)
    peak, spacing = trapezoid.place_nodes(plan, batch, core, outline, c, z, start, rule, resolution)

    _sum_over_proxy(errors, terms, n)
    for i in range(terms):
        shape[SUM, i] = 0.0
    for score in range(plan.scores):
        for t in range(core.terms):
            rows.scores[score, t] = rows.node_scores[score, t] = 0.0
    # Weighted sums of 1, d = v - peak, d**2 and exp(c); and of 1 and v times the log slopes in c, z and the argument.
    total = first = second = growth = reference = by_c = by_c_v = by_z = by_z_v = by_a = by_a_v = zero
    node = trapezoid.first_node(c, peak, spacing)
    while node.direction:
        d = spacing * node.place
        v = peak + d
        effect, error = c.start + c.slope * v, z.start + z.slope * v
        distance, hazard = core.loading * effect - core.centre, core.rate * node.exp_c
        exponent = core.linear * effect - hazard - 0.5 * (core.precision * distance * distance + v * v + error * error)
        slope, factor = core.linear - hazard - core.precision * core.loading * distance, splat(1.0)
        if core.terms:
            term = family.at_node(plan.at_node, rows, core.terms, effect, node.exp_c, False)
            exponent, factor, slope = exponent + term.exponent, term.factor, slope + term.slope
        if node.steps == 0:
            reference = exponent + log(factor)
        bound = exp(exponent - reference) * factor
        rest = bound * tensor_sieve.ratio(shape, k, v, zero)
        _error_basis(errors, terms, options, error)
        measured = _error_at(errors, terms, n, error, argument.start + argument.slope * v, rest)
        tensor_sieve.add_derivatives(shape, k, SUM, bound * measured.ratio)
        weight = rest * measured.ratio
        total, first, second = total + weight, first + weight * d, second + weight * d * d
        growth, by_c, by_c_v = growth + weight * node.exp_c, by_c + weight * slope, by_c_v + weight * slope * v
        by_z, by_z_v = by_z + rest * measured.by_z, by_z_v + rest * measured.by_z * v
        by_a, by_a_v = by_a + rest * measured.by_argument, by_a_v + rest * measured.by_argument * v
        for score in range(plan.scores):
            for t in range(core.terms):
                rows.scores[score, t] += weight * rows.node_scores[score, t]
        node = trapezoid.next_node(node, bound, _TAIL_SHARE * rule.tail * total)

    inverse = 1.0 / total
    for score in range(plan.scores):
        for t in range(core.terms):
            rows.scores[score, t] *= inverse
    for i in range(terms):
        shape[SUM, i] *= inverse
    shift = first * inverse
    variance = c.slope * c.slope * (second * inverse - shift * shift)
    posterior = Posterior(c.start + c.slope * (peak + shift), variance, growth * inverse)
    family.gradient(plan.gradient, rows, core, posterior)
    tensor_sieve.gradient(shape, k, outline, zero, zero, options)
    _tensor_gradient(errors, terms, n, inverse)
    shape[GRADIENT, k + LOCATION] = (loading * by_c - z_scale * by_z + u_scale * by_a) * inverse
    shape[GRADIENT, k + LOG_SCALE] = (c.slope * by_c_v + z.slope * by_z_v + argument.slope * by_a_v) * inverse
    shape[GRADIENT, k + LOADING] = (location * by_c + scale * by_c_v) * inverse
    shape[GRADIENT, k + RESIDUAL] = z_scale * by_z * inverse
    shape[GRADIENT, k + LOG_ERROR] = -1.0 - (z.start * by_z + z.slope * by_z_v) * inverse
    errors[GRADIENT, ORIGIN] = by_a * inverse
    loglik = reference + core.constant + log(total * spacing * z_scale)
    loglik += _other_terms(errors, TENSOR + (terms - 1) * n * n, k)
    return Integral(loglik, posterior.mean, posterior.variance)


def has_sieve_proxy(structure: Structure) -> bool:
    return any(isinstance(equation, SieveProxy) for equation in structure.form.further)
