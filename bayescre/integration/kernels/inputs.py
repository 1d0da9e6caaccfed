"""The order of a component's inputs.

They are the family's predictors, any random slope's regressor, the ``k`` shape values of the effect's density, the unit
inputs here, and the ``k`` shape values of a proxy's error. So the location is ``shape[VALUE, k + LOCATION]``.
"""

LOCATION, LOG_SCALE, LOGIT, LOADING, RESIDUAL, LOG_ERROR, LOG_SLOPE_SD, TANGENT = range(8)
UNIT_INPUTS = 8
