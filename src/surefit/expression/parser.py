"""Text to syntax trees, by recursive descent. Nothing is executed and nothing is simplified."""

import re
from collections.abc import Callable, Container, Mapping
from functools import cache, cached_property, partial
from itertools import islice, pairwise
from typing import NamedTuple, NoReturn

from flint import fmpq

from surefit import limits
from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import EXP, FUNCTIONS
from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.functions import Function, Unary
from surefit.errors import InputError, quoted, suggestion
from surefit.expression import spellings
from surefit.expression.numbers import Numbers
from surefit.expression.spellings import BRACKETS, FORMULAS, NO_INDICES, SIGNS, SYNONYMS, Indices
from surefit.expression.syntax import (
    Addition,
    Call,
    Extreme,
    Multiplication,
    Name,
    Pi,
    Power,
    Switch,
    Tree,
    difference,
    evaluate,
    names_in,
    parts_of,
    renamed,
)

_NAME = re.compile(r"[^\W\d]\w*(?:\.\w+)*|`[^`]+`")  # R allows dots, and anything in backticks
_TOKEN = re.compile(
    rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{_NAME.pattern}|{spellings.LABEL}"
    r"|\*\*|<-|\.[*/^]|[<>=!:]=|\S"
)
_EXTREMES = {"max": 1, "min": -1}
_SWITCHES = "ifelse", "if_else", "where"
# Which side is greater where the gap is above 0, and whether the condition holds there.
_COMPARISONS = {"<": (1, True), ">": (0, True), "<=": (0, False), ">=": (1, False)}
_EQUALITIES = "==", "!="
_FORMULA_DEPTH = 3  # what a function that stands for a formula counts towards the nesting


class Pick(NamedTuple):
    """One value of a name: a group's, as in e["Bentazone"], or a row's, as in B[23]."""

    name: str
    label: str
    is_quoted: bool


class Mean(NamedTuple):
    """Over the groups."""

    tree: Tree


class Root(NamedTuple):
    """The `value` at which the tree is 0. Both are formulas of SHARE, which runs from 0 to 1."""

    tree: Tree
    value: Tree


Picked = Pick | Mean | Root
SHARE = "`share"  # no name can be written so


