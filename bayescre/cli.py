"""The command line."""

from __future__ import annotations

import argparse
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import bayescre as bc

_DEMO_FORMULA = "union ~ lag(union) + married + C(year)"


def demo(seed: int) -> None:
    """Fit the dynamic union probit two ways, and print the results side by side with the robust ones."""
    import pandas as pd

    from bayescre.models.base import problem_of
    from bayescre.models.results.fit import fitted_of
    from bayescre.output.text import format_sections, format_table, method_lines, model_sections

    union = bc.load_example("union")
    flexible, normal = (
        bc.CRE(_DEMO_FORMULA, union, unit="nr", time="year", family="probit", heterogeneity=kind)
        for kind in ("flexible", "normal")
    )
    described = {title: lines for title, lines in model_sections(problem_of(flexible)).items() if title != "Priors"}
    print(format_sections(problem_of(flexible).heading, described))
    print("\nFitting. The first run also compiles the kernels.", flush=True)
    posterior = flexible.fit(seed=seed, progressbar=sys.stderr.isatty())
    fits = {"flexible, NUTS": posterior, "the same, robust": posterior.robust(), "normal, ML": normal.fit_ml()}
    for title, method in (
        ("Coefficients", "summary"),
        ("Average partial effects", "ape"),
        ("State dependence", "dynamics"),
    ):
        tables = {name: getattr(fit, method)()[["estimate", "se"]] for name, fit in fits.items()}
        print(f"\n{title}\n{format_table(pd.concat(tables, axis=1).rename_axis(columns=[None, None]))}")
    print("\nDiagnostics")
    lines = (line for fit in fits.values() for line in (*method_lines(fitted_of(fit)), *fit.warnings))
    print(*dict.fromkeys(lines), sep="\n")


def _ordered(family: str, categories: list[str]) -> Any:
    """A scale has several categories, so a single argument is a list with commas."""
    if len(categories) == 1:
        categories = [label.strip() for label in categories[0].split(",")]
    return {"ordered_probit": bc.OrderedProbit, "ordered_logit": bc.OrderedLogit}[family](categories)


def _family(options: argparse.Namespace) -> Any:
    makers: dict[str, tuple[list[str], Callable[[Any], Any]]] = {
        "volatility": (["gaussian"], lambda _: bc.Gaussian(volatility=True)),
        "trials": (["binomial"], lambda trials: bc.Binomial(int(trials) if trials.isdecimal() else trials)),
        "inflation": (["poisson", "negbin"], lambda formula: bc.ZeroInflated(options.family, formula)),
        "categories": (["ordered_probit", "ordered_logit"], lambda labels: _ordered(options.family, labels)),
    }
    family = options.family
    for flag, (families, make) in makers.items():
        if (value := getattr(options, flag)) and options.family not in families:
            raise bc.BayesCREError(
                f"--{flag} is for the {' or '.join(families)} family, not the {options.family}. Leave it out."
            )
        family = make(value) if value else family
    return family


class _Default(str):
    """An option's value that the user did not type."""


def _staggered(options: argparse.Namespace, data: Any, keywords: dict[str, Any]) -> Any:
    for name, usual in {
        "errors": "independent",
        "initial": "full",
        "dropout": None,
        "slopes": None,
        "nested_in": None,
    }.items():
        if keywords.pop(name) != usual:
            raise bc.BayesCREError(f"--{name.replace('_', '-')} does not go with --treatment. Leave it out.")
    keywords["heterogeneity"] = None if isinstance(options.heterogeneity, _Default) else options.heterogeneity
    own = {"treatment": options.treatment, "control": options.control or "not_yet", "pooling": options.pooling}
    return bc.Staggered(options.formula, data, **keywords, **own)


def fit(options: argparse.Namespace) -> None:
    """Fit a CRE or a Staggered model to a file, and print its coefficients and effects."""
    from bayescre.atomic_write import require_writable
    from bayescre.fitting.robust.clusters import clusters_of
    from bayescre.models.base import problem_of
    from bayescre.output.text import format_table
    from bayescre.postestimation.effects.persistence import has_sources

    outputs = [path for path in (options.report, options.save) if path]
    for path in outputs:
        require_writable(path)
    if len({path.resolve() for path in (options.file, *outputs)}) <= len(outputs):
        raise bc.BayesCREError("The data, --report and --save must be different files. Choose other names.")
    reading = {name: getattr(options, name) for name in ("sheet", "encoding", "separator", "decimal")}
    data = bc.read_panel(options.file, **reading, dayfirst={"dmy": True, "mdy": False}.get(options.dates))
    keywords = {
        name: getattr(options, name)
        for name in ("unit", "time", "heterogeneity", "weights", "sampling_weights", "offset", "step", "errors")
    }
    keywords |= {"slopes": options.slopes, "nested_in": options.nested_in}
    keywords["family"] = _family(options)
    keywords["initial"] = bc.Heckman(options.initial) if "~" in options.initial else options.initial
    if options.censored and not options.dropout:
        raise bc.BayesCREError("--censored marks units that did not drop out. Add --dropout, or leave it out.")
    if (options.control or options.pooling) and not options.treatment:
        raise bc.BayesCREError(
            "--control and --pooling are for a staggered policy. Add --treatment, or leave them out."
        )
    keywords["dropout"] = options.dropout and bc.Dropout(options.dropout, censored=options.censored)
    model = _staggered(options, data, keywords) if options.treatment else bc.CRE(options.formula, data, **keywords)
    design = (structure := problem_of(model).structure).design
    robust = options.robust or options.cluster is not None
    if robust:  # before a long fit
        clusters_of(design, options.cluster).require_several()
    with warnings.catch_warnings():
        if robust:
            warnings.simplefilter("ignore", bc.UncertaintyWarning)
        if options.method == "nuts":
            result: Any = model.fit(seed=options.seed, progressbar=sys.stderr.isatty())
        else:
            result = getattr(model, f"fit_{options.method}")(seed=options.seed)
    result = result.robust(options.cluster) if robust else result
    if options.save:
        result.save(options.save)
    print(result)
    if design.regressors:
        print(f"\nAverage partial effects\n{format_table(result.ape())}")
    if has_sources(structure):
        print(f"\nDynamics\n{format_table(result.dynamics())}")
    if options.report:
        result.report(options.report)


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number of zero or more, not {text!r}")
    return int(text)


