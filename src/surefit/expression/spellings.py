"""How R, numpy, MATLAB and textbooks spell things, and what to say of forms that are refused."""

import re
from collections.abc import Callable, Collection, Container, Iterable
from typing import NamedTuple
from unicodedata import category

from flint import fmpq

from surefit.arithmetic.elementary import EXP
from surefit.expression.syntax import Call, Name, Pi, Power, Tree, parts_of, rewritten

# What word processors and PDF viewers put in place of the plain signs.
_PASTED = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"≤": "<=", "≥": ">="}
    | dict.fromkeys("\ufeff\u200b", " ")
)
_RAISED = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SUBSCRIPT = re.compile(
    r"(?<=\w)_(?:\{\s*([^\W\d_])\s*([-+][^{}]{1,40})?\}|\((\w)\s*([-+]\s*\w+)\))"
)
_CALLED = re.compile(r"\s*(\w+)\(\s*([^\W\d_])\s*\+\s*\d+\s*\)\s*=")
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|"
    "psi|omega"
)
_SYMBOL = re.compile(rf"Δ?(?:[^\W\d_]|{_GREEK})(?:[0-9₀-₉]+|_\w+)?|`[^`]+`")
# What looks like a further factor, but is the rest of a number, or the number of the equation.
REST_OF_A_NUMBER = re.compile(r"[eE](?![\w^])|[dD][-+]?[0-9]|\s*[xX]10")
NUMBERING = re.compile(r"\s*[(\[]\s*[0-9][0-9.]*[a-z]?\s*[)\]]\s*")
CALLED_SYMBOLS = "gamma", "Γ", "Φ"

LABEL = r"""(?:(?<=[=\[])|(?<=[=\[] ))(?:"[^"]+"|'[^']+')"""  # after == or [
VERBATIM = re.compile(rf"(`[^`]+`|{LABEL})")
_GROUPED = re.compile(r"(`[^`]+`|[^\[]+)\[(.+)\]", re.DOTALL)
_INDICATOR = re.compile(r'\((`[^`]+`|[^`]+?) == "(.*)"\)', re.DOTALL)

SIGNS = {"~": "=", "<-": "=", "←": "=", ":=": "=", "**": "^", ".^": "^", ".*": "*", "./": "/"}
BRACKETS = {"(": ")", "[": "]", "{": "}"}
MODULES = ("np", "numpy", "math", "jnp", "scipy.special", "special", "sp", "sympy")
SYNONYMS = {
    "ln": "log", "arctan": "atan", "arcsin": "asin", "arccos": "acos", "fabs": "abs",
    "absolute": "abs", "gammaln": "lgamma", "loggamma": "lgamma", "power": "pow",
    "minimum": "min", "pmin": "min", "fmin": "min", "maximum": "max", "pmax": "max", "fmax": "max",
    "lambertW": "lambertw", "LambertW": "lambertw", "lambertW0": "lambertw",
    "expit": "plogis", "qlogis": "logit",
}  # fmt: skip
# Functions that stand for a formula, by their name and their arguments.
FORMULAS = {
    "pow": ("x y", "x^y"),
    "square": ("x", "x^2"),
    "log": ("x base", "log(x)/log(base)"),
    "clip": ("x low high", "min(max(x, low), high)"),
    "plogis": ("x", "1/(1 + exp(-x))"),
    "logit": ("p", "log(p/(1 - p))"),
    # R's self-starting models.
    "SSmicmen": ("x Vm K", "Vm*x/(K + x)"),
    "SSlogis": ("x Asym xmid scal", "Asym/(1 + exp((xmid - x)/scal))"),
    "SSfpl": ("x A B xmid scal", "A + (B - A)/(1 + exp((xmid - x)/scal))"),
    "SSgompertz": ("x Asym b2 b3", "Asym*exp(-b2*b3^x)"),
    "SSasymp": ("x Asym R0 lrc", "Asym + (R0 - Asym)*exp(-exp(lrc)*x)"),
    "SSasympOff": ("x Asym lrc c0", "Asym*(1 - exp(-exp(lrc)*(x - c0)))"),
    "SSasympOrig": ("x Asym lrc", "Asym*(1 - exp(-exp(lrc)*x))"),
    "SSbiexp": ("x A1 lrc1 A2 lrc2", "A1*exp(-exp(lrc1)*x) + A2*exp(-exp(lrc2)*x)"),
    "SSfol": (
        "Dose x lKe lKa lCl",
        "Dose*exp(lKe + lKa - lCl)*(exp(-exp(lKe)*x) - exp(-exp(lKa)*x))/(exp(lKa) - exp(lKe))",
    ),
    "SSweibull": ("x Asym Drop lrc pwr", "Asym - Drop*exp(-exp(lrc)*x^pwr)"),
}

