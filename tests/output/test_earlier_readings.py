"""A fit keeps its own release's reading of the formula and the table, and no other model takes that reading up."""

import contextlib
import json
import pickle
import re

import pytest

import bayescre as bc
from tests.output.earlier_readings import CASES, READINGS, results, running, table

OTHER_TERMS, OTHER_VALUES, OTHER_OUTCOME = "in one reading and not in the other", "have other values", "The outcome is"
WARNINGS = {
    "caret": "'I((v > 0) ^ 1)', 'I(v ** 2)'",
    "outcome_arithmetic": OTHER_OUTCOME,
    "outcome_power": OTHER_OUTCOME,
    "repeated_factor": "It would now be refused. v:I(v) repeats a factor",
    "braces": "'centred', 'v', 'v + centred'",
    "differenced_scale": OTHER_VALUES,
    "scaled_outcome": OTHER_VALUES,
    "other_rows": "It would now be refused. The term running(v) depends on other rows",
    "truth_values": OTHER_VALUES,
    "single_constants": OTHER_VALUES,
    "dates": OTHER_TERMS,
    "spellings": "'spelt[T.a ]'",
    "spaced_ids": "It would now be refused. 120 (id, t) pairs",
    "noisy_means": "'mean(centred)'",
    "noisy_written_means": "'mean(centred)'",
    "censoring": "y is censored at 0.1 in 108 of 240 rows",
    "term_name": "It would now be refused. The model has a parameter called 'mean(v)'",
    "rounded_gaps": "120 gaps rounded to whole steps",
}


def loaded(path, name):
    warning = f"fit it again.*{re.escape(WARNINGS[name])}" if name in WARNINGS else None
    with pytest.warns(bc.DataWarning, match=warning) if warning else contextlib.nullcontext():
        return bc.load(path, {"running": running})


@pytest.mark.parametrize(("number", "name"), CASES)
def test_a_fit_gives_its_releases_names_estimates_and_predictions_also_when_saved_again(number, name, tmp_path):
    path, data = READINGS / f"format{number}_{name}.nc", CASES[number, name][1]()
    then, fit = json.loads(path.with_suffix(".json").read_text()), loaded(path, name)
    again = loaded(fit.save(tmp_path / "again.nc"), name)
    for now in (results(fit, data), results(again, data)):
        assert now["names"] == then["names"]
        assert now["estimates"] == pytest.approx(then["estimates"], rel=1e-6, abs=1e-9)
        if name != "scaled_outcome":  # see below
            assert now["predictions"] == pytest.approx(then["predictions"], rel=1e-6, abs=1e-9, nan_ok=True)


def test_new_rows_are_scaled_as_the_fitted_ones_were():
    """The first release scaled a lagged outcome by the new rows' own mean and sd."""
    fit = loaded(READINGS / "format1_scaled_outcome.nc", "scaled_outcome")
    assert fit.predict(table().head(16)).to_numpy() == pytest.approx(fit.predict().head(16).to_numpy(), nan_ok=True)


def test_a_pickled_fit_keeps_its_reading(tmp_path):
    fit = pickle.loads(pickle.dumps(loaded(READINGS / "format1_truth_values.nc", "truth_values")))
    again = loaded(fit.save(tmp_path / "again.nc"), "truth_values")
    assert results(again, table())["predictions"] == pytest.approx(results(fit, table())["predictions"])


def test_a_new_model_has_todays_reading_after_a_load_that_worked_or_failed(misspecified):
    loaded(READINGS / "format1_caret.nc", "caret")
    with pytest.raises(bc.BayesCREError, match="functions={'running'"):
        bc.load(READINGS / "format1_other_rows.nc")
    cutoff = 0.5  # noqa: F841  (the formula names it)
    model = bc.CRE("y ~ v^2 + I(x > cutoff)", table(), unit="id", time="t", heterogeneity="normal")
    assert {"I(v ** 2)", "I(x > cutoff)"} <= set(model.fit_map().summary().index)