def _step(text: str) -> float | str:
    return float(text) if text.replace(".", "", 1).isdecimal() else text


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="bayescre", description=bc.__doc__.splitlines()[0])
    parser.add_argument("--version", action="version", version=f"bayescre {bc.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo_parser = commands.add_parser("demo", help="fit a dynamic probit of union membership")
    fit_parser = commands.add_parser("fit", help="fit a correlated-random-effects model to a file")
    add = fit_parser.add_argument
    add("file", type=Path, help="CSV, TSV, Excel, Stata, SPSS or Parquet, with a row per unit and period")
    add("formula", help='such as "y ~ lag(y) + x"')
    add("--unit", required=True, help="the column that identifies units")
    add("--time", help="the column of periods")
    add(
        "--family",
        default="gaussian",
        help="probit, logit, cloglog, poisson, negbin, gaussian (default), tobit, hurdle, ordered_probit, "
        "ordered_logit, binomial, gamma, beta or fractional",
    )
    add(
        "--heterogeneity",
        default=_Default("flexible"),
        help="flexible (default), normal, none, hermite, fourier, mixture or masspoints",
    )
    add("--errors", choices=["independent", "ar1"], default="independent")
    add("--slopes", metavar="FORMULA", help='regressors whose coefficients vary over units, as "~ t + I(t**2)"')
    add("--nested-in", metavar="COLUMN", help="a grouping of whole units, such as a centre, with an effect of its own")
    add("--dropout", metavar="FORMULA", help='the terms of a hazard of leaving the panel, as "~ lag(y) + z"')
    add("--censored", metavar="COLUMN", help="with --dropout: marks the units whose follow-up ended by design")
    add("--initial", default="full", help='with a lag: full (default), outcome, heckman, or that equation, as "~ z"')
    add("--volatility", action="store_true", help="give each unit of a linear model its own error sd")
    add("--trials", help="a binomial's column of trials, or their number")
    add("--inflation", metavar="FORMULA", help='add structural zeros to a poisson or negbin, as "~ 1" or "~ z"')
    add(
        "--categories",
        nargs="+",
        metavar="LABEL",
        help="an ordered outcome's labels or codes, from lowest to highest; any others count as missing",
    )
    add("--method", choices=["nuts", "map", "ml", "laplace"], default="nuts")
    add("--robust", action="store_true", help="give cluster-robust intervals, as fit.robust() does")
    add("--cluster", help="a column that groups units into clusters; implies --robust")
    add("--weights", help="a column of frequency weights")
    add("--sampling-weights", help="a column of survey or attrition weights")
    add("--offset", help="a column that is added to the index")
    add("--step", type=_step, help="the distance between periods, if it cannot be inferred")
    add("--report", type=Path, metavar="OUT.html", help="write an HTML report")
    add("--save", type=Path, metavar="FIT.nc", help="save the fit")
    add = fit_parser.add_argument_group("a policy that units adopt at different times").add_argument
    add("--treatment", help="its 0/1 column; the formula then holds the covariates, and the model is pooled by default")
    add("--control", choices=["not_yet", "never"], help="the units to compare with (default: not_yet)")
    add("--pooling", action="store_true", help="draw the effects towards a smooth path in event time")
    add = fit_parser.add_argument_group("reading the file, where it is ambiguous").add_argument
    add("--sheet", help="the workbook's sheet")
    add("--encoding", help="such as cp1250")
    add("--separator", help="the character between fields")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dates", choices=["dmy", "mdy"], help="the order in a date such as 01/02/2020")
    for command in (demo_parser, fit_parser):
        command.add_argument("--seed", type=_seed, default=1, help="the random seed (default: 1)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal cannot show
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            demo(options.seed) if options.command == "demo" else fit(options)
        except (bc.BayesCREError, OSError, MemoryError) as error:
            print(f"error: {str(error) or 'There is not enough memory. Fit a sample of the units.'}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("error: Interrupted.", file=sys.stderr)
            return 130
    return 0
