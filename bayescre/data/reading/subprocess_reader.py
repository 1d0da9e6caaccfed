"""Running a compiled reader in a process of its own, since a damaged file can crash it or send it round a loop."""

from __future__ import annotations

import contextlib
import importlib
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayescre.errors import BayesCREError
from bayescre.memory import available_memory

_CHILD = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as m; m._serve()"


def read_apart(reader: Callable[[Any, str], Any], library: str, path: Path) -> Any:
    """``reader(library, path)``. Whatever goes wrong is a BayesCREError of the reader's own, or a RuntimeError."""
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return reader(importlib.import_module(library), str(path))  # embedded, with no interpreter to start
    seconds = 3 + int(path.stat().st_size * 20e-6)  # tens of times what a whole file takes
    job = pickle.dumps(sys.path) + pickle.dumps((reader, library, str(path), seconds))
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD],
            input=job,
            capture_output=True,
            timeout=min(60 + 3 * seconds, 86_400),
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        raise RuntimeError("its reader did not finish") from None
    if done.returncode:
        raise RuntimeError(" ".join(["its reader stopped", *done.stderr.decode(errors="replace").splitlines()[-1:]]))
    result = pickle.loads(done.stdout)  # written by _serve, not taken from the file
    if isinstance(result, Exception):
        raise result
    return result


def _serve() -> None:
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the answer
    reader, library, path, seconds = pickle.load(sys.stdin.buffer)
    module = importlib.import_module(library)
    with contextlib.suppress(ImportError, ValueError, OSError):  # Windows has no limits, and a lower one may be set
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds + int(time.process_time()) + 1,) * 2)
        resource.setrlimit(resource.RLIMIT_AS, (int(min(available_memory() + 2e9, sys.maxsize // 2)),) * 2)
    try:
        result = reader(module, path)
    except BayesCREError as error:
        result = error
    except BaseException as error:  # a panic in Rust is no Exception
        result = RuntimeError(str(error) or type(error).__name__)
    with answer:
        pickle.dump(result, answer)
