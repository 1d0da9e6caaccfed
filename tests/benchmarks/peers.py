"""The same models with an effect sampled for each unit, in plain PyMC and in Bambi."""

from functools import partial

import arviz
import numpy as np
import pandas as pd
import pymc as pm


def arrays(model):
    """The design, whitened as bayescre's own prior has it, which is also what suits the peers best."""
    design = model._problem.structure.design
    part = design.parts["outcome"]
    return np.linalg.solve(part.root.T, design.matrix(part).T).T, design.y, design.sample.unit_of_row


def mixture_effects(centres, sigma):
    """Three normals about each unit's centre, with the labels summed out. ``sigma`` is the sd of the whole."""
    shares = pm.Dirichlet("shares", np.full(3, 2.0))
    places = pm.Normal("places", 0, 1.5, shape=3, transform=pm.distributions.transforms.ordered, initval=[-1, 0, 1])
    places, sds = places - shares @ places, pm.LogNormal("widths", 0, 0.5, shape=3)
    sd = pm.math.sqrt(shares @ (places**2 + sds**2))
    return pm.NormalMixture("effects", shares, centres[:, None] + sigma * places / sd, sigma * sds / sd)


def plain_pymc(model, form, mixture=False):
    """In the ``hierarchical`` form the effects take up the units' mean index, which suits units with much data."""
    (x, y, unit), family = arrays(model), model._problem.structure.family
    centre, spread = family.index_scale(model._problem.structure.design)
    with pm.Model() as built:
        beta = pm.Normal("beta", centre * x.mean(axis=0), 2.5 * spread, shape=x.shape[1])
        sigma_unit = pm.HalfNormal("sigma_unit", 2.5 * spread)
        means = pd.DataFrame(x).groupby(unit).mean().to_numpy()
        effect = mixture_effects if mixture else partial(pm.Normal, "effects")
        if form == "hierarchical":
            effects, x = effect(pm.math.dot(means, beta), sigma_unit), x - means[unit]
        elif form == "centred":
            effects = effect(np.zeros(len(means)), sigma_unit)
        else:
            effects = sigma_unit * effect(np.zeros(len(means)), 1.0)
        index = pm.math.dot(x, beta) + effects[unit]
        if family.name == "probit":
            pm.Bernoulli("y", p=pm.math.invprobit(index), observed=y)
        elif family.name == "logit":
            pm.Bernoulli("y", logit_p=index, observed=y)
        elif family.name == "poisson":
            pm.Poisson("y", pm.math.exp(index), observed=y)
        elif family.name == "negbin":
            pm.NegativeBinomial("y", mu=pm.math.exp(index), alpha=pm.LogNormal("nb_size", 1, 2), observed=y)
        else:
            sigma = pm.HalfNormal("sigma", 2.5 * spread)
            pm.Normal("y", index[y > 0], sigma, observed=y[y > 0])
            pm.Potential("zeros", pm.logcdf(pm.Normal.dist(index[y == 0], sigma), 0.0))
    return built, [x.name for x in built.free_RVs if x.name not in ("effects", "shares", "places", "widths")]


def bambi_model(model, form):
    import bambi

    (x, y, unit), name = arrays(model), model._problem.structure.family.name
    columns = [f"x{j}" for j in range(1, x.shape[1])]
    frame = pd.DataFrame(x[:, 1:], columns=columns).assign(unit=unit, status=np.where(y > 0, "none", "left"))
    frame["y"] = y if name == "tobit" else y.astype(int)
    formula = f"{'censored(y, status)' if name == 'tobit' else 'y'} ~ {' + '.join(columns)} + (1 | unit)"
    family = {"probit": "bernoulli", "logit": "bernoulli", "negbin": "negativebinomial", "tobit": "gaussian"}.get(
        name, name
    )
    built = bambi.Model(
        formula, frame, family=family, link="probit" if name == "probit" else None, noncentered=form == "noncentred"
    )
    built.build()
    graph = built.backend.model
    return graph, [variable.name for variable in graph.free_RVs if variable.name not in ("1|unit", "1|unit_offset")]


def least_ess(trace, names):
    """The smallest of the bulk and the tail ESS."""
    posterior = trace["posterior"].to_dataset()[names]
    sizes = arviz.ess(posterior), arviz.ess(posterior, method="tail", prob=(0.05, 0.95))
    return min(float(size[name].min()) for size in sizes for name in names)
