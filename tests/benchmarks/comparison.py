"""What comparing a fit's spread with the clustered one adds to a default fit, and what robust() takes.

python -m tests.benchmarks.comparison
"""

import timeit
import warnings

import pandas as pd

from tests.benchmarks.cases import CASES, our_model


def measure(case):
    model = our_model(case, "flexible")
    model.fit(20, 20, chains=1, progressbar=False)  # loads the kernels
    start = timeit.default_timer()
    fit = model.fit(seed=1, progressbar=False)
    whole = timeit.default_timer() - start
    comparing, widening = (
        min(timeit.repeat(job, number=1, repeat=3)) for job in (fit._fitted.with_checked_errors, fit.robust)
    )
    return {"fit s": whole, "comparison s": comparing, "percent": 100 * comparing / whole, "robust() s": widening}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(pd.DataFrame({case: measure(case) for case in CASES}).T.round(3))
