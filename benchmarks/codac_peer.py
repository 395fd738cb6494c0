"""Codac, in a process of its own: importing it changes the processor's rounding mode.

Reads a job as JSON on standard input and prints the paving's hull and time.
"""

import json
import sys
import time

from clock import run_limited


def pave(expressions, targets, ranges, eps, seconds):
    """Pave {x : each expression lies in its target}. None if Codac has no answer in time.

    The unknowns are scaled to [0, 1], so that eps means the same for each.
    """
    job = json.dumps({"expressions": expressions, "targets": targets, "ranges": ranges, "eps": eps})
    printed = run_limited([sys.executable, __file__], seconds, job)
    return printed and json.loads(printed)


def main():
    job = json.load(sys.stdin)
    import codac

    start, ranges = time.process_time(), job["ranges"]
    u = codac.VectorVar(len(ranges))
    names = {name: lo + (hi - lo) * u[k] for k, (name, (lo, hi)) in enumerate(ranges.items())}
    # The expressions are the benchmark's own, not a user's.
    values = [eval(text, {"exp": codac.exp, **names}) for text in job["expressions"]]
    function = codac.AnalyticFunction([u], codac.vec(*values))
    contractor = codac.CtcInverse(function, codac.IntervalVector(job["targets"]))
    paving = codac.pave(codac.IntervalVector([[0, 1]] * len(ranges)), contractor, job["eps"])
    boxes = paving.boxes(codac.PavingOut.outer)
    seconds = time.process_time() - start
    hull = {
        name: [
            lo + (hi - lo) * min(b[k].lb() for b in boxes),
            lo + (hi - lo) * max(b[k].ub() for b in boxes),
        ]
        for k, (name, (lo, hi)) in enumerate(ranges.items())
        if boxes
    }
    print(json.dumps({"seconds": seconds, "boxes": len(boxes), "hull": hull}))


if __name__ == "__main__":
    main()
