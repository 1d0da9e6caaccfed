"""The audit of ``CRE(...).fit().ape()``: every family in every design, against effects found in a simulator.

python -m tests.replication.default_call [posterior] [mode] [further] [predictions] [deletion]

A new family or design joins it in tests/audit/simulator.py.
"""

import itertools
import json

import joblib
import pandas as pd

import bayescre as bc
from bayescre.errors import held_warnings
from tests.audit.cells import audit
from tests.audit.simulator import DESIGNS, FAMILIES, has_cell
from tests.design.test_attendance import DELETION_DESIGNS, after_deletion
from tests.postestimation.test_units import MEANS, with_truth
from tests.replication.runner import OPTIONS, main, show

CELLS = list(itertools.product(FAMILIES[:15], DESIGNS[:8]))


def records(name, method, cells, samples, kinds):
    """No two cells share a seed, so that their errors are independent."""
    path = OPTIONS.folder / f"default_call_{name}.jsonl"
    path.parent.mkdir(exist_ok=True)
    path.touch()
    done = {(x["family"], x["design"], x["seed"]) for x in map(json.loads, path.read_text().splitlines())}
    wanted = [
        (*cell, 1001 * sample + j) for sample in range(OPTIONS.samples or samples) for j, cell in enumerate(cells)
    ]
    tasks = (joblib.delayed(audit)(*task, method, kinds) for task in wanted if task not in done)
    for found in joblib.Parallel(OPTIONS.cores or -1, return_as="generator_unordered")(tasks):
        with path.open("a") as file:
            file.writelines(json.dumps(record) + "\n" for record in found)
    return pd.read_json(path, lines=True)


def report(title, table):
    failed = table["warnings"].map(lambda topics: "convergence" in topics)
    table = table.assign(
        warned=table["warnings"].map(bool),
        covered=table["covered"] & ~failed,
        far=(table["z"].abs() > 4) & ~table["excused"],
        failed=failed,
    )
    counted = table[~table["warned"] | failed]
    for by in ("kind", ["kind", "design"], ["kind", "family"]):
        summary = table.groupby(by).agg(
            effects=("z", "size"), warned=("warned", "mean"), failed=("failed", "sum"), far=("far", "sum")
        )
        show(title, summary.join(counted.groupby(by).agg(covered=("covered", "mean"), mean_z=("z", "mean"))))
    show("Over four errors from the truth, with no warning of the reason", table[table["far"]].iloc[:, :7])
    fits = table.drop_duplicates(["family", "design", "seed"]).explode("warnings").dropna(subset="warnings")
    show("Fits that warn", pd.crosstab(fits["design"], fits["warnings"]))


def posterior():
    report("NUTS", records("fit", "fit", CELLS, 2, ("population",)))


def mode():
    report("MAP", records("fit_map", "fit_map", CELLS, 3, ("population", "unit")))


def further():
    """Modelled dropout, two slopes and nesting in every family, and t errors in every design."""
    cells = [x for x in itertools.product(FAMILIES, DESIGNS) if x not in CELLS and has_cell(*x)]
    report("MAP", records("further", "fit_map", cells, 2, ("population",)))


def predictions():
    """Ten panels of 300 units each, fitted on four periods, predict the fifth."""
    rows = []
    for family, seed in itertools.product(MEANS, range(10)):
        data = with_truth(family, 300, seed=seed)
        with held_warnings():
            model = bc.CRE("y ~ x", data.query("t < 4"), unit="id", time="t", family=family)
            fit, future = model.fit(seed=seed, progressbar=False), data.query("t == 4")
        truths = {"mean": MEANS[family](0.5 * future["x"] + future["c"]), "outcome": future["y"]}
        tables = {name: fit.predict(future.drop(columns="y"), "unit", interval=name) for name in truths}
        covered = {name: truths[name].between(x["lower"], x["upper"]).mean() for name, x in tables.items()}
        rows.append({"family": family, **covered})
    show("Coverage of a unit's mean and of its next outcome", pd.DataFrame(rows).groupby("family").mean())


def deletion():
    """How far deleting 1% of the rows moves the estimates, in standard errors, and changes the errors."""
    rows = []
    for seed, (terms, family, _) in enumerate(itertools.product(DELETION_DESIGNS, MEANS, range(4)), 100):
        with held_warnings():
            moves, changes = after_deletion(terms, family, seed)
        rows.append({"family": family, "move": moves, "change": changes, "miss": moves > 1 or changes > 0.25})
    show(
        "Deletion", pd.DataFrame(rows).groupby("family").agg({"move": "max", "change": "max", "miss": ["sum", "size"]})
    )


if __name__ == "__main__":
    main({"posterior": posterior, "mode": mode, "further": further, "predictions": predictions, "deletion": deletion})
