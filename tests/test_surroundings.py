"""A damaged cache, a read-only home, no compiler, no executable memory, and a nutpie that we have not seen."""

import ctypes
import os
import subprocess
import sys
import textwrap
import threading
import warnings
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import nutpie
import pytest
from nutpie.compile_pymc import CompiledPyMCModel
from packaging.version import Version

import bayescre as bc
from bayescre import pymc_versions
from bayescre.integration.kernels.compiler.disk_cache import compiled_files
from tests.panels import cre, simulate


def python(code, **environment):
    command = [sys.executable, "-c", code] if isinstance(code, str) else [sys.executable, code]
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL", "PYTENSOR"))}
    inherited["PYTHONPATH"] = str(Path(__file__).parents[1])
    return subprocess.run(command, env=inherited | environment, capture_output=True, text=True, check=False)


@pytest.fixture
def untried():
    """nutpie is tried once in a process, so what was found is forgotten around a test that changes it."""

    def forget():
        pymc_versions._calls_c_functions.cache_clear()
        pymc_versions.has_exact_normal_integrator.cache_clear()

    yield forget
    forget()


def test_a_new_nutpie_that_works_gives_the_same_draws_and_no_warning(untried, monkeypatch):
    model = cre("y ~ x", simulate())
    expected = model.fit(seed=0, progressbar=False).summary()
    untried()
    monkeypatch.setattr(nutpie, "__version__", "7.0")
    assert model.fit(seed=0, progressbar=False).summary().equals(expected)


def test_the_exact_integrator_is_found_where_it_exists_and_not_where_its_option_is_ignored(untried, monkeypatch):
    assert pymc_versions.has_exact_normal_integrator() == (Version(nutpie.__version__) >= Version("0.16.9"))
    untried()
    module, sample = sys.modules["nutpie.sample"], nutpie.sample
    monkeypatch.setattr(
        module, "sample", lambda *model, exact_normal_trajectory, max_step_size, **rest: sample(*model, **rest)
    )
    assert not pymc_versions.has_exact_normal_integrator()


def needs_another_field(model):
    return replace(model, user_data=None)


def passes_other_data(model):
    """The real kernel would follow this pointer, and crash."""
    return replace(model, user_data=model.user_data.copy())


RECORD_NOTHING = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 0)


def records_no_draws(model):
    nothing = SimpleNamespace(address=ctypes.cast(RECORD_NOTHING, ctypes.c_void_p).value)
    return replace(model, compiled_expand_func=nothing)


@pytest.mark.slow
@pytest.mark.parametrize("change", [needs_another_field, passes_other_data, records_no_draws])
def test_a_nutpie_whose_private_form_has_changed_samples_the_same_posterior_with_one_note(change, untried, monkeypatch):
    model, make = cre("y ~ x", simulate()), CompiledPyMCModel._make_model
    expected = model.fit(seed=0, progressbar=False).summary()
    untried()
    monkeypatch.setattr(CompiledPyMCModel, "_make_model", lambda self, start: make(change(self), start))
    with pytest.warns(bc.BayesCREWarning) as caught:
        found = model.fit(seed=1, progressbar=False).summary()
    assert ["Python interface" in str(w.message) for w in caught if issubclass(w.category, bc.BayesCREWarning)] == [
        True
    ]
    assert ((found["estimate"] - expected["estimate"]).abs() < 0.15 * expected["se"]).all()
    assert found["se"].to_numpy() == pytest.approx(expected["se"].to_numpy(), rel=0.1)


def test_hiding_a_librarys_warning_keeps_other_warnings_and_another_threads_filter(recwarn):
    before = list(warnings.filters)
    with pymc_versions.ignoring(FutureWarning, "hidden"):
        (thread := threading.Thread(target=warnings.filterwarnings, args=("ignore", "theirs"))).start()
        thread.join()
        warnings.warn("hidden", FutureWarning, stacklevel=1)
        warnings.warn("shown", FutureWarning, stacklevel=1)
    assert [str(w.message) for w in recwarn] == ["shown"]
    assert (warnings.filters[0][1].pattern, warnings.filters[1:]) == ("theirs", before)


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(tmp_path):
    script = tmp_path / "twice.py"
    script.write_text(
        textwrap.dedent("""
        from bayescre.integration.kernels.compiler.compiling import Piece

        def twice(x: int) -> int:
            return 2 * x

        print(Piece(twice)(21))
        """)
    )

    def run(folder=tmp_path / "cache"):
        done = python(script, NUMBA_CACHE_DIR=str(folder), XDG_CACHE_HOME=str(folder))
        return int(done.stdout), "Compiling" in done.stderr, "Set NUMBA_CACHE_DIR" in done.stderr

    compiled, loaded = (42, True, False), (42, False, False)
    assert (run(), run()) == (compiled, loaded)
    for damage in (lambda _: b"", lambda old: old[:100] + b"\xff" * 50 + old[150:]):
        (file,) = tmp_path.rglob("*.kernel")
        file.write_bytes(damage(file.read_bytes()))
        assert run() == compiled
    assert run() == loaded
    assert run(script) == run(script) == (42, True, True)  # no folder can be made within a file
    script.write_text(script.read_text().replace("2 * x", "3 * x"))
    assert run() == (63, True, False)


def test_the_cache_key_covers_every_file_of_kernel_pieces():
    package = Path(bc.__file__).parent
    kernels = package / "integration/kernels"
    covered = compiled_files(kernels / "log_density.py")
    assert {kernels / "batch.py", kernels / "layout.py", kernels / "compiler/lanes.py"} <= set(covered)
    pieces = [*kernels.rglob("*.py")]
    assert {file for file in package.rglob("*.py") if "\n@inline" in file.read_text()} <= set(compiled_files(*pieces))


FIT = "import bayescre as bc; fit = bc.CRE('lwage ~ union', bc.load_example('union'), unit='nr', time='year').fit_ml()"


@pytest.mark.slow
def test_a_fit_needs_neither_numba_nor_a_c_compiler():
    done = python(f"{FIT}; import sys; print('numba' in sys.modules)", NUMBA_DISABLE_JIT="1", PATH="")
    assert done.stdout == "False\n", done.stderr


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="HOME is not used")
def test_a_home_that_cannot_be_written_to(tmp_path):
    (home := tmp_path / "home").touch()  # a file, since permissions do not stop root
    result = python(f"{FIT}; import pymc; fit.idata; fit.plot_ape()", HOME=str(home))
    assert (result.returncode, "atplotlib" in result.stderr) == (0, False), result.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's PR_SET_MDWE")
@pytest.mark.parametrize("method", ["fit_ml()", "fit(progressbar=False)"])
def test_a_ban_on_executable_memory_gives_an_error_and_not_a_crash(method):
    done = python(
        textwrap.dedent(f"""
        import ctypes, sys
        import bayescre as bc
        from tests.panels import cre, simulate

        model = cre("y ~ x", simulate())
        if ctypes.CDLL(None).prctl(65, *map(ctypes.c_ulong, (1, 0, 0, 0))) != 0:
            sys.exit(77)
        try:
            model.{method}
        except bc.BayesCREError as error:
            print(error)
        """)
    )
    if done.returncode == 77:
        pytest.skip("needs Linux 6.3")
    assert (done.returncode, "forbids executable memory" in done.stdout) == (0, True), done.stderr
