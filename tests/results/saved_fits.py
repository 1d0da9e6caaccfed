"""Write the small fit that stands for the current format, under each PyMC. Never replace an older one.

python -m tests.results.saved_fits
"""

import json
from pathlib import Path

import numpy as np

from tests.panels import cre, simulate

FOLDER = Path(__file__).with_name("saved")


def tables(fit):
    results = {"summary": fit.summary().iloc[:, :4], "ape": fit.ape(), "predict": fit.predict(kind="unit").head(12)}
    return {name: table.to_numpy().tolist() for name, table in results.items()}


if __name__ == "__main__":
    import pymc

    from bayescre.results.storage import FORMAT

    data = simulate("probit", units=40, lag=0.5).assign(
        job=lambda d: np.array(["a", "b", "c"])[d.index % 3], w=lambda d: np.exp(d["z"])
    )
    model = cre("y ~ lag(y) + bs(x, df=3) + np.log(w) + job", data, "probit", "flexible", initial="outcome")
    fit = model.fit(15, 100, chains=2, seed=0, progressbar=False)
    FOLDER.mkdir(exist_ok=True)
    path = fit.save(FOLDER / f"format{FORMAT}_pymc{pymc.__version__.partition('.')[0]}.nc")
    path.with_suffix(".json").write_text(json.dumps(tables(fit)) + "\n")
