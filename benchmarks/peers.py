"""Exact data: surefit beside scipy, Codac and PHCpack, in one run."""

import re
import shutil
import tempfile
from pathlib import Path

import codac_peer
import numpy as np
import sympy
from clock import run_limited, timed
from common import competition, installed, lpa, median, options, panels, with_bar, write
from scipy.optimize import least_squares

import surefit as sf
from surefit.partition import connected

TAYLOR_DEGREE = 3  # for PHCpack. The paper goes up to 5, which takes far longer.


def residual_function(case):
    """One-step residuals of every row, vectorised as a scipy user would write them."""
    columns = {name: np.array(column, dtype=float) for name, column in case.data.items()}
    now = {name: column[:-1] for name, column in columns.items()}
    terms = [f"{e.split('=')[1]} - following['{e.split('[')[0]}']" for e in case.equations]
    scope = now | {
        "exp": np.exp,
        "join": np.concatenate,
        "following": {n: c[1:] for n, c in columns.items()},
    }
    return eval(f"lambda {', '.join(case.truth)}: join([{', '.join(terms)}])", scope)


def with_scipy(case, rng=None):
    """From the middle of the ranges, or from a random start. Gives seconds, and if it hit."""
    lo, hi = np.array(list(case.ranges.values()), dtype=float).T
    residuals, start = (
        residual_function(case),
        (lo + hi) / 2 if rng is None else rng.uniform(lo, hi),
    )
    seconds, found = timed(least_squares, lambda p: residuals(*p), start, bounds=(lo, hi))
    return seconds, np.allclose(
        found.x, np.array(list(case.truth.values()), dtype=float), rtol=1e-3, atol=0
    )


def blocks(expressions, case):
    """Peers get the same square system as surefit, already split into its independent blocks."""
    supports = [
        [name for name in case.truth if re.search(rf"\b{name}\b", str(e))] for e in expressions
    ]
    for group in connected(supports):
        yield (
            [expressions[k] for k in group],
            list(dict.fromkeys(name for k in group for name in supports[k])),
        )


def with_codac(case, equations, limit):
    texts, total = [], 0.0
    for name, row in (re.fullmatch(r"(\w+)\[(\d+)\]", equation).groups() for equation in equations):
        right = next(e.split("=")[1] for e in case.equations if e.startswith(f"{name}["))
        before = {state: float(column[int(row) - 1]) for state, column in case.data.items()}
        text = re.sub(r"\w+", lambda word, before=before: str(before.get(word[0], word[0])), right)
        texts.append(f"{text} - {float(case.data[name][int(row)])}")
    for part, names in blocks(texts, case):
        ranges = {name: list(map(float, case.ranges[name])) for name in names}
        # Codac's data are doubles, so its targets allow for their rounding.
        slack = [1e-15 * float(text.rpartition(" - ")[2]) for text in part]
        found = codac_peer.pave(part, [[-s, s] for s in slack], ranges, 1e-9, limit - total + 1)
        if found is None:
            return None
        total += found["seconds"]
    return total


def with_phcpack(case, limit):
    """The paper's approach: multiply the Taylor system out, and find all its complex roots."""
    polynomials, total = (
        list(sf.approximate(case.problem(), degree=TAYLOR_DEGREE).to_sympy().values()),
        0.0,
    )
    for part, names in blocks(polynomials, case):
        plain = {sympy.Symbol(name): sympy.Symbol(f"x{k}") for k, name in enumerate(names)}
        lines = [f"{sympy.N(sympy.expand(p.subs(plain)), 16)};".replace("**", "^") for p in part]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in").write_text("\n".join([str(len(lines)), *lines, ""]))
            call = ["phc", "-b", "-0", "in", "out"]
            seconds, printed = timed(run_limited, call, limit - total, cwd=folder)
            if printed is None:
                return None
            if (
                "THE SOLUTIONS"
                not in Path(folder, "out").read_text() + Path(folder, "in").read_text()
            ):
                raise SystemExit("PHCpack did not solve its input")
        total += seconds
    return total


def main():
    chosen = options(__doc__)
    runs, limit = (2 if chosen.quick else 100), 5
    use_codac, use_phc = installed("codac"), shutil.which("phc") is not None
    if not use_phc:
        print("Skipping PHCpack: it is not installed (Debian's phcpack).")
    makers = {"LPA ±50%": lambda seed: lpa(0.5, seed)}
    for n, spread in () if chosen.quick else ((3, 0.05), (5, 0.05), (7, 0.05), (7, 0.5)):
        makers[f"{n} species ±{spread:.0%}"] = lambda seed, n=n, spread=spread: competition(
            n, spread, seed
        )
    sf.estimate(lpa(0.5, 0).problem())  # imports
    rows, rng = [], np.random.default_rng(0)
    for label, make in makers.items():
        cases = [
            make(seed) for seed in range(runs if label.startswith("LPA") else max(2, runs // 10))
        ]
        ours, local, hits, found = [], [], 0, 0
        for case in with_bar(cases, label):  # in turn, so that both meet the same machine
            seconds, result = timed(lambda case=case: sf.estimate(case.problem()))
            ours.append(seconds)
            found += result.status == "complete" and case.is_in(result)
            local.append(with_scipy(case)[0])
            hits += with_scipy(case, rng)[1]
        row = {
            "problem": label,
            "runs": len(cases),
            "surefit_s": median(ours),
            "surefit_misses": len(cases) - found,
        }
        row |= {
            "scipy_s": median(local),
            "scipy_misses": len(cases) - hits,
            "surefit/scipy": median(ours) / median(local),
        }
        peers = (
            {"codac": lambda case, e=result.equations: with_codac(case, e, limit)}
            if use_codac
            else {}
        )
        peers |= {"phcpack": lambda case: with_phcpack(case, limit)} if use_phc else {}
        for name, peer in peers.items():
            first = peer(cases[-1])
            times = (
                [first, *(peer(case) or limit for case in cases[:4])]
                if first and first < 2 and not chosen.quick
                else [first]
            )
            row[f"{name}_s"] = median(times) if first else f">{limit}"
            row[f"surefit/{name}"] = median(ours) / median(times) if first else ""
        rows.append(row)
    write(chosen.out, "peers", rows)

    figure, (panel,) = panels(1, width=8)
    for k, name in enumerate(
        name for name in ("surefit", "scipy", "codac", "phcpack") if f"{name}_s" in rows[0]
    ):
        values = [row[f"{name}_s"] for row in rows]
        bars = panel.bar(
            np.arange(len(rows)) + 0.2 * k,
            [limit if isinstance(v, str) else v for v in values],
            0.2,
            label=name,
            log=True,
        )
        panel.bar_label(bars, [v if isinstance(v, str) else "" for v in values], fontsize=7)
    panel.set_xticks(np.arange(len(rows)) + 0.3, list(makers))
    panel.set_ylabel("seconds (median)")
    figure.legend(loc="outside upper center", ncols=4)
    figure.savefig(chosen.out / "peers.png")


if __name__ == "__main__":
    main()
