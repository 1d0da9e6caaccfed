"""Code in a saved file is never run, wherever it stands."""

import contextlib
import json

import h5py
import numpy as np
import pytest
from hypothesis import given, strategies as st

import bayescre as bc
from tests.output.saved_fits import FOLDER, KEYS
from tests.panels import cre, simulate
from tests.seeded import seeded

CODE = [
    "open('@', 'w')",
    "np.save('@', x)",
    "x.to_csv('@')",
    "x.values.tofile('@')",
    "[c for c in x.to_csv('@')]",
    "(lambda: x.to_csv('@'))()",
    "np.ctypeslib.os.mkdir('@')",
    "__import__('os').mkdir('@')",
    "\uff4f\uff50\uff45\uff4e('@', 'w')",
    "f\"{open('@', 'w')}\"",
    "(a := open('@', 'w'))",
]
AROUND = [
    "I(%s)",
    "{%s}",
    "lag(%s)",
    "lag(x,%s)",
    "mean(%s)",
    "first(%s)",
    "C(%s)",
    "C(x,%s)",
    "bs(x,df=%s)",
    "bs(x,**%s)",
    "scale(%s)",
    "Q(%s)",
    "I(x+%s)",
    "I(x>%s)",
    "x.clip(%s)",
    "I((%s).mean())",
    "I(x[%s])",
    "np.where(x,%s,0)",
    "C(x,Treatment(%s))",
    "x:%s",
    "(%s)**2",
    "`%s`",
    "I([%s])",
]
SIDES = ["%s", "~ %s", "y ~ %s", "%s ~ x", "y - %s ~ x", "y ~ x - %s", "y ~ x | %s", "y ~ [x ~ %s]", "y ~ x ** %s"]


def places(node, path=()):
    """The path to each text or empty argument in a record."""
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from places(child, (*path, key))
    elif node is None or isinstance(node, str):
        yield path


def record_of(path):
    with h5py.File(path) as file:
        return json.loads(file["bayescre/record"][()].tobytes())


def with_text(source, target, place, text):
    node = record = record_of(source)
    for key in place[:-1]:
        node = node[key]
    node[place[-1]] = text
    target.write_bytes(source.read_bytes())
    with h5py.File(target, "r+") as file:
        del file["bayescre/record"]
        file["bayescre/record"] = np.frombuffer(json.dumps(record).encode(), np.uint8)
    return target


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, data, cutoff = tmp_path_factory.mktemp("stored"), simulate("tobit", units=80), "a"
    data["g"] = np.where(data["z"] > 0, cutoff, "b")
    models = [
        bc.CRE("y ~ x + I(g == cutoff)", data, **KEYS, family=bc.Tobit(scale="~ z"), heterogeneity="normal"),
        cre("y ~ x", data, heterogeneity=bc.Flexible(scale="~ mean(x)")),
    ]
    with pytest.warns(bc.UncertaintyWarning):
        made = [model.fit_map().save(folder / f"{k}.nc") for k, model in enumerate(models)]
    kinds = ("slopes", "groups", "three_periods", "two_periods")
    return made + [FOLDER / f"format{number}_{kind}.nc" for number in (1, 2) for kind in kinds]


def test_an_edited_file_is_still_read(files):
    place = ("model", "arguments", "mapping", "formula")
    same = with_text(files[1], files[0].with_name("same.nc"), place, "y  ~  x")
    assert bc.load(same).summary().equals(bc.load(files[1]).summary())


@pytest.mark.slow
@pytest.mark.usefixtures("quiet")
@seeded(300)
@given(st.data(), st.sampled_from(CODE), st.lists(st.sampled_from(AROUND), max_size=3), st.sampled_from(SIDES))
def test_code_is_not_run_from_any_place(files, data, code, layers, side):
    source, marker = data.draw(st.sampled_from(files)), files[0].with_name("marker.npy")
    every = list(places(record_of(source)))
    place = data.draw(st.sampled_from(every) | st.just(("model", "arguments", "mapping", "formula")))
    text = code.replace("@", marker.as_posix())
    for layer in (*layers, side):
        text = layer % text
    with contextlib.suppress(bc.BayesCREError):
        bc.load(with_text(source, marker.with_name("edited.nc"), place, text)).summary()
    assert not marker.exists()
