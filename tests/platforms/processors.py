"""Do the kernels agree across processors? ``python -m tests.platforms.processors [arm] [x86]``

It runs ``values.py`` here, and under QEMU on 64-bit ARM and on an x86 without AVX. It needs x86-64 Debian, uv and
both of their package indexes, but not root: QEMU and an ARM Python are unpacked into a temporary folder.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

PROJECT = Path(__file__).parents[2]
# A kernel differs by rounding alone. The optimiser may then stop elsewhere, and the sampler takes another path.
TOLERANCES = {"kernels": 1e-9, "optimiser": 1e-4, "sampler": 3e-3}


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def unpacked(folder, architecture, *packages):
    """A root with Debian's packages and all that they need. apt works in the folder, and installs nothing."""
    for part in ("lists/partial", "archives/partial"):
        (folder / part).mkdir(parents=True)
    (folder / "status").touch()
    settings = {"APT::Architecture": architecture, "APT::Architectures": architecture}
    settings |= {"Dir::State": folder, "Dir::State::status": folder / "status", "Dir::Cache": folder}
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    run(*apt, "update")
    run(*apt, "install", "--download-only", "--no-install-recommends", *packages)
    for package in (folder / "archives").glob("*.deb"):
        run("dpkg", "--extract", package, folder / "root")
    return folder / "root"


def arm(work, qemu):
    root = unpacked(work / "arm", "arm64", "python3", "libstdc++6")
    if not (root / "lib").exists():  # from Debian 13 the packages leave this link to the system
        (root / "lib").symlink_to("usr/lib")
    python = (root / "usr/bin/python3").resolve()
    run(
        sys.executable, "-m", "uv", "pip", "install", "--quiet", "--python", sys.executable, "--only-binary", ":all:",
        "--python-platform", "aarch64-manylinux_2_28", "--python-version", python.name.removeprefix("python"),
        "--target", root / "usr/lib/python3/dist-packages", "-r", PROJECT / "pyproject.toml", "pytest",
    )  # fmt: skip
    return [qemu / "qemu-aarch64-static", "-cpu", "neoverse-n1", "-L", root, python]


def x86(work, qemu):
    """Nehalem is the oldest that NumPy's wheels allow. It has neither AVX nor fused multiply-add."""
    return [qemu / "qemu-x86_64-static", "-cpu", "Nehalem", sys.executable]


def measured(python, work):
    """BLAS must find the processor for itself."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
    own = {"NUMBA_CACHE_DIR": str(work / "kernels"), "PYTHONPATH": str(PROJECT), "OMP_NUM_THREADS": "1"}
    return json.loads(run(*python, "-m", "tests.platforms.values", cwd=PROJECT, env=inherited | own))


def gaps(expected, found):
    """The largest difference in each of the expected cases, relative where a value exceeds 1. NaN is infinitely far."""
    largest = {}
    for name, values in expected.items():
        ours, theirs = np.array(values), np.array(found.get(name, []))
        gap = np.abs(theirs - ours) / np.maximum(np.abs(ours), 1) if ours.shape == theirs.shape else np.inf
        largest[name] = float(np.max(np.where(np.isnan(gap), np.inf, gap)))
    return largest


def agrees(expected, found):
    """Prints a line for each kind of value."""
    sound = True
    for kind, tolerance in TOLERANCES.items():
        largest = gaps(expected[kind], found[kind])
        beyond = [name for name, gap in largest.items() if gap > tolerance]
        verdict = f"DIFFERS in {'; '.join(beyond)}" if beyond else "agrees"
        print(f"  {kind:10} largest gap {max(largest.values()):.0e}, allowed {tolerance:.0e}: {verdict}", flush=True)
        sound &= not beyond
    return sound


def main():
    emulators = {"arm": arm, "x86": x86}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="PROCESSOR", help="arm or x86; by default both")
    names = parser.parse_args().names or list(emulators)
    if not set(names) <= set(emulators):
        parser.error("choose from arm and x86")
    sound = True
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        qemu = unpacked(work / "qemu", "amd64", "qemu-user-static") / "usr/bin"
        native = measured([sys.executable], work)
        print(f"Against {native['processor']}", flush=True)
        for name in names:
            other = measured(emulators[name](work, qemu), work)
            print(other["processor"], flush=True)
            if other["avx"]:
                sys.exit("The kernels were compiled with AVX, so the emulation did not take effect.")
            sound &= agrees(native["values"], other["values"])
    return not sound


if __name__ == "__main__":
    sys.exit(main())
