"""The benchmark's real panels, and running one measurement in a process of its own."""

import json
import resource
import subprocess
import sys

import bayescre as bc
from tests.panels import cre, reference_file
from tests.real_models import reference_model

CASES = {
    "union": "wagepan_dyn_probit_w2005_col1",
    "psid": "psid_dyn_logit",
    "patents": "patents_poisson",
    "german": "german_negbin",
    "rand": "randhie_tobit_log1p",
}
SAMPLED = [*CASES, "static_union", "static_psid", "murders"]


def reference(name):
    return next(case for case in json.loads(reference_file("references.json").read_text()) if case["name"] == name)


def our_model(case, heterogeneity="normal"):
    if case == "static_union":
        data = bc.load_example("union")
        return cre("union ~ married + C(year)", data, "probit", heterogeneity, unit="nr", time="year")
    if case == "murders":
        data = bc.load_example("murders").query("year >= 1992")
        formula = "murders ~ percblack + perc2029 + lpopul + C(year)"
        return cre(formula, data, "poisson", heterogeneity, unit="countyid", time="year")
    return reference_model(reference((CASES | {"static_psid": "psid_static_probit"})[case]), heterogeneity)


def measure(module, *arguments, limit=None):
    command = [sys.executable, "-m", f"tests.benchmarks.{module}", "--one", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=limit)
    if done.returncode:
        raise RuntimeError(done.stderr[-2000:])
    return json.loads(done.stdout.splitlines()[-1])


def answer(result):
    print(json.dumps(result | {"peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}))
