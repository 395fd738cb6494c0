"""Long tables are read by column, and mean what they would if read cell by cell."""

import numpy as np
import pytest
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st

import surefit as sf
from surefit.arithmetic import exact
from surefit.expression.graph import Graph
from surefit.predict.cautions import cautions
from surefit.predict.unroll import data_notes, predictions
from surefit.problem.problem import as_document, setup_of, with_ranges
from surefit.reading.table_file import read_table

LINES = [f"{k},{k / 8},w{k % 3}" for k in range(600)]


@pytest.mark.parametrize("mark", [",", "\t", " ", ";"])
@pytest.mark.parametrize(
    "odd", ["7,1.5,w0", "", ",,", "# a, b, c", '7,"1.5","w\n0"', "7,,w0", "7,1", "x,y,g", "7,NA,w"]
)
def test_a_long_file_is_read_as_a_short_one(tmp_path, mark, odd):
    path = tmp_path / "long.csv"
    path.write_text("\n".join(["x,y,g", *LINES[:500], odd, *LINES[500:], ""]).replace(",", mark))

    def read(by_row):
        try:
            table = read_table(path, ["x", "y"], by_row=by_row)
        except sf.InputError as error:
            return str(error)
        return table.headers, table.columns, table.lines, table.blank_rows()

    assert read(False) == read(True)


@pytest.mark.parametrize("from_file", [False, True])
def test_no_exact_number_is_made_before_a_proof_asks(tmp_path, monkeypatch, from_file):
    x = np.arange(5000) / 4
    data = {"day": np.arange(5000), "x": x, "y": np.where(x % 7 == 1, np.nan, x + 0.1)}
    if from_file:
        rows = np.column_stack([*data.values()])
        np.savetxt(data := tmp_path / "long.csv", rows, "%g", ",", header="day,x,y", comments="")
    reads, read = [], exact.read
    monkeypatch.setattr(exact, "read", lambda *given: reads.append(given) or read(*given))
    problem = sf.Problem("log(y) = a + b*x/(c + x)", data, time="day")
    setup = setup_of(with_ranges(problem, {"a": (fmpq(0), fmpq(1))}))
    data_notes(setup), cautions(setup)
    (series,) = setup.data.series
    assert series.floats("x") is series.floats("x") and (series.floats("x") == x).all()
    assert len(reads) < 50
    assert series.cell("y", 1) == (fmpq(35, 100), "0.35") and series.cell("y", 4) is None


def test_other_ranges_give_the_problem_that_states_them():
    data = {"g": [*"aabb"], "N": [None, 2, 3, 4]}
    model = "N[t+1] = r[g]*N + c"
    first = sf.Problem(model, data, initial={"N": [0, 9]})
    changed = with_ranges(first, dict.fromkeys(["b:r", "N[0]"], (fmpq(1), fmpq(2))))
    again = sf.Problem(
        model, data, as_document(changed)["parameters"], initial={"N": [0, 9], "N[0]": [1, 2]}
    )
    assert changed == again and changed.unknowns == again.unknowns != first.unknowns
    assert changed.unknowns["b:r"] == sf.Interval(1, 2)


@given(
    st.sampled_from(["N[t+1] = a*N*u", "N[t+1] = a*N[t-1] + u[t-1]", "N = a*u[t-2]", "N = a*u"]),
    st.lists(st.tuples(*[st.sampled_from([1, 1, 2, 0, None])] * 2), min_size=4, max_size=30),
)
def test_the_records_said_to_be_unused_are_those_with_no_equation(model, rows):
    data = dict(zip("Nu", zip((1, 1), *rows, strict=True), strict=True))
    setup, graph = setup_of(sf.Problem(model, data, {"a": [0, 1]})), Graph()
    used = {p.row for p in predictions(setup, graph, graph.variable)}
    rest = range(setup.first_row("N"), len(data["N"]))
    unused = [f"N[{k}]" for k in rest if data["N"][k] is not None and k not in used]
    said = [note for note in data_notes(setup) if "cannot predict" in note]
    assert len(said) == bool(unused)
    assert not unused or f"predict {sf.errors.listing(unused)}, because" in said[0]