_LOGISTIC, _WEIBULL = "/(1 + (x/e)^b)", "*exp(-(x/e)^b)"
_DOSE_RESPONSES = {
    "LL.2": "1" + _LOGISTIC, "LL.3": "d" + _LOGISTIC, "LL.4": "c + (d - c)" + _LOGISTIC,
    "LL.5": f"c + (d - c){_LOGISTIC}^f", "L.3": "d/(1 + exp(b*(x - e)))",
    "L.4": "c + (d - c)/(1 + exp(b*(x - e)))", "W1.3": "d" + _WEIBULL,
    "W1.4": "c + (d - c)" + _WEIBULL, "W2.3": "d*(1 - exp(-(x/e)^b))",
    "W2.4": "c + (d - c)*(1 - exp(-(x/e)^b))", "MM.2": "d*x/(e + x)",
    "MM.3": "c + (d - c)*x/(e + x)",
}  # fmt: skip
CONDITION = (
    "write a condition as ifelse(x <= c, a, b), or (x == 1), in brackets. For two conditions, "
    "put one ifelse inside another. For a value at each level of a column, write V[column]."
)
_OVER_ROWS = "an equation sees one row at a time. Write the value as a number, or add a column."
_STEPWISE = "write a jump as ifelse(x <= c, a, b). If it is of data alone, add it as a column."
REFUSED_CALLS = {
    **dict.fromkeys(["if", "piecewise", "heaviside", "case_when"], CONDITION),
    **dict.fromkeys(["sum", "mean", "cumsum", "median", "sd", "std", "len", "length"], _OVER_ROWS),
    **dict.fromkeys(["floor", "ceil", "ceiling", "round", "sign", "int"], _STEPWISE),
    **dict.fromkeys(["nls", "nlsLM", "lm", "drm"], "give the formula alone, as in y ~ a + b*x."),
    **dict.fromkeys(["dnorm", "normal", "Normal"], "give the mean alone, as in y = a*x."),
    "dlnorm": "for y ~ dlnorm(m, s), write y = exp(m), and add --noise y=lognormal.",
    "dpois": "for y ~ dpois(m), write y = m, and add --noise y=poisson.",
    "dbinom": "for y ~ dbinom(prob = p, size = n), write y = n*p, and add --noise y=binomial:n.",
    "dnbinom": "for dnbinom(mu = m, size = k), write y = m, and --noise y=negative_binomial:k.",
    **{
        name: f"write drc's curve out, with your columns for y and x: y = {curve}"
        for name, curve in _DOSE_RESPONSES.items()
    },
    "lag": "write a delay as an index, as in N[t-1].",
    "diff": "write a difference with indices, as in N[t+1] - N[t].",
    "gamma": "write exp(lgamma(x)) for the gamma function, or gamma*(...) for a product.",
    "factorial": "write exp(lgamma(x + 1)).",
    "pnorm": "write (1 + erf(x/sqrt(2)))/2.",
    "I": "write I*(...) for a product. R's I(...) is not needed: leave out the I.",
}
REFUSED_SIGNS = {
    **dict.fromkeys(["<", ">", "<=", ">=", "==", "!=", "?", "if", "&"], CONDITION),
    "|": "for a value in each group, write V[group]. Both bars of |x| are needed.",
    "√": "write √x as sqrt(x).",
    "\\": "this is not LaTeX. Write \\frac{a}{b} as (a)/(b), and names without the backslash.",
    "%": "write 5% as 0.05. There is no remainder and no matrix product.",
}


class Indices(NamedTuple):
    """The letters that some equation shows to be an index."""

    lowered: Collection[str] = ()  # as N_{t+1} does
    called: Collection[str] = ()  # as x(n+1) = ... does


NO_INDICES = Indices()


def indices_in(texts: Iterable[str], is_function: Callable[[str], bool]) -> Indices:
    texts = [VERBATIM.sub(" ", text).translate(_PASTED) for text in texts]
    matches = (m for text in texts for m in _SUBSCRIPT.finditer(text))
    return Indices(
        {m[1] or m[3] for m in matches if m[2] or m[4] or m[1] == "t"},
        {m[2] for m in map(_CALLED.match, texts) if m and not is_function(m[1])},
    )


def is_symbol(name: str) -> bool:
    """As a textbook has them: one letter, Greek or not, with any subscript. ⁿ is no letter."""
    return bool(_SYMBOL.fullmatch(name)) and category(name[0]) != "Lm"