class Parser:
    """Reads one equation. `expression`, `accept` and `finish` consume it from left to right.

    `indices` are those of the whole model. `groups` are letters that are no index, but a column
    with a value of V[g] for each of its levels. With `labels`, picks and means are read, each as a
    name that `picks` explains; it has the names and the words in brackets that are a pick even
    without quotes.
    """

    def __init__(
        self,
        text: str,
        functions: Mapping[str, Unary],
        indices: Indices = NO_INDICES,
        groups: Container[str] = (),
        labels: Container[tuple[str, str]] | None = None,
    ) -> None:
        self.groups, self.labels, self.picks = groups, labels, dict[str, Picked]()
        self.where = f"In {quoted(text)}"
        if len(text) > limits.EQUATION_LENGTH:
            raise InputError(
                f"{self.where}: an equation may have at most {limits.EQUATION_LENGTH:,} characters."
            )
        self.text, self.functions = spellings.plain_text(text, indices.lowered), functions
        self.tokens = [*(SIGNS.get(token, token) for token in _TOKEN.findall(self.text)), ""]
        self.at = self.depth = 0
        has_t = ("[", "t") in pairwise(self.tokens)
        self.letter = "t" * has_t  # of the indices
        self.equated: list[Name] = []  # the names on either side of == and !=
        self.has_bare_product = False
        self._called, self._open_exponent = indices.called, -1  # where one ends that may go on

    @cached_property
    def _ends(self) -> list[int]:
        return [m.end() for m in _TOKEN.finditer(self.text)] + [len(self.text)]

    def _is_spaced(self, ahead: int = 0) -> bool:
        end = self._ends[self.at + ahead - 1]
        return self.text[end : end + 1].isspace()

    def fail(self, complaint: str) -> NoReturn:
        starts = [m.start() for m in _TOKEN.finditer(self.text)] + [len(self.text)]
        raise InputError(f"{self.where}, at character {starts[self.at] + 1}: {complaint}")

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[min(self.at + ahead, len(self.tokens) - 1)]

    def accept(self, *tokens: str) -> str:
        token = self.tokens[self.at]
        if token not in tokens:
            return ""
        self.at += 1
        return token

    def expect(self, token: str) -> None:
        if not self.accept(token):
            self.unexpected(f"'{token}'")

    def unexpected(self, wanted: str) -> NoReturn:
        found, hint = self.peek(), ""
        if found == "," and not self.depth:
            hint = " Give the formula alone. A number takes a decimal point."
        if found in spellings.REFUSED_SIGNS:
            self.fail(spellings.REFUSED_SIGNS[found])
        if self.at and _is_operand(self.peek(-1)[-1:], ")]}") and _is_operand(found[:1], "([{"):
            hint = " A product needs its *."
        if found.startswith("_") and self.peek(-1) == ")":
            hint = " Put a name such as σ² in backticks, before its index: `σ²`[t]."
        self.fail(f"expected {wanted} but found {quoted(found) if found else 'the end'}.{hint}")

    def finish(self) -> None:
        if self.peek():
            self.unexpected("an operator")

    def sides(self) -> tuple[Tree, Tree]:
        """A whole equation of a model."""
        first = self.tokens[: self.tokens.index("=") if "=" in self.tokens else 0]
        derivative = first[-2:] == ["/", "dt"] or "'" in first or "′" in first
        if derivative and (advice := spellings.as_difference_equation(self.text)):
            self.fail(advice)
        if slip := re.match(r"\s*(\w+)_([tnik])\+1\s*=", self.text):
            self.fail(f"write {slip[1]}_{{{slip[2]}+1}} or {slip[1]}[{slip[2]}+1].")
        if self.tokens[0] in ("def", "return") or (
            self.tokens[0] == "lambda" and ":" in self.tokens
        ):
            self.fail("write the column, = and the formula that is returned, as in y = a*x.")
        if not first and "==" in self.tokens:
            self.fail("write one = between the sides.")
        if not first:
            self.fail("an equation starts with a state, as in N[t+1] = ..., or an output, y = ...")
        if first[1:2] == ["("] and not self.function_named(first[0]):
            letter = "".join(first[2:3])
            is_delayed = letter in [*"ijkn"] and re.search(
                rf"\w\(\s*{letter}\s*-\s*\d+\s*\)", self.text
            )
            if (first[3:4] == ["+"] and len(letter) == 1) or is_delayed or letter in self._called:
                self.letter = letter  # as in x(n+1), and in y(k) = a*y(k-1)
            elif first[2:3] != ["t"] and first[-1] == ")" and first.count("(") == 1:
                self.fail(
                    f"leave out the arguments, and put the column on the left: {first[0]} = ..."
                )
        left = self.expression()
        self.expect("=")
        right = self.expression()
        self.finish()
        return left, right

    def expression(self) -> Tree:
        terms, signs = [], []
        sign = self.accept("+", "-")
        while True:
            signs.append(-1 if sign == "-" else 1)
            terms.append(self.term())
            if not (sign := self.accept("+", "-")):
                return terms[0] if signs == [1] else Addition(tuple(terms), tuple(signs))

    def term(self) -> Tree:
        factors, operator = [self.factor()], "*"
        while operator := self.accept("*", "/") or self._bare_product(operator):
            factors.append(self.factor() if operator == "*" else Power(self.factor(), fmpq(-1)))
        return factors[0] if len(factors) == 1 else Multiplication(tuple(factors))

    def _bare_product(self, last_operator: str) -> str:
        """The * that is left out in 2x, s k and (1 - d)k. Words are not joined, as in sin x."""
        before, token = self.peek(-1), self.peek()
        is_call = self.peek(1) in BRACKETS and self.function_named(token)
        if not (token in BRACKETS or spellings.is_symbol(token) or is_call) or not (
            before in BRACKETS.values() or _is_number(before) or spellings.is_symbol(before)
        ):
            return ""
        end = self._ends[self.at - 1]
        if spellings.NUMBERING.fullmatch(self.text, end) or (
            _is_number(before) and spellings.REST_OF_A_NUMBER.match(self.text, end)
        ):
            return ""
        if last_operator == "/" or self.at == self._open_exponent:
            what = "divisor" if last_operator == "/" else "exponent"
            self.fail(f"{quoted(token)} may be part of the {what}, or not. Add brackets, or a *.")
        self.has_bare_product = True
        return "*"

    def factor(self) -> Tree:
        self.depth += 1
        if self.depth > limits.NESTING:
            self.fail(f"brackets and powers may be nested at most {limits.NESTING} deep.")
        tree: Tree
        if sign := self.accept("+", "-"):
            tree = Addition((self.factor(),), (-1 if sign == "-" else 1,))
        else:
            tree = self.atom()
            if self.accept("^"):
                base, first = spellings.without_module(self.peek(-2)), self.peek()
                tree = Power(tree, self.exponent())
                is_apart = self.peek() in BRACKETS or self._is_spaced()
                if first not in BRACKETS and (first in "+-" or base == "e" or not is_apart):
                    self._open_exponent = self.at  # as in x^-a b, e^r t and x^2y
        self.depth -= 1
        return tree

    def exponent(self) -> Tree:
        start, tree = self.at, self.factor()
        if next(names_in(tree), None) is None:
            with precision():
                size = Enclosure.of(evaluate(tree, Numbers(), lambda _: fmpq(0))).magnitude()
            if size > limits.POWER:
                self.at = start
                self.fail(f"a constant exponent must be a number within ±{limits.POWER:,}.")
        return tree

    def atom(self) -> Tree:
        token, after = self.peek(), self.peek(1)
        if self.accept(*BRACKETS):
            tree = self.expression()
            if self.peek() in (*_COMPARISONS, *_EQUALITIES):  # as in R, (x > c) is 1 or 0
                tree = self.condition(tree)(fmpq(1), fmpq(0))
            self.expect(BRACKETS[token])
            return tree
        if self.accept("|"):
            tree = self.expression()
            self.expect("|")
            return Call(FUNCTIONS["abs"], tree)
        if _is_number(token):
            self.at += 1
            return exact.read(token, self.where)[0]
        if not _NAME.fullmatch(token) or not (token[0] == "`" or token[0].isidentifier()):
            self.unexpected("a number, a name or '('")
        if self.labels is not None and (picked := self._pick(self.labels)):
            return picked
        if after == "$" or (after == "[" and self.peek(2).startswith(("'", '"'))):
            column = self.peek(2).strip("'\"") or self.peek(3)
            self.fail(f"write a column by its name alone: {column}, without '{token}'.")
        name = spellings.unquoted(token)
        if after == "[" and self.peek(2) == (self.letter or "t"):
            return self.indexed(name)  # whatever functions there are
        if after in BRACKETS and (function := self.function_named(token)):
            return self.call(function)
        if after == "[" and self._group_follows():
            self.at += 4
            return Name(f"{name}[{self.peek(-2).strip('`')}]")
        if (
            after == "("
            and spellings.without_module(token) in _SWITCHES
            and not self._index_follows()
        ):
            return self.switch()
        is_factor = after in ("(", "[") and self._is_a_factor_before_a_bracket()
        if (after == "[" and not (is_factor and _is_number(self.peek(2)))) or (
            after == "(" and self._index_follows()
        ):
            return self.indexed(name)
        if after == "(" and not is_factor:
            self.unknown_function(spellings.without_module(token))
        self.at += 1
        bare = spellings.without_module(token)
        if bare == "e" != token:
            return Call(EXP, fmpq(1))
        return Pi() if bare == "pi" else Name(name)

    def _is_a_factor_before_a_bracket(self) -> bool:
        """As r is in r (1 - x). Without the space it may be a function."""
        token = self.peek()
        is_plain = spellings.is_symbol(token) and token not in spellings.CALLED_SYMBOLS
        return is_plain and self._is_spaced(1) and self.peek(2) != self.letter

    def _pick(self, labels: Container[tuple[str, str]]) -> Name | None:
        start, token, word = self.at, self.peek(), self.peek(2)
        name, quoted_label = spellings.unquoted(token), spellings.label_in(word)
        pick: Picked
        if self.function_named(token) and not quoted_label:
            return None
        if spellings.without_module(token) == "mean" and self.peek(1) == "(" and word != "t":
            self.at += 2
            pick = Mean(self.expression())
            self.expect(")")
        elif token == "root" and self.peek(1) == "(" and not self._index_follows():
            pick = self._root()
        elif (self.peek(1), self.peek(3)) == ("[", "]") and (
            quoted_label or re.fullmatch("[0-9]{1,9}", word) or (name, word.strip("`")) in labels
        ):
            pick = Pick(name, quoted_label or word.strip("`"), not word.isdigit())
            self.at += 4
        else:
            return None
        self.picks[key := "".join(self.tokens[start : self.at])] = pick
        return Name(key)

    def _root(self) -> Root:
        start, known, parts = self.at, set(self.picks), list[Tree]()
        self.at += 2
        while not parts or self.accept(","):
            parts.append(self.expression())
        self.expect(")")
        end, self.at = self.at, start
        if len(parts) != 4 or not isinstance(z := parts[1], Name) or z not in names_in(parts[0]):
            self.fail("write it as root(f, z, lo, hi), where f is a formula of z that is to be 0.")
        inner = [x for key, own in self.picks.items() if key not in known for x in trees_in(own)]
        if any(z in names_in(tree) for tree in (*parts[2:], *inner)):
            self.fail(f"'{z.name}' cannot be in the ends, nor in another root or a mean.")
        self.at, share = end, Multiplication((difference(parts[3], parts[2]), Name(SHARE)))
        value = Addition((parts[2], share), (1, 1))
        return Root(renamed(parts[0], lambda use: value if use == z else use), value)

    def _group_follows(self) -> bool:
        column = self.peek(2)
        is_index = (
            len(column) == 1 and column not in self.groups and (column == "t" or not self.letter)
        )
        return self.peek(3) == "]" and bool(_NAME.fullmatch(column)) and not is_index

    def condition(self, left: Tree) -> Callable[[Tree, Tree], Switch]:
        """The rest of a comparison. It gives the switch between what is then and what is else."""
        if sign := self.accept(*_EQUALITIES):
            apart = self._distance(left)
            return lambda then, otherwise: Switch(
                apart, *((then, otherwise) if sign == "!=" else (otherwise, then))
            )
        if self.peek() == "=":
            self.fail(
                "compare by ==, !=, <, <=, > or >=. Write x < -1 with a space, as <- assigns."
            )
        if self.peek() not in _COMPARISONS:
            self.unexpected("==, !=, <, <=, > or >=")
        greater, holds = _COMPARISONS[self.accept(*_COMPARISONS)]
        sides = left, self.expression()
        gap = difference(sides[greater], sides[1 - greater])
        return lambda then, otherwise: Switch(
            gap, *((then, otherwise) if holds else (otherwise, then))
        )

    def _distance(self, left: Tree) -> Tree:
        """What is 0 where the two sides are equal, and above 0 elsewhere."""
        if not (label := spellings.label_in(self.peek())):
            gap = difference(left, self.expression())
            self.equated += names_in(gap)
            return Call(FUNCTIONS["abs"], gap)
        if not isinstance(left, Name):
            self.fail("only a column can be compared with a label in quotes.")
        self.at += 1
        return difference(fmpq(1), left._replace(name=spellings.indicator(left.name, label)))

    def switch(self) -> Tree:
        self.at += 2
        self.depth += _FORMULA_DEPTH
        first = self.expression()
        is_bracketed = isinstance(first, Switch) and self.peek() == ","
        make = partial(Switch, first) if is_bracketed else self.condition(first)
        parts = []
        for _ in range(2):
            if not self.accept(","):
                self.unexpected("',', as in ifelse(x <= c, a, b),")
            parts.append(self.expression())
        self.expect(")")
        self.depth -= _FORMULA_DEPTH
        return make(*parts)

    def _index_follows(self) -> bool:
        """As in N(t) and N(t - 1)."""
        letter = self.peek(2) in ([self.letter] if self.letter else ["t", *self._called])
        return letter and (self.peek(3) == ")" or (self.peek(3) in "+-" and self.peek(5) == ")"))

    def indexed(self, name: str) -> Name:
        """A letter, then whole numbers and at most one delay by name: [t+1], [i-d]."""
        close = BRACKETS[self.peek(1)]
        self.at += 2
        letter, lag, delay = self.peek(), 0, ""
        if letter.isdigit():
            self.fail(
                f"there are no vectors. Give each parameter a name of its own, such as "
                f"{name}{letter}. For a state's start, add the equation {name}[0] = ..."
            )
        if len(letter) != 1 or not letter.isalpha():
            self.fail(
                f"an index is one letter, as in {name}[t]. For a value at each level of a "
                f"column, write that column alone in the brackets."
            )
        if self.letter not in ("", letter):
            self.fail(f"an equation has one index, and this has {self.letter} and {letter}.")
        self.letter = letter
        self.at += 1
        while sign := self.accept("+", "-"):
            token = self.peek()
            if sign == "-" and not delay and token.isidentifier():
                delay = token
            elif re.fullmatch("[0-9]{1,9}", token) and abs(lag - int(sign + token)) <= limits.DELAY:
                lag -= int(sign + token)
            else:
                self.fail(f"a delay is a whole number of steps, at most {limits.DELAY:,}.")
            self.at += 1
        self.expect(close)
        return Name(name, lag, True, delay)

    def function_named(self, token: str) -> str:
        """The name under which we know a function, or nothing."""
        name = spellings.without_module(token)
        if name in ("Abs", "Min", "Max") and name not in self.functions:  # sympy's
            name = name.lower()
        name = name if name in self.functions else SYNONYMS.get(name, name)
        return name if name in self.functions or name in FORMULAS or name in _EXTREMES else ""

    def unknown_function(self, name: str) -> NoReturn:
        if name == "root":
            self.fail("root(f, z, lo, hi) is for a derived quantity, which no prediction may use.")
        if name in spellings.REFUSED_CALLS:
            self.fail(f"'{name}' is not a function here: {spellings.REFUSED_CALLS[name]}")
        known = [*self.functions, *_EXTREMES]
        hint = suggestion(name, known) if len(name) > 2 else ""
        otherwise = f" A product needs its *. The functions are {', '.join(known)}."
        self.fail(f"unknown function {quoted(name)}.{hint or otherwise}")

    def call(self, name: str) -> Tree:
        start, close = self.at, BRACKETS[self.peek(1)]
        charge = _FORMULA_DEPTH if name in FORMULAS and name not in self.functions else 0
        self.at, self.depth = self.at + 2, self.depth + charge
        arguments = [self.expression()]
        while self.accept(","):
            if name == "log" and (self.peek(), self.peek(1)) == ("base", "="):
                self.at += 2
            arguments.append(self.expression())
        self.expect(close)
        end, self.at, self.depth = self.at, start, self.depth - charge
        tree = self._applied(name, arguments)
        self.at = end
        return tree

    def _applied(self, name: str, arguments: list[Tree]) -> Tree:
        function = self.functions.get(name)
        if function is not None and len(arguments) == 1:
            return Call(function, arguments[0])
        if function is None and name in _EXTREMES:
            if len(arguments) == 1:
                self.fail(
                    f"{name} takes two or more values, as in {name}(x, 0). "
                    f"For the {name} of a column, write the number."
                )
            return Extreme(tuple(arguments), _EXTREMES[name])
        names = FORMULAS[name][0].split() if name in FORMULAS else ["x"]
        if isinstance(function, Function) or len(names) != len(arguments):
            self.fail(f"write it as {name}({', '.join(['x'] if function else names)}).")
        given = dict(zip(names, arguments, strict=True))
        tree = renamed(_formula(name), lambda use: given[use.name])
        # An argument that occurs twice would double the work at each level of nesting.
        if next(islice(parts_of(tree), limits.EQUATION_LENGTH, None), None) is not None:
            self.fail("written out, this passes the limit on an equation's length.")
        return tree


def trees_in(pick: Picked) -> tuple[Tree, ...]:
    return () if isinstance(pick, Pick) else tuple(pick)


def is_built_in(name: str) -> bool:
    return bool(Parser("", FUNCTIONS).function_named(name))


@cache
def _formula(name: str) -> Tree:
    return Parser(FORMULAS[name][1], FUNCTIONS).expression()


def _is_number(token: str) -> bool:
    return bool(re.match(r"\.?[0-9]", token))


def _is_operand(character: str, brackets: str) -> bool:
    return character.isalnum() or (character != "" and character in brackets)
