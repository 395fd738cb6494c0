"""The independent parts of a square system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from surefit.arithmetic.context import BASE_PRECISION
from surefit.arithmetic.enclosure import Ranges
from surefit.expression.system import System
from surefit.solver.outcome import Reason
from surefit.solver.settings import eps_for
from surefit.taylor.widened import FixedChoice


@dataclass(frozen=True)
class Part:
    """All that is needed to solve one part, in any process."""

    blocks: list[System]  # a block's unknowns are coefficients of the later ones
    ranges: Ranges  # of the unknowns and of any coefficients
    eps: dict[str, fmpq]  # for each unknown
    bits: int = BASE_PRECISION
    fixed: FixedChoice | None = None
    default_eps: bool = False  # the user named no accuracy, so a root may ask for more

    @property
    def unknowns(self) -> list[str]:
        return list(self.eps)

    @cached_property
    def blur(self) -> Reason:
        """What limits a box when the equations' own width does."""
        if self.fixed is not None and self.fixed.widened:
            return Reason.DEGREE
        wide = any(lo < hi for name, (lo, hi) in self.ranges.items() if name not in self.eps)
        return Reason.COEFFICIENTS if wide else Reason.ROUNDING


def make_parts(
    chains: Sequence[list[System]],
    ranges: Ranges,
    eps: fmpq | None,
    bits: int,
    fixed: FixedChoice | None = None,
) -> list[Part]:
    position = {name: k for k, name in enumerate(ranges)}
    parts = []
    for blocks in chains:
        unknowns = sorted((n for block in blocks for n in block.unknowns), key=position.__getitem__)
        used = {n: ranges[n] for block in blocks for n in block.unknowns + block.coefficients}
        accuracy = eps_for({name: ranges[name] for name in unknowns}, eps)
        parts.append(Part(blocks, used, accuracy, bits, fixed, default_eps=eps is None))
    return parts
