"""Quotients rewritten so that intervals can follow them to a zero of the denominator."""

from surefit.arithmetic.functions import Unary


class _Extension(Unary):
    """G(x)/x, continued to x = 0. Only the compiled core evaluates it."""

    def __init__(self, name: str, total: bool) -> None:
        self.name, self.total = name, total


EXPREL, LOGREL = _Extension("(exp(x) - 1)/x", True), _Extension("log(1 + x)/x", False)
