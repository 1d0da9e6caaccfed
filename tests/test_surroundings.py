"""A damaged cache, a home that cannot be written to, no compiler, and a nutpie that we have not seen."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import nutpie
import pytest

import bayescre as bc
from bayescre.simd.store import compiled_files
from tests.panels import cre, simulate


def python(code, **environment):
    command = [sys.executable, "-c", code] if isinstance(code, str) else [sys.executable, code]
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL", "PYTENSOR"))}
    return subprocess.run(command, env=inherited | environment, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("version", ["0.17.0rc1", "1.0"])
def test_an_untested_nutpie_samples_the_same_posterior_with_one_note(version, monkeypatch):
    model = cre("y ~ x", simulate())
    expected = model.fit(seed=0, progressbar=False).summary()
    monkeypatch.setattr(nutpie, "__version__", version)
    with pytest.warns(bc.BayesCREWarning) as caught:
        found = model.fit(seed=1, progressbar=False).summary()
    assert ["Python interface" in str(w.message) for w in caught if issubclass(w.category, bc.BayesCREWarning)] == [
        True
    ]
    assert ((found["estimate"] - expected["estimate"]).abs() < 0.15 * expected["se"]).all()
    assert found["se"].to_numpy() == pytest.approx(expected["se"].to_numpy(), rel=0.1)


def test_a_damaged_cache_is_compiled_again(tmp_path):
    script = tmp_path / "twice.py"
    script.write_text(
        textwrap.dedent("""
        from bayescre.simd.compiling import Piece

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
    kernels = package / "kernels"
    covered = compiled_files(kernels / "log_density.py")
    assert {kernels / "batch.py", kernels / "layout.py", package / "simd/lanes.py"} <= set(covered)
    pieces = [*kernels.rglob("*.py")]
    assert {file for file in package.rglob("*.py") if "\n@inline" in file.read_text()} <= set(compiled_files(*pieces))


FIT = "import bayescre as bc; fit = bc.CRE('lwage ~ union', bc.load_example('union'), unit='nr', time='year').fit_ml()"


def test_a_fit_needs_neither_numba_nor_a_c_compiler():
    done = python(f"{FIT}; import sys; print('numba' in sys.modules)", NUMBA_DISABLE_JIT="1", PATH="")
    assert done.stdout == "False\n", done.stderr


@pytest.mark.skipif(os.name != "posix", reason="HOME is not used")
def test_a_home_that_cannot_be_written_to(tmp_path):
    (home := tmp_path / "home").touch()  # a file, since permissions do not stop root
    result = python(f"{FIT}; import pymc; fit.idata; fit.plot_ape()", HOME=str(home))
    assert (result.returncode, "atplotlib" in result.stderr) == (0, False), result.stderr
