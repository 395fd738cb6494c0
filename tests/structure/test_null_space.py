import sympy
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st

from surefit.structure.null_space import null_space

row = st.lists(st.sampled_from([0, 0, 0, 1, -1, 2]), min_size=6, max_size=6)


@given(st.lists(row, min_size=1, max_size=6))
def test_the_basis_is_that_of_dense_elimination(rows):
    basis = null_space([{k: fmpq(x) for k, x in enumerate(r) if x} for r in rows], range(6))
    found = [[str((rest | {own: 1}).get(k, 0)) for k in range(6)] for own, rest in basis.items()]
    assert found == [list(map(str, vector)) for vector in sympy.Matrix(rows).nullspace()]
