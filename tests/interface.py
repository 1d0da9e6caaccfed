"""The public interface, as plain data. Run this file under a release to print that release's."""

import dataclasses
import inspect
import json
import warnings

import bayescre as bc
from bayescre.cli import _parser


def signature(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls")
    ]


def results():
    """An object of each class that users are given but do not import."""
    union, keys = bc.load_example("union").head(800), {"unit": "nr", "time": "year"}
    model = bc.CRE("lwage ~ union", union, **keys, heterogeneity="normal")
    point, points = (
        model.fit_ml(),
        bc.CRE("union ~ lwage", union, **keys, family="logit", heterogeneity=bc.MassPoints(2)),
    )
    later = {}
    if "ConditionalLogit" in bc.__all__:  # the second release's
        later = {"draws": point.draws, "conditional": bc.ConditionalLogit("union ~ lwage", union, **keys).fit_ml()}
    return later | {
        "model": model,
        "point fit": point,
        "posterior": model.fit(draws=50, progressbar=False),
        "laplace": model.fit_laplace(),
        "check": point.check(),
        "loo": point.loo(),
        "test": bc.mundlak_test(point),
        "table": bc.table([point]),
        "mass points": bc.mass_point_check(points),
        "fixed effects": bc.FixedEffects("lwage ~ union", union, **keys).fit_ml(),
        "simulated": bc.simulate.sun(seed=0),
    }


def interface():
    """By name, the arguments of all that can be called, and None for the rest."""
    named = {name: getattr(bc, name) for name in bc.__all__ if name != "simulate"}
    named |= {f"simulate.{name}": getattr(bc.simulate, name) for name in bc.simulate.__all__}
    found = {
        name: None if isinstance(x, type) and issubclass(x, Exception) else signature(x) for name, x in named.items()
    }
    owners = {name: x for name, x in named.items() if hasattr(x, "fit_ml") or name in ("Prior", "simulate.Study")}
    with warnings.catch_warnings(action="ignore"):
        owners |= results()
    for title, owner in owners.items():
        fields = [field.name for field in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
        for name in {*dir(owner), *fields} if title != "Prior" else fields:
            if not name.startswith("_"):
                member = inspect.getattr_static(owner, name, None)
                found[f"{title}.{name}"] = signature(member) if inspect.isfunction(member) else None
    for command, parser in _parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            found[f"bayescre {command} {'/'.join(action.option_strings) or action.dest} = {action.default}"] = None
    return dict(sorted(found.items()))


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(x)}" for name, x in interface().items()) + "\n}")
