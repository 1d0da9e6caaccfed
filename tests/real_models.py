"""The reference fits, as a user would write them from the raw files."""

import warnings

import numpy as np
import pandas as pd

import bayescre as bc
from tests.panels import reference_file


def _democracy(d):
    d["period"] = d["year"].str[:4].astype(int)
    d[["democracy_prev", "income_prev"]] = d.groupby("country")[["democracy", "income"]].shift()
    return d[d["sample"] == 1]


def _sumhes(d):
    growth, popgrowth = (100 * np.log(d[name]).groupby(d["country"]).diff() for name in ("gdp", "pop"))
    level = np.log(d["gdp"] / 2000)
    first = level.groupby(d["country"]).transform("first")
    return d.assign(growth=growth, popgrowth=popgrowth, lgdp_prev=level - growth / 100, sr10=d["sr"] / 10, lgdp60=first)


def _logs(d, **names):
    return d.assign(**{new: np.log(d[old]) for new, old in names.items()})


_DERIVED = {
    "democracy_income": _democracy,
    "sumhes": _sumhes,
    "empluk": lambda d: _logs(d, lemp="emp", lwage="wage", lcapital="capital").assign(
        loutput=np.log(d["output"] / 100), size=np.log(d["capital"]).groupby(d["firm"]).transform("mean")
    ),
    "produc": lambda d: _logs(d, lgsp="gsp", lpcap="pcap", lpc="pc", lemp="emp").assign(
        size=np.log(d["emp"]).groupby(d["state"]).transform("mean") - 7
    ),
    "epil": lambda d: d.assign(
        progabide=d["trt"] == "progabide", lbase_progabide=d["lbase"] * (d["trt"] == "progabide")
    ),
    "fatalities": lambda d: _logs(d, lpop="pop"),
    "german_health": lambda d: d.assign(age10=(d["age"] - 43) / 10, inc=d["hhinc"] / 10000),
    "patents": lambda d: _logs(d, lrd="rd", lcapital="capital72").assign(science=d["scisect"] == "yes"),
    "psid": lambda d: d.assign(
        linch=np.log(d["INCH"] / 1000), age10=(d["AGE"] - 35) / 10, age10sq=(d["AGE"] - 35) ** 2 / 100
    ),
    "randhie": lambda d: d.assign(
        log1p_med=np.log1p(d["meddol"]), age10=(d["xage"] - 25) / 10, disea10=d["disea"] / 10
    ),
    "toenail": lambda d: d.assign(
        severe=d["outcome"] == "moderate or severe",
        terbinafine=d["treatment"] == "terbinafine",
        terbinafine_time=d["time"] * (d["treatment"] == "terbinafine"),
    ),
}


def reference_data(case):
    path = reference_file(case["data_file"])
    data = _DERIVED.get(path.name.split(".")[0], lambda d: d)(pd.read_csv(path))
    return data.query("site == 3") if "site3" in case["name"] else data


def reference_model(case, heterogeneity="normal", model=bc.CRE, data=None, **options):
    spec, family = case["spec"], case["family"]
    lag = "np.log1p(lag(patents))" if "lag_of" in spec else f"lag({spec['outcome']})"
    terms = [lag] * ("dynamic" in spec) + spec["x"] + [f"C({spec['time']})"] * spec.get("time_dummies", False)
    means = " + ".join(f"mean({name})" for name in spec.get("means", []))
    if family == "hurdle":
        family = bc.Hurdle(link=case["link"], effects=case["name"].rpartition("_")[2])
    with warnings.catch_warnings(action="ignore", category=bc.DataWarning):
        return model(
            f"{spec['outcome']} ~ {' + '.join(terms)}",
            reference_data(case) if data is None else data,
            unit=spec["unit"],
            time=spec["time"],
            family=family,
            heterogeneity=heterogeneity,
            correlated="chamberlain" if "each_period" in spec else f"~ {means}" if means else None,
            offset=spec.get("offset"),
            **{"initial": "full" if "initial_x" in spec else "outcome"} | options,
        )


def our_name(case, name):
    """The summary's name for a coefficient of a reference fit."""
    stem, _, suffix = name.rpartition("_")
    if stem == "log1p_patents":
        return {"lag": "np.log1p(lag(patents))", "init": "first(np.log1p(patents))"}[suffix]
    if stem == "t":
        return f"C({case['spec']['time']})[T.{suffix}]"
    if stem.endswith("_in"):
        return f"{stem[:-3]}[{suffix}]"
    return {"mean": f"mean({stem})", "init": f"first({stem})", "lag": f"lag({stem})"}.get(suffix, name)


def reference_groups(case):
    membership = " + ".join(["~ 1", *case["spec"].get("membership", [])])
    heterogeneity = "normal" if case["random_intercept"] else "none"
    return reference_model(case, heterogeneity, bc.LatentGroups, groups=case["n_groups"], membership=membership)