def plain_text(text: str, letters: Container[str]) -> str:
    """With plain signs, and with each subscript in one of these letters as an index."""
    parts = VERBATIM.split(text)
    return "".join(part if k % 2 else _plain(part, letters) for k, part in enumerate(parts))


def _plain(text: str, letters: Container[str]) -> str:
    def index(m: re.Match[str]) -> str:
        letter = m[1] or m[2]
        return f"[{letter}]" if letter in letters else f"_{letter}"

    text = re.sub(
        r"\blog(₁₀|₂|_\{?10\}?|_\{?2\}?)(?=\s*[(\[{])",
        lambda m: "log2" if set(m[1]) & {*"2₂"} else "log10",
        text,
    )
    text = _RAISED.sub(lambda m: f"^({m[0].translate(_LOWERED)})", text.translate(_PASTED))
    text = _SUBSCRIPT.sub(
        lambda m: f"[{m[1] or m[3]}{m[2] or m[4]}]" if m[2] or m[4] else m[0], text
    )
    text = re.sub(r"(?<=\w)_(?:\{(\w)\}|(\w)\b)", index, text)
    return re.sub(r"(?<=\w)_\{(\w+)\}", r"_\1", text)


def unquoted(token: str) -> str:
    """A name keeps its backticks if it has a sign that the names in results use, as A:N[3] does."""
    return token if re.search(r"[\[\]:]", token) else token.strip("`")


def split(name: str) -> tuple[str, str]:
    """The parameter and the column; or else the name and nothing."""
    match = _GROUPED.fullmatch(name) if name.endswith("]") else None
    return (match[1], match[2]) if match else (name, "")


def without_label(key: str) -> str:
    """q for A:q. A colon between backticks is part of the name."""
    is_quoted = key.endswith("`") and key.count("`") > 1
    return key[key.rindex("`", 0, -1) :] if is_quoted else key.rpartition(":")[2]


def label_in(token: str) -> str:
    return token[1:-1] if token.startswith(("'", '"')) else ""


def indicator(column: str, label: str) -> str:
    """The name of the input that is 1 where a column has this label, and 0 where it has another."""
    return f'({column} == "{label}")'


def indicated(name: str) -> tuple[str, str] | None:
    """The column and the label of such a name."""
    match = _INDICATOR.fullmatch(name)
    return (match[1], match[2]) if match else None


def without_module(name: str) -> str:
    module, _, rest = name.rpartition(".")
    return rest if module in MODULES else name


def with_constants(tree: Tree, taken: Container[str], may_be_unknown: bool = False) -> Tree:
    """e^x as exp(x) and π as pi, unless the name is taken. In x/e it is Euler's number only where
    it cannot be an unknown."""

    def change(part: Tree) -> Tree:
        if isinstance(part, Power) and is_name(part.base, "e") and "e" not in taken:
            return part if may_be_unknown and is_divisor(part) else Call(EXP, part.exponent)
        return Pi() if is_name(part, "π") and "π" not in taken else part

    return rewritten(tree, change)


def is_divisor(power: Power) -> bool:
    """As the parser leaves a/b; a power that was written as b^-1 has a sum for its exponent."""
    return isinstance(power.exponent, fmpq) and power.exponent == -1


def powers_of_e(trees: Iterable[Tree]) -> list[Power]:
    parts = (part for tree in trees for part in parts_of(tree))
    return [part for part in parts if isinstance(part, Power) and is_name(part.base, "e")]


def is_name(tree: Tree, name: str) -> bool:
    return isinstance(tree, Name) and tree.name == name and not tree.indexed


def as_difference_equation(text: str) -> str | None:
    """Advice for an equation that gives a derivative, as dS/dt = ... and S' = ... do."""
    left = r"(?:d\(?(\w+)(?:\(t\))?\)?\s*/\s*dt|d(\w+?)[._]?dt|(\w+)['′](?:\(t\))?|[dΔ](\w+))"
    match = re.fullmatch(rf"\s*{left}\s*(?:=|<-|~)\s*(.+)", text, re.DOTALL)
    if not match:
        return None
    name, rate = next(filter(None, match.groups())), match[5] if len(match[5]) < 200 else "..."
    if match[4] and not (len(name) == 1 or re.search(rf"\b{name}\b", match[5])):
        return None  # density is no change of ensity
    return (
        "time is discrete here. Write the state at the next step: with Euler's method, and rates "
        f"per step, that is {name}[t+1] = {name} + ({rate})"
    )
