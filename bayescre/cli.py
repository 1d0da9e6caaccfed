"""The command line."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

import bayescre as bc

_DEMO_FORMULA = "union ~ lag(union) + married + C(year)"


def demo(seed: int) -> None:
    """Fit the dynamic union probit two ways, and print the results side by side."""
    import pandas as pd

    from bayescre.reporting.text import format_table

    union = bc.load_example("union")
    flexible, normal = (
        bc.CRE(_DEMO_FORMULA, union, unit="nr", time="year", family="probit", heterogeneity=kind)
        for kind in ("flexible", "normal")
    )
    print(flexible, "\n\nFitting. The first run also compiles the kernels.", flush=True)
    posterior = flexible.fit(seed=seed, progressbar=sys.stderr.isatty())
    fits = {"flexible, NUTS": posterior, "normal, ML": normal.fit_ml()}
    for title, method in (
        ("Coefficients", "summary"),
        ("Average partial effects", "ape"),
        ("State dependence", "dynamics"),
    ):
        tables = {name: getattr(fit, method)()[["estimate", "se"]] for name, fit in fits.items()}
        print(f"\n{title}\n{format_table(pd.concat(tables, axis=1))}")
    print("\nDiagnostics")
    for fit in fits.values():
        print(*fit._method_lines(), *fit.warnings, sep="\n")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="bayescre", description=bc.__doc__.splitlines()[0])
    parser.add_argument("--version", action="version", version=f"bayescre {bc.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo_parser = commands.add_parser("demo", help="fit a dynamic probit of union membership")
    demo_parser.add_argument("--seed", type=int, default=1, help="the sampler's seed (default: 1)")
    options = parser.parse_args(arguments)
    if options.seed < 0:
        parser.error("--seed must be zero or more")
    demo(options.seed)
    return 0
