"""The papers' simulation designs, and a runner for simulation studies."""

from bayescre.simulate.changing_effects import hu_shiu, linear_dependence, shiu_hu
from bayescre.simulate.correlated_effects import bester_hansen, hsu_shiu
from bayescre.simulate.groups import sun
from bayescre.simulate.policies import staggered
from bayescre.simulate.sample import Simulated
from bayescre.simulate.studies import Study, study

__all__ = [
    "Simulated", "Study", "bester_hansen", "hsu_shiu", "hu_shiu", "linear_dependence", "shiu_hu", "staggered", "study",
    "sun",
]  # fmt: skip
