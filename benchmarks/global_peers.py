"""SCIP and MAiNGO, each in a process of its own, and scipy's differential evolution.

Each gives its seconds, how it ended and its point. For a system that is one root, not all.
"""

import json
import signal
import sys
import time
from dataclasses import asdict

from clock import run_limited, timed
from formulas import NUMPY, Search

PACKAGES = {"scip": "pyscipopt", "maingo": "maingopy"}
RELATIVE_GAP, ABSOLUTE_GAP = 1e-4, 1e-9
LEAST_LOGGED = 1e-12  # MAiNGO refuses a logarithm whose argument it cannot bound above 0


def _over(module, **others):
    """The functions of `module`, and numpy's for arguments that are only numbers."""

    def either(name, theirs):
        def function(*arguments):
            plain = all(isinstance(x, int | float) for x in arguments)
            return float(NUMPY[name](*map(float, arguments))) if plain else theirs(*arguments)

        return function

    def power(base, exponent):
        if isinstance(exponent, int | float):
            return base**exponent
        return functions["exp"](exponent * functions["log"](base))

    found = {name: getattr(module, name) for name in NUMPY if hasattr(module, name)}
    functions = {name: either(name, f) for name, f in (found | {"power": power} | others).items()}
    return functions


def _scip(search, scip):
    """With a variable for each state and each residual."""
    model = scip.Model()
    model.hideOutput()
    model.setParams({"limits/gap": RELATIVE_GAP, "limits/absgap": ABSOLUTE_GAP})

    def named(value):
        variable = model.addVar(lb=None)
        model.addCons(variable == value)
        return variable

    functions = _over(
        scip,
        tan=lambda x: scip.sin(x) / scip.cos(x),
        sinh=lambda x: (scip.exp(x) - scip.exp(-x)) / 2,
    )
    unknowns = {name: model.addVar(lb=lo, ub=hi) for name, (lo, hi) in search.bounds().items()}
    residuals = list(search.residuals(unknowns, functions, named))
    if search.data:
        total = model.addVar()
        model.addCons(scip.quicksum(named(r) ** 2 for r in residuals) <= total)
        model.setObjective(total)
    else:
        for residual in residuals:
            model.addCons(residual == 0)
    model.optimize()
    if model.getStatus() in ("optimal", "gaplimit"):
        return "finished", [model.getVal(x) for x in unknowns.values()]
    return ("infeasible" if model.getStatus() == "infeasible" else "failed"), None


def _maingo(search, maingo):
    """In the unknowns alone, which is the form that it is made for."""
    functions = _over(maingo, log=lambda x: maingo.log(maingo.max(x, LEAST_LOGGED)))

    class Model(maingo.MAiNGOmodel):
        def get_variables(self):
            return [
                maingo.OptimizationVariable(maingo.Bounds(*ends), maingo.VT_CONTINUOUS, name)
                for name, ends in search.bounds().items()
            ]

        def evaluate(self, unknowns):
            values = dict(zip(search.ranges, unknowns, strict=True))
            residuals = list(search.residuals(values, functions))
            result = maingo.EvaluationContainer()
            if search.data:
                result.objective = sum(r**2 for r in residuals)
            else:
                result.objective, result.eq = maingo.FFVar(0), residuals
            return result

    model = Model()
    solver = maingo.MAiNGO(model)
    settings = {"epsilonR": RELATIVE_GAP, "epsilonA": ABSOLUTE_GAP, "writeResultFile": False}
    for name, value in (settings | {"loggingDestination": maingo.LOGGING_NONE}).items():
        solver.set_option(name, value)
    status = solver.solve()
    if status == maingo.GLOBALLY_OPTIMAL or (status == maingo.FEASIBLE_POINT and not search.data):
        return "finished", list(solver.get_solution_point())
    return ("infeasible" if status == maingo.INFEASIBLE else "failed"), None


def branch_and_bound(peer, search, limit):
    job = json.dumps({"peer": peer, "search": asdict(search), "limit": limit})
    # The child times itself, once it has started. A crash leaves no last line.
    printed = run_limited([sys.executable, __file__], limit + 5, job, check=False)
    if printed is None:
        return {"seconds": limit, "end": "limit", "point": None}
    answers = [line for line in printed.splitlines() if line.startswith('{"seconds"')]
    return json.loads(answers[-1]) if answers else {"seconds": 0, "end": "failed", "point": None}


def evolution(search, limit):
    """With its defaults, except that a generation is evaluated at once."""
    from scipy.optimize import differential_evolution

    total, deadline = search.sum_of_squares(), time.process_time() + limit
    seconds, found = timed(
        differential_evolution,
        total,
        list(search.bounds().values()),
        seed=0,
        vectorized=True,
        updating="deferred",
        callback=lambda *_, **__: time.process_time() > deadline,
    )
    return {"seconds": seconds, "end": "finished", "point": found.x.tolist()}


def main():
    job = json.load(sys.stdin)
    module, solve = __import__(PACKAGES[job["peer"]]), {"scip": _scip, "maingo": _maingo}
    signal.setitimer(signal.ITIMER_PROF, job["limit"])
    start = time.process_time()
    try:
        end, point = solve[job["peer"]](Search(**job["search"]), module)
        why = ""
    except Exception as error:  # a function that it lacks, or a range that holds a singularity
        end, point, why = "failed", None, str(error)
    answer = {"seconds": time.process_time() - start, "end": end, "point": point, "why": why}
    print(f"\n{json.dumps(answer)}")


if __name__ == "__main__":
    main()
