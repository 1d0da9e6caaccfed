"""A hook for MkDocs: a page for each public name, and for the objects that those return, from the docstrings."""

from typing import Any

from mkdocs.structure.files import File

import bayescre

RESULTS = {
    "Fit": "bayescre.models.results.fit.Fit",
    "PointFit": "bayescre.models.results.methods.PointFit",
    "LaplaceFit": "bayescre.models.results.methods.LaplaceFit",
    "PartitionedFit": "bayescre.models.results.partitioned.PartitionedFit",
    "FitDraws": "bayescre.models.results.draws.FitDraws",
    "Check": "bayescre.postestimation.checks.predictive.Check",
    "Loo": "bayescre.postestimation.checks.loo.Loo",
    "Table": "bayescre.output.tables.Table",
    "Study": "bayescre.simulate.studies.Study",
}
WITH_MEMBERS = {"CRE", "LatentGroups", "ThreePeriod", "TwoPeriod", "FixedEffects", "ConditionalLogit", *RESULTS}


def _homes(module: Any, prefix: str = "") -> dict[str, str]:
    objects = {name: getattr(module, name) for name in module.__all__ if name != "simulate"}
    return {prefix + name: f"{x.__module__}.{x.__name__}" for name, x in objects.items()}


SECTIONS = {
    "Names": dict(sorted(_homes(bayescre).items(), key=lambda item: item[0].lower())),
    "Results": RESULTS,
    "Simulation": _homes(bayescre.simulate, "simulate."),
}


def _page(name: str) -> str:
    """Capitals are marked, since some disks cannot tell Table from table."""
    return f"reference/{name}{'-object' * (name in RESULTS)}.md"


def on_config(config: Any) -> None:
    config.nav.extend(
        {f"Reference: {title.lower()}": [{x: _page(x)} for x in names]} for title, names in SECTIONS.items()
    )


def on_files(files: Any, config: Any) -> None:
    for name, home in (item for names in SECTIONS.values() for item in names.items()):
        inherited = (name in WITH_MEMBERS and not name.endswith("Fit")) or name == "Fit"
        options = (
            "inherited_members: true"
            if inherited
            else "inherited_members: false"
            if name in WITH_MEMBERS
            else "members: false"
        )
        text = f"::: {home}\n    options:\n      {options}\n"
        files.append(File.generated(config, _page(name), content=text))
