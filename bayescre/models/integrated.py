"""The integrated likelihood, for a PyMC model of the user's own."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Tensor
from bayescre.errors import BayesCREError, count, unknown
from bayescre.models.cre import cre_structure
from bayescre.models.keywords import design_of
from bayescre.pymc_versions import imported
from bayescre.specification.families import CustomFamily, Family, as_family
from bayescre.specification.heterogeneity import Flexible, Heterogeneity, as_heterogeneity
from bayescre.specification.heterogeneity.legacy import Knots
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.records import Free


def Integrated(
    name: str,
    *,
    index: Tensor,
    unit: Any,
    observed: Any,
    sigma_unit: Tensor = None,
    family: str | Family | CustomFamily = "gaussian",
    heterogeneity: str | Heterogeneity = "normal",
    **parameters: Tensor,
) -> Tensor:
    """An observed variable for your own PyMC model, with each unit's effect integrated out.

    Its random draws have a value for each row, with fresh unit effects. Its log-likelihood has one for each unit, in
    the order of the sorted ids, so ``az.loo`` leaves out whole units.

    Parameters
    ----------
    name : str
    index : tensor
        The linear predictor without the unit effect: a value for each row. It holds any intercept and unit means.
    unit, observed : array
        Each row's unit and outcome, in the order of ``index``. The rows need not be sorted. ``pm.set_data`` may
        replace data within ``index``, but replacing these raises an error.
    sigma_unit : tensor or float
        The standard deviation of the unit effect.
    family, heterogeneity
        As in ``CRE``, but without formulas of their own. The effect is normal by default. The flexible density's
        roughness cannot be learnt here, and is 0.3 unless you give it, as in ``bc.Flexible(roughness=1)``.
    **parameters : tensor or float
        Further parameters, such as ``sigma`` or ``nb_size``. Any that you leave out, and a density's shape, join the
        model with their default priors, as ``"<name>_<parameter>"``. An ordered outcome's middle cut is zero, so
        ``index`` needs an intercept.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as own:
    ...     index = pm.Normal("a") + pm.Normal("b") * union["married"].to_numpy()
    ...     sd = pm.HalfNormal("sigma_unit", 2)
    ...     y = bc.Integrated("y", index=index, sigma_unit=sd, unit=union.nr, family="probit", observed=union.union)
    >>> [variable.name for variable in own.free_RVs]
    ['a', 'b', 'sigma_unit']
    """
    pm = imported("pymc")
    import pytensor.tensor as pt

    from bayescre.output.pymc_model.user_index import integrated_variable, while_unchanged

    if pm.Model.get_context(error_if_none=False) is None:
        raise BayesCREError("bc.Integrated belongs to a PyMC model. Call it inside 'with pm.Model():'.")
    family, heterogeneity, data = as_family(family), as_heterogeneity(heterogeneity), _table(unit, observed)
    if heterogeneity == Flexible() and "shape" in parameters:
        length = int(pt.as_tensor(parameters["shape"]).size.eval())
        heterogeneity = Knots() if length == Knots.tilt.directions else heterogeneity  # as earlier releases took it
    if family.quasi:
        raise BayesCREError(f"The {family.name} family has no unit effect, and no true likelihood. Use 'beta'.")
    formulas = [request.formula for request in (*family.requests("y ~ index"), *heterogeneity.requests())]
    if family.reading().get("trials") or any(formula.replace(" ", "") != "~1" for formula in formulas):
        raise BayesCREError(
            "bc.Integrated has one index and no table, so it takes no hurdle, and no family or density with a formula "
            "or a column of its own. Use bc.CRE, and extend its to_pymc()."
        )
    index = pt.as_tensor(np.asarray(index) if isinstance(index, pd.Series) else index)
    if index.ndim != 1 or index.type.shape[0] not in (None, len(data)):
        raise BayesCREError(
            f"index must have a value for each of the {len(data):,} rows, not shape {index.type.shape}."
        )
    for shared in (x for x in (unit, observed) if hasattr(x, "get_value")):
        index = while_unchanged(index, shared)
    keywords = {"formula": "observed ~ 1", "data": data, "unit": "unit", "offset": "index"}
    design = design_of(keywords, family, heterogeneity)
    structure = cre_structure(design, family, heterogeneity, {"Intercept": Prior("Normal")})
    given = parameters | ({} if sigma_unit is None else {"sigma_unit": sigma_unit})
    free = {x.name: x for x in structure.parameters.free}
    for key in given.keys() - free.keys():
        raise unknown("parameter of this family and density called", key, free.keys() - {"beta[Intercept]"})
    given |= {"beta[Intercept]": 0.0}
    theta = [_coordinates(pm, f"{name}_{key}", x, given.get(key)) for key, x in free.items()]
    return integrated_variable(name, structure, index, pt.concatenate(theta))


def _table(unit: Any, observed: Any) -> pd.DataFrame:
    columns = {}
    for name, given in {"unit": unit, "observed": observed}.items():
        given = given.get_value() if hasattr(given, "get_value") else given
        given = given.to_pandas() if hasattr(given, "to_pandas") else given
        if np.ndim(given) != 1:
            raise BayesCREError(f"{name} must be an array with a value for each row, such as data['{name}'].")
        columns[name] = column = pd.Series(given).reset_index(drop=True)
        if missing := int(column.isna().sum()):
            raise BayesCREError(f"{name} has {count(missing, 'missing value')}. Leave those rows out, in index too.")
    if len(columns["unit"]) != len(columns["observed"]):
        raise BayesCREError(
            f"unit has {len(columns['unit']):,} values and observed {len(columns['observed']):,}. Give each row both."
        )
    return pd.DataFrame(columns).assign(index=0.0)


def _coordinates(pm: Any, name: str, free: Free, value: Tensor) -> Tensor:
    import pytensor.tensor as pt

    shape = () if free.labels is None else (len(free.labels),)
    if value is None:
        value = getattr(pm, free.prior.distribution)(name, **free.prior.arguments, shape=shape)
    if free.prior.positive and isinstance(value, int | float) and not value > 0:
        raise BayesCREError(
            f"{free.name} must be positive, not {value!r}. For no unit effect, use heterogeneity='none'."
        )
    if (value := pt.as_tensor(value).astype("float64")).ndim != len(shape):
        need = f"a vector of {shape[0]}" if shape else "one number for the whole panel"
        raise BayesCREError(f"{free.name} must be {need}. For one that varies, use scale= in bc.CRE.")
    return pt.specify_shape(pt.atleast_1d(pt.log(value) if free.prior.positive else value), len(free.positions))
