"""The default call on one simulated panel, beside the simulator's true effects."""

import bayescre as bc
from bayescre.errors import held_warnings
from tests.audit.simulator import simulate

OBJECTS = {"binomial": bc.Binomial("n"), "zero_inflated": bc.ZeroInflated()}
SELECTIVE = ("dropout_after_bad_outcomes", "dropout_with_covariate")
TOPICS = {
    "leave the panel after": "leaving",
    "The fitted mean of": "mean",
    "shows state dependence": "lag",
    "intervals are too narrow": "narrow",
}


def right_reasons(family, design):
    """The warnings that name something which is really so in a cell, and may excuse a miss there."""
    if design in SELECTIVE:
        return {"leaving", "mean"}
    return {"lag" if family == "fractional" else "mean"} if design == "lag" else set()


def topic(warning):
    if isinstance(warning, bc.ConvergenceWarning):
        return "convergence"
    return next((name for words, name in TOPICS.items() if words in str(warning)), str(warning)[:60])


def audit(family, design, seed, method="fit", kinds=("population",)):
    """A record for each effect. ``z`` is its error in standard errors."""
    sample, options = simulate(family, design, seed), {"progressbar": False} if method == "fit" else {}
    truths = {"population": sample.effects, "unit": sample.own_effects}
    with held_warnings() as warnings:
        model = bc.CRE(
            sample.formula, sample.data, unit="id", time="t", family=OBJECTS.get(family, family), **sample.options
        )
        fit = getattr(model, method)(seed=seed, cores=1, **options)
        quantity = "score" if family.startswith("ordered") else "mean"
        tables = {kind: fit.ape(list(sample.effects), quantity=quantity, kind=kind) for kind in kinds}
    topics = sorted({topic(warning) for warning in warnings})
    return [
        {
            "family": family, "design": design, "seed": seed, "kind": kind, "variable": name, "warnings": topics,
            "z": (row["estimate"] - truths[kind][name]) / row["se"],
            "covered": bool(row["lower"] <= truths[kind][name] <= row["upper"]),
            "excused": bool(right_reasons(family, design).intersection(topics)),
        }
        for kind, table in tables.items()
        for name, row in table.iterrows()
    ]  # fmt: skip
