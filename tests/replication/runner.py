"""What the replication scripts share. Each keeps its checkpoints under studies/, and resumes from them."""

import sys
import warnings

import pandas as pd

import bayescre as bc

KEYS = {"unit": "unit", "time": "time"}


def run(name, design, estimators, replications):
    with warnings.catch_warnings(action="ignore", category=bc.BayesCREWarning):
        return bc.simulate.study(design, estimators, replications, checkpoint=f"studies/{name}.jsonl")


def show(title, table, digits=3):
    print(f"\n{title}\n{pd.DataFrame(table).round(digits).to_string()}", flush=True)


def main(parts):
    """Run the parts named on the command line, or all of them."""
    for name in sys.argv[1:] or parts:
        parts[name]()
