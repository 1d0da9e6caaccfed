"""Bayesian panel-data models with flexible unobserved heterogeneity.

Start with ``bayescre.CRE``. Names are imported when first used, which keeps ``import bayescre`` quick.

Examples
--------
The examples in each ``help()`` go on from these.

>>> import numpy as np
>>> import pandas as pd
>>> import bayescre as bc
>>> union = bc.load_example("union")
>>> model = bc.CRE("union ~ lag(union) + married", union, unit="nr", time="year", family="probit")
>>> fit = model.fit(seed=1)
>>> keys = {"unit": "unit", "time": "time"}
>>> groups = bc.LatentGroups("y ~ lag(y)", bc.simulate.sun(seed=1).data, **keys, membership="~ w").fit_ml()
>>> windows = bc.TwoPeriod("y ~ lag(y) + x", bc.simulate.linear_dependence(seed=1).data, **keys, given="~ diff(x)")
"""

import lazy_loader

from bayescre.version import VERSION

__version__ = VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
