"""The order of a component's inputs.

They are the family's predictors, the random slopes' regressors, the ``k`` shape values of the effect's density, the
unit inputs here, and the ``k`` shape values of a proxy's error. So the location is ``shape[VALUE, k + LOCATION]``.

Last come the ``spreads``. Each random slope has its log sd, its tangent with the intercept, and its tangents with the
slopes before it. A cluster's effect then has its log sd.
"""

LOCATION, LOG_SCALE, LOGIT, LOADING, RESIDUAL, LOG_ERROR = range(6)
UNIT_INPUTS = 6
