"""Dropout: the bias of ignoring it, the coverage of ``dropout=``, attrition weights, and the size of the test.

python -m tests.replication.dropout [shared] [weights] [size]
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, roots_genlaguerre

import bayescre as bc
from bayescre.errors import held_warnings
from tests.replication.runner import KEYS, OPTIONS, main, run, show

FAMILIES = {"gaussian": lambda index: index, "probit": ndtr, "poisson": np.exp}
SHAPE, PERIODS, FORMULA = 4, 5, "y ~ arm * time"


def panel(family, loading, on_outcome, units=400, seed=0):
    """The effect is a standardised gamma times 0.8. About half of the units leave before the fifth period."""
    rng, t = np.random.default_rng(seed), np.arange(PERIODS)
    arm, c = rng.integers(2, size=(units, 1)), 0.8 * (rng.gamma(SHAPE, size=(units, 1)) - SHAPE) / SHAPE**0.5
    index, noise = -0.2 + 0.1 * t - 0.15 * arm * t, rng.normal(size=(units, PERIODS))
    y = {
        "gaussian": index + c + noise,
        "probit": 1 * (index + c + noise > 0),
        "poisson": rng.poisson(np.exp(index + c)),
    }
    leaves = -1.05 + loading * c + on_outcome * y[family] + rng.normal(size=noise.shape) > 0
    seen, (unit, time) = np.cumsum(leaves, axis=1) - leaves == 0, np.indices(noise.shape)
    data = pd.DataFrame({"unit": unit[seen], "time": time[seen], "arm": arm[unit[seen], 0], "y": y[family][seen]})
    nodes, weights = roots_genlaguerre(60, SHAPE - 1)
    means = [FAMILIES[family](x + 0.8 * (nodes - SHAPE) / SHAPE**0.5) @ weights / weights.sum() for x in (0.2, -0.4)]
    return data, {"time": 0.1, "last mean": means[0], "last effect": means[1] - means[0]}


def estimates(fit):
    """The control arm's trend, and its mean and the arm's effect in the last period had everyone stayed."""
    last = {"time": PERIODS - 1}
    rows = [fit.summary().loc[["time"]], fit.asf(last | {"arm": 0}), fit.ape("arm", at=last)]
    return pd.concat(rows).set_axis(["time", "last mean", "last effect"])


def fitted(family, data, **options):
    return estimates(bc.CRE(FORMULA, data, **KEYS, family=family, **options).fit_map(cores=1))


def weighted(data):
    weights = bc.attrition_weights("~ lag(y)", data, **KEYS)
    return fitted("gaussian", data.assign(w=weights), heterogeneity="none", sampling_weights="w")


def shared():
    for family in FAMILIES:
        estimators = {"ignored": partial(fitted, family), "dropout=": partial(fitted, family, dropout=bc.Dropout())}
        study = run(f"dropout_{family}", partial(panel, family, 1.0, 0.0), estimators, 150)
        show(f"Leaving depends on a skewed effect: {family}", study.summary())


def weights():
    estimators = {"pooled": partial(fitted, "gaussian", heterogeneity="none"), "weighted": weighted}
    study = run("dropout_weights", partial(panel, "gaussian", 0.0, 0.3), estimators, 200)
    show("Leaving depends on the last outcome", study.summary())


def size():
    """With a normal density for an effect that is skewed, so that the test's robustness is needed."""
    rates, samples = {}, OPTIONS.samples or 300
    for family, (name, loading, number) in (
        (family, cell) for family in FAMILIES for cell in [("size", 0.0, samples), ("power", 0.3, samples // 6)]
    ):
        with held_warnings():
            models = (
                bc.CRE(
                    FORMULA, panel(family, loading, 0.0, seed=seed)[0], **KEYS, family=family, heterogeneity="normal"
                )
                for seed in range(number)
            )
            rates[family, name] = np.mean([bc.attrition_test(model).p_value <= 0.05 for model in models])
    show("Rejections at 5%", pd.Series(rates).unstack())


if __name__ == "__main__":
    main({"shared": shared, "weights": weights, "size": size})
