import contextlib
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surefit as sf
from surefit.problem.file import from_document

TEXT = """# Größe
[model]
equations = ["y = a − 0.100000000000000006×u"]
[parameters]
a = [-1, 1_0.5]
[data.values]
y = [0.200000000000000000001, nan]
u = [1, 2]
"""


@pytest.mark.parametrize(
    "content",
    [TEXT.encode(), TEXT.replace("\n", "\r\n").encode("utf-8-sig"), TEXT.encode("utf-16"),
     TEXT.replace("−", "-").encode("cp1252"), TEXT.replace("[-1", "[−1").encode()],
)  # fmt: skip
def test_files_from_any_editor_keep_every_digit(folder, content):
    (folder / "p.toml").write_bytes(content)
    result = sf.estimate(sf.load("p.toml"), eps=1e-40)
    assert Fraction("0.300000000000000006001") in result.solutions[0]["a"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[parameters]", "[paramters]", "Did you mean 'parameters'"),
        ("equations =", "equation =", "Did you mean 'equations'"),
        ("[data.values]", '[data]\ntme = "u"\n[data.values]', "Did you mean 'time'"),
        ("[data.values]", '[data]\nfile = "x.csv"\n[data.values]', "not both"),
        ("a = [", "α = [", "line 5.*needs quotes"),
        ("1_0.5", "nan", "not a finite number"),
        ("1_0.5", "1e999999999", "limit"),
        pytest.param("1_0.5", "9" * 5000, "too long", id="digits"),
        pytest.param("1_0.5", "[" * 100_000, "nested", id="brackets"),
        ("# Größe", "format = 2", "Upgrade"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(folder, old, new, words):
    (folder / "p.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(sf.InputError, match=r"p\.toml.*" + words):
        sf.load("p.toml")


_junk = st.recursive(
    st.integers(-2, 3)
    | st.booleans()
    | st.sampled_from(["a", "y", "u", "x", "1.5", "5%", "", "nan", "y = a"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["a", "y", "u", "x", "factor"]), inner, max_size=2)
    ),
    max_leaves=4,
)
_PLACES = [
    "model",
    "model.equations",
    "parameters",
    "parameters.a",
    "initial",
    "initial.x",
    "data",
    "data.values",
    "data.values.y",
    "data.time",
    "data.step",
    "data.series",
    "data.select",
    "data.columns",
    "errors",
    "errors.process",
    "errors.measurement.y",
    "format",
]


@settings(max_examples=10 * settings.default.max_examples)
@given(st.sampled_from(_PLACES), _junk)
def test_any_value_in_any_place_is_read_or_refused(place, value):
    document = section = {
        "model": {"equations": ["x[t+1] = a*x", "y = x*u"]},
        "parameters": {"a": [0, 1]},
        "initial": {"x": 1},
        "data": {"time": "u", "values": {"y": [1, 2], "u": [1, 2]}},
    }
    *parents, last = place.split(".")
    for key in parents:
        section = section.setdefault(key, {})
    section[last] = value
    with contextlib.suppress(sf.InputError):
        assert sf.estimate(from_document(document, None)).status in list(sf.Status)
