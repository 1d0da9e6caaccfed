"""What to tell a user whose outcomes do not suit their family."""

from __future__ import annotations

from bayescre.specification.families.base import Family
from bayescre.specification.families.beta import Beta
from bayescre.specification.families.binomial import Binomial
from bayescre.specification.families.custom import Adapted
from bayescre.specification.families.gamma import Gamma
from bayescre.specification.families.gaussian import Gaussian
from bayescre.specification.families.hurdle import Hurdle
from bayescre.specification.families.ordered import Ordered
from bayescre.specification.families.poisson import Poisson
from bayescre.specification.families.tobit import Tobit
from bayescre.specification.families.zero_inflated import ZeroInflated


def variance_remedy(family: Family) -> str | None:
    """What to try if outcomes vary otherwise than the family allows."""
    by_covariates = f"let the error's sd depend on covariates, with family=bc.{type(family).__name__}(scale='~ z')"
    match family:
        case Gaussian() if not family.volatility:
            return f"{by_covariates}, or give each unit its own, with family=bc.Gaussian(volatility=True)"
        case Poisson():
            return "try family='negbin'"
        case ZeroInflated(count="poisson"):
            return "try family=bc.ZeroInflated('negbin')"
        case Binomial():
            return "fit the share of successes with family='fractional'"
        case Beta():
            return "model the mean alone, with family='fractional'"
        case Gamma():
            return "fit the outcome's log with family='gaussian'"
        case Ordered():
            return "merge rare categories, or fit a probit at each cut to see whether the effects differ between them"
    return by_covariates if family.has_sigma else None


def zeros_remedy(family: Family, y: str) -> str | None:
    """What to try if the share of outcomes at the floor is wrong."""
    hurdle = "try family='hurdle', which models them apart"
    match family:
        case Poisson():
            return f"{variance_remedy(family)}, or bc.ZeroInflated()"
        case Binomial():
            return variance_remedy(family)
        case ZeroInflated():
            return "give them terms of their own, with inflation='~ z'"
        case Hurdle():
            return "give them further terms, with family=bc.Hurdle(selection='~ x + z')"
        case Tobit() if family.lower:
            return f"subtract the limit of {family.lower:g} from {y}, and {hurdle}"
        case Adapted():
            return "give the family a mass at zero, or try family='hurdle'"
    return hurdle


def quantity_warnings(family: Family, quantity: str) -> list[str]:
    """Warnings' texts, where a quantity is not what its name suggests."""
    if quantity == "positive" and isinstance(family, Tobit) and family.bounds[0] > 0:
        return [
            f"Every outcome is above zero, so quantity='positive' is taken as the chance of one above the limit of "
            f"{family.bounds[0]:g}. quantity='uncensored' gives the chance of one between the limits."
        ]
    if quantity == "positive" and isinstance(family, Ordered) and family.numbers[0] > 0:
        return [
            f"Every category's number is above zero, so quantity='positive' is taken as the chance of one above "
            f"{family.labels[0]!r}. Leave quantity out for the chance of each category."
        ]
    return []
