from itertools import product

from hypothesis import given
from hypothesis import strategies as st

import surefit as sf
from surefit.results.combinations import best_combinations


@given(st.lists(st.lists(st.integers(0, 5), min_size=1, max_size=3), min_size=1, max_size=4))
def test_every_combination_comes_once_and_best_first(misfits):
    def solution(b, k, misfit):
        box = {f"x{b}": sf.Interval(k, k)}
        return sf.Solution(box, sf.Proof.UNIQUE, False, True, sf.Interval(misfit, misfit), core=box)

    found = best_combinations(
        [[solution(b, k, m) for k, m in enumerate(block)] for b, block in enumerate(misfits)]
    )
    choices = [tuple(int(side.lo) for side in s.values()) for s in found]
    assert sorted(choices) == list(product(*(range(len(block)) for block in misfits)))
    worst = [max(block[k] for block, k in zip(misfits, c, strict=True)) for c in choices]
    assert [s.misfit.lo for s in found] == worst == sorted(worst)
