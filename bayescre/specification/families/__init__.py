"""Outcome distributions. Each file holds the statistics of one family."""

from __future__ import annotations

from bayescre.errors import require_choice
from bayescre.specification.families.base import Family
from bayescre.specification.families.beta import Beta
from bayescre.specification.families.binomial import Binomial
from bayescre.specification.families.cloglog import Cloglog
from bayescre.specification.families.custom import Adapted, CustomFamily
from bayescre.specification.families.fractional import Fractional
from bayescre.specification.families.gamma import Gamma
from bayescre.specification.families.gaussian import Gaussian
from bayescre.specification.families.hurdle import Hurdle
from bayescre.specification.families.logit import Logit
from bayescre.specification.families.negbin import NegativeBinomial
from bayescre.specification.families.ordered import OrderedLogit, OrderedProbit
from bayescre.specification.families.poisson import Poisson
from bayescre.specification.families.probit import Probit
from bayescre.specification.families.student import Student
from bayescre.specification.families.tobit import Tobit
from bayescre.specification.families.zero_inflated import ZeroInflated

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        Probit, Logit, Cloglog, Poisson, NegativeBinomial, Gaussian, Tobit, Hurdle, OrderedProbit, OrderedLogit,
        Binomial, ZeroInflated, Gamma, Beta, Fractional, Student,
    )
}  # fmt: skip


def as_family(family: str | Family | CustomFamily) -> Family:
    if isinstance(family, type) and issubclass(family, CustomFamily | Family):
        family = family()
    if isinstance(family, CustomFamily):
        return Adapted(family)
    if isinstance(family, Family):
        return family
    require_choice("family", family, FAMILIES)
    return FAMILIES[family]()
