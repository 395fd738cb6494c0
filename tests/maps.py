"""Random population maps, with their equilibria and eigenvalues in mpmath."""

import mpmath
import numpy as np


class RandomMap:
    """Competitors with migration between them. Some feel their own numbers a step late."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.n = n = 1 + seed % 4
        self.truth = {"r": rng.uniform(0.4, 2.2), "c": rng.uniform(0.7, 1.3)}
        self.weights = (np.eye(n) + rng.uniform(-0.2, 0.4, (n, n))).round(2)
        self.lags = rng.random(n) < 0.35
        self.moves = rng.choice([0.0625, 0.125], n)
        self.names = [f"x{k}" for k in range(n)]
        self.equations = [f"{x}[t+1] = {self._step(k, '[t-1]')}" for k, x in enumerate(self.names)]

    def _step(self, i, past):
        crowd = " + ".join(
            f"({self.weights[i, j] * 100:.0f})*{x}{past * bool(i == j and self.lags[i])}/100"
            for j, x in enumerate(self.names)
        )
        return f"x{i}*exp(r*(1 - c*({crowd}))) + {self.moves[i]}*x{(i + 1) % self.n}"

    def step(self, point, now, before):
        names = {"exp": mpmath.exp, **{name: mpmath.mpf(float(x)) for name, x in point.items()}}
        names |= dict(zip(self.names, now, strict=True))
        names |= {f"{name}_": x for name, x in zip(self.names, before, strict=True)}
        return [eval(self._step(k, "_"), names) for k in range(self.n)]

    def equilibrium(self, point, near):
        """Its states, and then its spectral radius."""

        def gaps(*x):
            return [a - b for a, b in zip(self.step(point, x, x), x, strict=True)]

        def whole(*x):
            return [*self.step(point, x[: self.n], x[self.n :]), *x[: self.n]]

        with mpmath.workdps(30):
            x = list(mpmath.findroot(gaps, list(map(float, near)))) if any(near) else [0] * self.n
            eigenvalues = mpmath.eig(mpmath.jacobian(whole, x + x), right=False)
            return [*x, max(map(abs, eigenvalues))]

    def table(self, rows, noise):
        rng, path = np.random.default_rng(0), [np.full(self.n, 0.1), np.full(self.n, 0.2)]
        while len(path) < rows:
            step = np.array(self.step(self.truth, path[-1], path[-2]), dtype=float)
            path.append((step * np.exp(noise * rng.normal(size=self.n))).round(6) + 1e-6)
        return {
            x: [f"{y:.6f}" for y in own]
            for x, own in zip(self.names, np.transpose(path), strict=True)
        }
