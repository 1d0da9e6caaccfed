"""The papers' simulation designs, and a runner for simulation studies."""

from bayescre.simulate.correlated_effects import bester_hansen, hsu_shiu
from bayescre.simulate.sample import Simulated
from bayescre.simulate.studies import Study, study

__all__ = ["Simulated", "Study", "bester_hansen", "hsu_shiu", "study"]
