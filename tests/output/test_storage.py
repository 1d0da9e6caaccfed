"""Saved fits: whole when they come back, and inert when they are not ours."""

import contextlib
import json
from pathlib import Path

import arviz
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray

import bayescre as bc
from tests.output.saved_fits import FOLDER, tables
from tests.panels import cre, simulate

KEYS = {"unit": "id", "time": "t"}
DATA = simulate("tobit", units=80, periods=4, lag=0.3).assign(
    day=lambda d: pd.to_datetime((d["t"] + 2000).astype(str), format="%Y"), mixed=["a", 1] * 160
)
FITS = {
    "posterior": lambda: cre("y ~ x", DATA, bc.Tobit(scale="~ z"), priors={"x": pm.Normal.dist(0, 1)}).fit(
        50, 50, seed=0, progressbar=False
    ),
    "bootstrap": lambda: cre("y ~ C(mixed) + x", DATA, time="day").fit_ml("bootstrap", replications=5, cores=1),
    "laplace": lambda: cre("y ~ x", DATA.set_index(["id", "t"])).fit_laplace(100),
    "groups": lambda: bc.LatentGroups("y ~ lag(y)", DATA, **KEYS, common=["sigma"]).fit_map(starts=10),
    "three periods": lambda: bc.ThreePeriod("y ~ lag(y) + x", DATA, **KEYS, family="tobit", proxy="x").fit_map(
        starts=1
    ),
    "two periods": lambda: bc.TwoPeriod(
        "y ~ x", DATA, **KEYS, given="~ diff(x)", confounding={"x": bc.Prior("Normal")}
    ).fit_ml(),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_every_kind_of_fit_comes_back_whole_and_does_everything(name, tmp_path, quiet):
    fit = FITS[name]()
    loaded = bc.load(fit.save(tmp_path / "fit.nc"))
    assert (type(loaded), str(loaded), str(loaded.model)) == (type(fit), str(fit), str(fit.model))
    for method in ("ape", "unit_effects", "predict"):
        pd.testing.assert_frame_equal(getattr(loaded, method)(), getattr(fit, method)())
    pd.testing.assert_frame_equal(loaded.predict(DATA), fit.predict(DATA))
    assert loaded.loo().elpd == pytest.approx(fit.loo().elpd)
    assert np.array_equal(arviz.from_netcdf(tmp_path / "fit.nc")["posterior"]["beta"], fit.idata["posterior"]["beta"])
    assert "Not available" not in loaded.report(tmp_path / "fit.html").read_text()


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.nc")), ids=lambda path: path.stem)
def test_files_of_every_format_and_both_pymc_versions_give_their_old_results(path):
    stored = json.loads(path.with_suffix(".json").read_text())
    misread = path.stem in ("format1_bare_power", "format1_exp10", "format2_ar1_half_steps")
    with pytest.warns(bc.DataWarning, match="fit it again") if misread else contextlib.nullcontext():
        fit = bc.load(path)
    for name, table in tables(fit).items():
        # The releases of formats 1 and 2 gave these wrong intervals, so only their estimates must stay.
        corrected = int(path.stem[6]) < 3 and (name == "predict" or (name, path.stem) == ("ape", "format2_robust"))
        now, then = (np.array(x)[:, : 1 if corrected else None] for x in (table, stored[name]))
        assert now == pytest.approx(then, rel=1e-6, abs=1e-9, nan_ok=True), name


@pytest.mark.parametrize("kind", ["frequencies", "flexible", "laplace", "two_periods"])
def test_a_format_1_fit_is_made_robust_as_a_new_one_is(kind, quiet):
    old, new = (bc.load(FOLDER / f"format{number}_{kind}.nc").robust().ape() for number in (1, 2))
    assert old["se"].to_numpy() == pytest.approx(new["se"].to_numpy(), rel=0.02)


def edited(path, change):
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        tree.load()
    record = json.loads(tree["bayescre"]["record"].to_numpy().tobytes())
    change(tree, record)
    content = np.frombuffer(json.dumps(record).encode(), np.uint8)
    tree["bayescre"] = tree["bayescre"].to_dataset().drop_vars("record").assign(record=("record_0", content))
    tree.to_netcdf(target := path.with_name("edited.nc"), engine="h5netcdf")
    return target


@pytest.fixture
def saved(tmp_path, misspecified):
    return cre("y ~ x", DATA).fit_map().save(tmp_path / "fit.nc")


@pytest.mark.slow
@pytest.mark.parametrize(
    "term",
    [
        "open('{}', 'w')",
        "np.save('{}', x)",
        "I(x.to_csv('{}'))",
        "I([c for c in x.to_csv('{}')])",
        "I((lambda: x.to_csv('{}'))())",
        "lag(x.to_csv('{}'))",
        "I(np.ctypeslib.os.mkdir('{}'))",
    ],
)
def test_a_stored_formula_cannot_run_code(saved, term):
    marker = saved.with_name("marker.npy")

    def change(tree, record):
        record["model"]["arguments"]["mapping"]["formula"] = f"y ~ {term.format(marker.as_posix())}"

    with pytest.raises(bc.BayesCREError, match="stored formula"):
        bc.load(edited(saved, change))
    assert not marker.exists()


def test_your_own_function_must_be_passed_and_must_be_the_same(tmp_path, misspecified):
    def squash(values):
        return np.tanh(values)

    cutoff = 0.3
    fit = bc.CRE("y ~ squash(x) + I(z > cutoff)", DATA, **KEYS, heterogeneity="normal").fit_map()
    path = fit.save(tmp_path / "fit.nc")
    assert bc.load(path, {"squash": squash}).summary().equals(fit.summary())
    assert fit.asf({"z": [cutoff - 1, cutoff]})["estimate"].nunique() == 1
    with pytest.raises(bc.BayesCREError, match="functions={'squash'"):
        bc.load(path)
    with pytest.raises(bc.BayesCREError, match="no longer gives the saved results"):
        bc.load(path, {"squash": np.sin})


def test_other_files_get_a_clear_error(saved, tmp_path):
    with pytest.raises(bc.BayesCREError, match="Upgrade bayescre"):
        bc.load(edited(saved, lambda tree, record: tree.attrs.update(bayescre_format=99)))
    xarray.Dataset({"a": 1}).to_netcdf(foreign := tmp_path / "foreign.nc", engine="h5netcdf")
    with pytest.raises(bc.BayesCREError, match="not a saved bayescre fit"):
        bc.load(foreign)
    for content in (saved.read_bytes()[:-2000], b"", b"id,y\n"):
        foreign.write_bytes(content)
        with pytest.raises(bc.BayesCREError, match="cut short, damaged"):
            bc.load(foreign)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fail(tree, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    before, fit = saved.read_bytes(), bc.load(saved)
    monkeypatch.setattr(xarray.DataTree, "to_netcdf", fail)
    with pytest.raises(bc.BayesCREError, match="No space left"):
        fit.save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])
