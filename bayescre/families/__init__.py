"""Outcome distributions. Each file holds the statistics of one family."""

from __future__ import annotations

from bayescre.errors import unknown
from bayescre.families.base import Family
from bayescre.families.beta import Beta
from bayescre.families.binomial import Binomial
from bayescre.families.cloglog import Cloglog
from bayescre.families.custom import Adapted, CustomFamily
from bayescre.families.fractional import Fractional
from bayescre.families.gamma import Gamma
from bayescre.families.gaussian import Gaussian
from bayescre.families.hurdle import Hurdle
from bayescre.families.logit import Logit
from bayescre.families.negbin import NegativeBinomial
from bayescre.families.ordered import OrderedLogit, OrderedProbit
from bayescre.families.poisson import Poisson
from bayescre.families.probit import Probit
from bayescre.families.tobit import Tobit
from bayescre.families.zero_inflated import ZeroInflated

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        Probit, Logit, Cloglog, Poisson, NegativeBinomial, Gaussian, Tobit, Hurdle, OrderedProbit, OrderedLogit,
        Binomial, ZeroInflated, Gamma, Beta, Fractional,
    )
}  # fmt: skip


def as_family(family: str | Family | CustomFamily) -> Family:
    if isinstance(family, type) and issubclass(family, CustomFamily | Family):
        family = family()
    if isinstance(family, CustomFamily):
        return Adapted(family)
    if isinstance(family, Family):
        return family
    if not isinstance(family, str) or family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    return FAMILIES[family]()
