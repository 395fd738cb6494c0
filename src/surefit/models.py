"""Ready-made models. They are plain text, and get no special treatment."""

from surefit.arithmetic.exact import whole_number
from surefit.problem.model import Model

__all__ = ["competition", "lpa", "ricker"]


def lpa() -> Model:
    """Flour beetle larvae, pupae and adults (Dennis, Desharnais, Cushing and Costantino, 1995)."""
    return Model(
        [
            "L[t+1] = b*A*exp(-c_EL*L - c_EA*A)",
            "P[t+1] = L*(1 - mu_L)",
            "A[t+1] = P*exp(-c_PA*A) + A*(1 - mu_A)",
        ]
    )


def ricker() -> Model:
    """One population N with growth rate r and carrying capacity K."""
    return Model("N[t+1] = N*exp(r*(1 - N/K))")


def competition(n: int) -> Model:
    """Discrete Lotka-Volterra competition of x1 ... xn, with parameters r_i and a_i_j."""
    species = range(1, whole_number(n, "The number of species", 1, 1000) + 1)
    return Model(
        f"x{i}[t+1] = x{i}*exp(r_{i}" + "".join(f" - a_{i}_{j}*x{j}" for j in species) + ")"
        for i in species
    )
