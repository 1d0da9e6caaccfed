"""What the replication scripts share. Each keeps its checkpoints under studies/, and resumes from them.

Every script takes the names of its parts, and these options:

    --samples N   in every cell, in place of the script's own numbers. A later run with more adds to the checkpoints.
    --cores N     by default all.
    --folder DIR  for the checkpoints. Use a new one, or empty it, after a change to the package.
    --write       put the tables into the paper's page of the manual, as well as printing them.
"""

import argparse
import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayescre as bc
from bayescre.errors import held_warnings, warn

KEYS = {"unit": "unit", "time": "time"}
PAGES = Path(__file__).parents[2] / "docs" / "papers"
OPTIONS = argparse.Namespace(samples=None, cores=None, folder=Path("studies"), write=False)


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
    options = {"cores": OPTIONS.cores, "checkpoint": OPTIONS.folder / f"{name}.jsonl"}
    with warnings.catch_warnings(action="ignore", category=bc.BayesCREWarning):
        return bc.simulate.study(design, estimators, OPTIONS.samples or replications, **options)


def show(title, table, digits=3):
    print(f"\n{title}\n{pd.DataFrame(table).round(digits).to_string()}", flush=True)


def published(paper, keys):
    """A paper's own figures, indexed by its first ``keys`` columns."""
    path = Path(__file__).with_name("published") / f"{paper}.csv"
    return pd.read_csv(path, comment="#", index_col=list(range(keys))).sort_index()


def figure(value, digits=3):
    """A number as the manual writes it, with a true minus sign and no zero before the point."""
    if np.isnan(value):
        return ""
    return re.sub(r"^(-?)0\.", r"\1.", f"{round(value, digits) + 0.0:.{digits}f}").replace("-", "\N{MINUS SIGN}")


def beside(ours, papers, digits=3, miss=False):
    """One or more of our figures, in bold if they are a miss, and then the paper's in brackets."""
    own, theirs = (" / ".join(figure(x, digits) for x in np.atleast_1d(values)) for values in (ours, papers))
    return (f"**{own}**" if miss else own) + (f" ({theirs})" if theirs.strip(" /") else "")


def publish(page, name, header, rows, note=""):
    """Print a Markdown table. With ``--write``, it replaces what follows ``<!-- table: name -->`` in the ``page``."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    text = "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:], *(["", note] if note else [])])
    print(f"\n{name}\n{text}", flush=True)
    if OPTIONS.write:
        path, opening, closing = PAGES / page, f"<!-- table: {name} -->", "<!-- end -->"
        before, found, rest = path.read_text(encoding="utf-8").partition(opening)
        if not found or closing not in rest:
            raise SystemExit(f"{path} needs a line {opening}, and then a line {closing}.")
        path.write_text(f"{before}{opening}\n\n{text}\n\n{rest[rest.index(closing) :]}", encoding="utf-8")


def main(parts):
    """Run the parts named on the command line, or all of them."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)}")
    parser.add_argument("--samples", type=int)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--write", action="store_true")
    parser.parse_args(namespace=OPTIONS)
    if unknown := [name for name in OPTIONS.parts if name not in parts]:
        parser.error(f"there is no part called {unknown[0]!r}. Choose from: {', '.join(parts)}")
    for name in OPTIONS.parts or parts:
        parts[name]()
