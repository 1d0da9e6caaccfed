"""What the replication scripts share. Each keeps its checkpoints under studies/, and resumes from them."""

import sys
import warnings
from functools import partial

import pandas as pd

import bayescre as bc
from bayescre.errors import held_warnings, warn

KEYS = {"unit": "unit", "time": "time"}


def converging(estimator, data):
    """A fit that stops short of its maximum, or whose chains disagree, counts as a failure."""
    with held_warnings() as held:
        result = estimator(data)
    for warning in held:
        if str(warning).startswith(("The optimiser stopped short", "The chains disagree")):
            raise warning
        warn(str(warning), type(warning))
    return result


def run(name, design, estimators, replications):
    named = estimators if isinstance(estimators, dict) else {"estimator": estimators}
    estimators = {label: partial(converging, estimator) for label, estimator in named.items()}
    with warnings.catch_warnings(action="ignore", category=bc.BayesCREWarning):
        return bc.simulate.study(design, estimators, replications, checkpoint=f"studies/{name}.jsonl")


def show(title, table, digits=3):
    print(f"\n{title}\n{pd.DataFrame(table).round(digits).to_string()}", flush=True)


def main(parts):
    """Run the parts named on the command line, or all of them."""
    for name in sys.argv[1:] or parts:
        parts[name]()
