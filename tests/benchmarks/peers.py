"""The same models with an effect sampled for each unit, in plain PyMC and in Bambi."""

import arviz
import numpy as np
import pandas as pd
import pymc as pm


def arrays(model):
    """The design, whitened as bayescre's own prior has it, which is also what suits the peers best."""
    design = model._problem.structure.design
    part = design.parts["outcome"]
    return np.linalg.solve(part.root.T, design.matrix(part).T).T, design.y, design.sample.unit_of_row


def plain_pymc(model, form):
    """In the ``hierarchical`` form the effects take up the units' mean index, which suits units with much data."""
    (x, y, unit), family = arrays(model), model._problem.structure.family
    centre, spread = family.index_scale(model._problem.structure.design)
    with pm.Model() as built:
        beta = pm.Normal("beta", centre * x.mean(axis=0), 2.5 * spread, shape=x.shape[1])
        sigma_unit = pm.HalfNormal("sigma_unit", 2.5 * spread)
        means = pd.DataFrame(x).groupby(unit).mean().to_numpy()
        if form == "hierarchical":
            effects, x = pm.Normal("effects", pm.math.dot(means, beta), sigma_unit), x - means[unit]
        elif form == "centred":
            effects = pm.Normal("effects", 0, sigma_unit, shape=len(means))
        else:
            effects = sigma_unit * pm.Normal("effects", shape=len(means))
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
    return built, [variable.name for variable in built.free_RVs if variable.name != "effects"]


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
