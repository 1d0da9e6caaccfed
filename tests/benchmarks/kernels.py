"""The kernels' time for a row and node, and the wait before a first result.

python -m tests.benchmarks.kernels
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit

import numpy as np

from bayescre.integration.kernels.batch import Rule
from tests.benchmarks.cases import answer, measure
from tests.panels import cre, simulate


def per_row_and_node(family):
    """With no effect to speak of every unit's integrand is a standard normal, whose nodes can be counted."""
    model = cre("y ~ x", simulate(family, units=320, periods=16), family)
    theta, seconds = model._problem.structure.parameters.start, []
    theta[model._problem.structure.parameters.position("sigma_unit")] = -20
    for spacing in (0.1, 0.05):
        context = model._problem.likelihood.context(Rule(spacing, 1e-7))
        seconds.append(
            min(
                timeit.repeat(
                    lambda context=context: model._problem.likelihood.evaluate(theta, context), number=3, repeat=15
                )
            )
            / 3
        )
    added_nodes = 2 * 5.2 / 0.1  # they reach about 5.2 sd either way
    return 1e9 * np.diff(seconds).item() / (model.n_obs * added_nodes)


def process(*arguments, **variables):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True, env=os.environ | variables)
    return round(time.perf_counter() - start, 2)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        model = cre("y ~ x + z", simulate("probit", units=int(sys.argv[2])), "probit", "flexible")
        start = time.perf_counter()
        model.fit_map().ape()
        answer({"seconds": time.perf_counter() - start})
    else:
        print({family: round(per_row_and_node(family), 2) for family in ("probit", "logit", "negbin", "tobit")}, "ns")
        print("A second data set, fit_map and ape in a new process:", [measure("kernels", n) for n in (50, 80)][1])
        print("import:", process("-c", "import bayescre"), "--help:", process("-m", "bayescre", "--help"))
        with tempfile.TemporaryDirectory() as empty:
            demos = [process("-m", "bayescre", "demo", NUMBA_CACHE_DIR=empty, XDG_CACHE_HOME=empty) for _ in range(2)]
        print("demo, first and second:", demos)
