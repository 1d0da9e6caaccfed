"""Does the package install without a compiler on each platform? ``python -m tests.platforms.wheels``

It needs uv and a package index. An installer takes the newest release that fits, with or without a wheel, so the
releases are chosen freely first and only then asked for as wheels.
"""

import itertools
import subprocess
import sys
from pathlib import Path

PROJECT = Path(__file__).parents[2]
PLATFORMS = {
    "Apple-silicon Mac": "aarch64-apple-darwin",
    "Intel Mac": "x86_64-apple-darwin",
    "Windows": "x86_64-pc-windows-msvc",
    "ARM Linux": "aarch64-manylinux_2_28",
    "x86 Linux": "x86_64-manylinux_2_28",
}
PYTHONS = ("3.11", "3.12", "3.13")


def obstacle(platform, python):
    """What uv says stands in the way, or nothing."""
    resolve = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--no-header", "--no-annotate"]
    resolve += ["--python", sys.executable, "--python-platform", platform, "--python-version", python]
    done = subprocess.run([*resolve, PROJECT / "pyproject.toml"], capture_output=True, text=True)
    if done.returncode == 0:
        done = subprocess.run(
            [*resolve, "--only-binary", ":all:", "-"], input=done.stdout, capture_output=True, text=True
        )
    return (done.stderr.strip() or "uv failed") if done.returncode else None


def main():
    failed = False
    for name, python in itertools.product(PLATFORMS, PYTHONS):
        found = obstacle(PLATFORMS[name], python)
        print(f"{name:18} Python {python}  {found or 'wheels alone'}", flush=True)
        failed |= found is not None
    return failed


if __name__ == "__main__":
    sys.exit(main())
