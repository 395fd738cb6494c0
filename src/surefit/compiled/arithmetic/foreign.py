"""Functions that have no kernel, such as a user's own: a kernel calls back, and Arb answers."""

import ctypes
from typing import Any

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import WHOLE
from surefit.arithmetic.functions import Unary
from surefit.compiled.arithmetic.doubles import Span, as_enclosure, as_span

_End = ctypes.POINTER(ctypes.c_double)
_Callback = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double, ctypes.c_double, _End, _End)


def callback(function: Unary) -> Any:
    """The kernel presets the ends to ±inf, so an answer that never comes claims nothing."""

    def answer(order: int, lo: float, hi: float, below: Any, above: Any) -> None:
        with precision(64):
            x = as_enclosure((lo, hi))
            y = function.enclose(x)
            if order and (y.is_empty() or not function.smooth(x, y)):
                y = WHOLE
            elif order:
                y = (function.slope if order == 1 else function.curvature)(x, y)
            below[0], above[0] = as_span(y)

    return _Callback(answer)


def ask(address: int, order: int, lo: float, hi: float) -> Span:
    """G, G′ or G″ over [lo, hi]. A derivative is unbounded unless G is proved smooth there.

    `build` makes this a direct call.
    """
    below, above = ctypes.c_double(float("-inf")), ctypes.c_double(float("inf"))
    _Callback(int(address))(order, lo, hi, below, above)
    return below.value, above.value
