"""Kernels that expose the compiled core's inner functions to the tests, as machine code."""

import numpy as np

from surefit.compiled.arithmetic import doubles, functions
from surefit.compiled.arithmetic.program import Machine
from surefit.compiled.bounds.adjoint import clear, pull_back
from surefit.compiled.bounds.propagation import is_regular, load
from surefit.compiled.bounds.sweep import survey, sweep
from surefit.compiled.loader.kernel import Kernel, Matrix, Vector

ADD, SUBTRACT, MULTIPLY, DIVIDE, SQUARE, ROOT, COFACTOR = range(7)
VALUE_OF, SLOPE, CURVATURE, PREIMAGE, SURVEY, SWEEP = range(7, 13)


@Kernel
def probe(what: int, m: Machine, given: Matrix, out: Vector) -> int:
    """`given` holds the operands, or a box. A function is that of the program's last step."""
    x, y, z = (given[0, 0], given[0, 1]), (given[-1, 0], given[-1, 1]), doubles.EMPTY
    step = m.steps[-1]
    if what == ADD:
        z = doubles.add(x, y)
    elif what == SUBTRACT:
        z = doubles.subtract(x, y)
    elif what == MULTIPLY:
        z = doubles.multiply(x, y)
    elif what == DIVIDE:
        z = doubles.divide(x, y)
    elif what == SQUARE:
        z = doubles.square(x)
    elif what == ROOT:
        z = doubles.square_root(doubles.absolute(x))
    elif what == COFACTOR:
        z = doubles.cofactor(x, (given[1, 0], given[1, 1]), y)
    elif what == PREIMAGE:
        z = functions.preimage(step, y, x)
    elif what == SLOPE or what == CURVATURE:
        image = functions.image(step, x)
        if doubles.is_empty(image) or not functions.is_smooth(step, x, image):
            return 0
        z = functions.derivative(step, what - VALUE_OF, x, image)
    elif what == SURVEY:
        return 0 if not survey(m, given, False) else 2 if is_regular(m, True) else 1
    elif what == SWEEP:  # `out` brings the ceiling, and the rows' `dual`s are the adjoints
        load(m, given)
        if sweep(m, out[0], True) == np.inf:
            return 0
        clear(m)
        for i in range(len(m.rows)):
            m.values[m.rows[i].step].adjoint += m.rows[i].dual
        z = pull_back(m)
    out[0], out[1] = z
    return 1
