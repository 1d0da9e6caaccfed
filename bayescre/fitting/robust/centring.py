"""Taking the Monte Carlo error out of a posterior's mean, where it would be large beside the robust error.

A pooled likelihood counts the unit effects as noise, so its posterior of a within-unit contrast can be ten times as
wide as the robust one. The mean of a thousand draws is then off by a third of a standard error.
"""

from __future__ import annotations

from dataclasses import replace

from bayescre.fitting.draws import AdjustedDraws, CentredDraws
from bayescre.fitting.fitted import Fitted
from bayescre.integration.likelihood import SAMPLING_RULE

_GRADIENTS = 400


def centred(fitted: Fitted) -> Fitted:
    """All the draws move alike, to the mean of theta + V g, for the gradient g and the covariance V at the mode.

    The gradient's posterior mean is zero, so it is a control variate, and for a normal posterior a perfect one.
    """
    if not isinstance(draws := fitted.draws, AdjustedDraws):
        return fitted
    thetas, root = draws.own.thinned(_GRADIENTS).points, fitted.mode.root
    gradient = fitted.objective.at_points(thetas, SAMPLING_RULE)[:, 1:].mean(axis=0)
    shift = thetas.mean(axis=0) + root @ (gradient @ root) - draws.own.points.mean(axis=0)
    own, stretched = (CentredDraws(x.points + shift, x.chains) for x in (draws.own, draws.stretched))
    chains = fitted.chains and replace(fitted.chains, thetas=fitted.chains.thetas + shift)
    return replace(fitted, draws=replace(draws, own=own, stretched=stretched), chains=chains)
