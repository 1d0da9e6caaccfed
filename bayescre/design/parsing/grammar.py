"""The text of a formula, split into terms and their factors. Nothing here is evaluated.

The notation is formulaic's. Its parser is not used, because it runs parts of a formula as it reads them, and
expands products without limit.
"""

from __future__ import annotations

import ast
import contextlib
import itertools
import keyword
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from bayescre.data.size_limits import MAX_COLUMNS, MAX_DEPTH, MAX_TEXT
from bayescre.design.parsing.syntax_hints import spelling_hint
from bayescre.errors import BayesCREError

_QUOTED = r"""`[^`]*`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_PIECE = re.compile(rf"{_QUOTED}|[\w.]+|\*\*|%in%|\S", re.DOTALL)
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")
_MOST_PRODUCTS = 300_000


class Factor(NamedTuple):
    """The name of a column, or Python code."""

    text: str
    is_code: bool

    @property
    def written(self) -> str:
        """As it can stand in another formula."""
        if not self.is_code:
            return f"`{self.text}`"
        with contextlib.suppress(SyntaxError):
            if tokenise(self.text, caret_is_power=False) == [self]:
                return self.text
        return f"{{{self.text}}}"


Term = tuple[Factor, ...]  # with none, the intercept
_Terms = dict[frozenset[Factor], Term]
Token = Factor | str  # or an operator, a bracket or a number


@dataclass
class Formula:
    """``doubts`` say where the notation may not mean what was intended, and ``nestings`` hold each ``a / b``."""

    two_sided: bool = False
    outcome: Factor | None = None
    terms: list[Term] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    nestings: list[tuple[Factor, Factor]] = field(default_factory=list)


def read_formula(text: str, parse: Callable[[str], Formula] = lambda text: Reader().read(tokenise(text))) -> Formula:
    """The tree that ``parse`` makes of the text, with a limit on its length and a hint for any error of syntax."""
    if not isinstance(text, str):
        raise BayesCREError(f"A formula is text such as 'y ~ x' or '~ x', not {text!r}.")
    if len(text) > MAX_TEXT:
        raise BayesCREError(f"The formula has {len(text):,} characters; the limit is {MAX_TEXT:,}. Drop terms.")
    try:
        return parse(text)
    except SyntaxError as error:
        raise BayesCREError(
            f"The formula {_short(text)!r} cannot be read: {error.msg}. {spelling_hint(re.sub(_QUOTED, 'x', text))}"
        ) from None


def python_tree(code: str) -> tuple[ast.expr, dict[str, str]]:
    """The syntax tree of some code, and the name that each stand-in for a pair of backticks has in it."""
    names: dict[str, str] = {}
    stem = "quoted" + "_" * (1 + max(map(len, re.findall("_+", unicodedata.normalize("NFKC", code))), default=0))

    def stand_in(match: re.Match[str]) -> str:
        if match[0][0] != "`":
            return match[0]
        names[name := f"{stem}{len(names)}_"] = match[0][1:-1]
        return f" {name} "

    try:
        tree = ast.parse(re.sub(_QUOTED, stand_in, code).strip(), mode="eval").body
    except SyntaxError as error:
        raise SyntaxError(error.msg + ", past the limit" * ("too many nested" in error.msg)) from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise SyntaxError(str(error) or "it is nested too deeply") from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH):
        if not (level := [child for node in level for child in ast.iter_child_nodes(node)]):
            return tree, names
    raise SyntaxError(f"a term is nested more than {MAX_DEPTH} deep, which is the limit")


def _code(text: str, caret_is_power: bool = True) -> Factor:
    """Python code as a factor, in a standard layout so that equal code is one factor."""
    if caret_is_power:  # as in R. Between truth values ^ is Python's, and no number follows it
        text = re.sub(rf"({_QUOTED})|\^(?=\s*(-?[\d.]|\([-\d./ ]+\)))", lambda match: match[1] or "**", text)
    tree, names = python_tree(text)
    try:
        tidy = ast.unparse(tree)
    except ValueError as error:  # a number with thousands of digits
        raise SyntaxError(str(error)) from None
    for stand_in, name in names.items():
        plain = name.isidentifier() and not keyword.iskeyword(name) and unicodedata.is_normalized("NFKC", name)
        tidy = tidy.replace(stand_in, name if plain else f"`{name}`")
    return Factor(tidy, True)


def tokenise(text: str, caret_is_power: bool = True) -> list[Token]:
    """Operators, brackets, numbers and factors. A call, or anything in braces, is one factor of Python code."""
    pieces, place = list(_PIECE.finditer(text)), 0
    tokens: list[Token] = []

    def attached(place: int, starts: tuple[str, ...]) -> bool:
        touches = place < len(pieces) and pieces[place].start() == pieces[place - 1].end()
        return touches and pieces[place][0].startswith(starts)

    def closed(place: int) -> int:
        """The place after the bracket that closes the one at ``place``."""
        depth = 0
        for end in range(place, len(pieces)):
            depth += (pieces[end][0] in _OPENING) - (pieces[end][0] in _CLOSING)
            if not depth:
                return end + 1
        raise SyntaxError(f"a {pieces[place][0]!r} is never closed")

    while place < len(pieces):
        first, place = pieces[place], place + 1
        word = first[0]
        if word == "{":
            place = closed(place - 1)
            tokens.append(_code(text[first.end() : pieces[place - 1].start()], caret_is_power))
        elif word[0] == "`" and len(word) > 2:
            tokens.append(Factor(word[1:-1], False))
        elif word == "." or _NUMBER.fullmatch(word) or not re.match(r"[\w.]", word):
            tokens.append(word)
        elif attached(place, ("(", "[")):
            while attached(place, ("(", "[", ".")):
                place = closed(place)
            tokens.append(_code(text[first.start() : pieces[place - 1].end()], caret_is_power))
        else:
            tokens.append(Factor(word, False))
    return tokens


class Reader:
    """Recursive descent. From the loosest, the operators are + and -, then *, / and %in%, then :, then ** and ^."""

    def __init__(self) -> None:
        self._formula, self._products = Formula(), 0
        self._ahead: list[Token] = []  # the next is last

    def read(self, tokens: list[Token]) -> Formula:
        formula = self._formula
        if tokens.count("~") > 1:
            raise SyntaxError("it has more than one '~'")
        split = tokens.index("~") if "~" in tokens else -1
        if split > 0:
            formula.two_sided, formula.outcome = True, self._outcome(tokens[:split])
        self._ahead = tokens[split + 1 :][::-1]
        terms = self._sum({frozenset(): ()}, 0).values() if self._ahead else [()]
        if self._ahead:
            raise self._unexpected()
        formula.terms = sorted(terms, key=len)
        return formula

    def _outcome(self, tokens: list[Token]) -> Factor | None:
        """The left side as one factor, in which operators are arithmetic; or None if it names several outcomes."""
        factors = [token for token in tokens if isinstance(token, Factor)]
        if len(factors) > 1 and {"+", "(", ")", *factors} >= {*tokens}:
            return None
        if not {"(", ")", "[", "]", *factors[:1]} >= {*tokens}:
            words = (
                token if isinstance(token, str) else f"({token.text})" if token.is_code else token.written
                for token in tokens
            )
            return _code(f"I(({re.sub(r'(?<=[<>=!/]) (?=[=/])', '', ' '.join(words))}))")
        return factors[0] if len(factors) == 1 else None

    def _take(self, *symbols: str) -> Token | None:
        return self._ahead.pop() if self._ahead and self._ahead[-1] in symbols else None

    def _unexpected(self) -> SyntaxError:
        if not self._ahead:
            return SyntaxError("it ends too soon")
        return SyntaxError(f"{_short(getattr(self._ahead[-1], 'text', str(self._ahead[-1])))!r} is out of place")

    def _sum(self, terms: _Terms, depth: int) -> _Terms:
        """``terms``, with those after each + added and those after each - taken out. ``+ 0`` is ``- 1``."""
        if depth > MAX_DEPTH // 4:
            raise SyntaxError(f"its brackets are nested more than {MAX_DEPTH // 4} deep, which is the limit")
        while True:
            removing = False
            while sign := self._take("+", "-"):
                removing ^= sign == "-"
            if self._ahead[-1:] == ["0"]:
                self._ahead[-1], removing = "1", not removing
            operand = self._product(depth)
            if not removing:
                terms = _joined(terms, operand)
            elif terms.keys().isdisjoint(operand) and (depth or any(operand)):
                self._formula.doubts.append(
                    f"'- {_name(next(iter(operand.values()), ()))}' does nothing: in a formula '-' takes out a term "
                    "that came before it. For arithmetic, write I(a - b)."
                )
            else:
                for key in operand:
                    terms.pop(key, None)
            if not self._ahead or self._ahead[-1] not in ("+", "-"):
                return terms

    def _product(self, depth: int) -> _Terms:
        """``a * b`` is ``a + b + a:b``. ``a / b`` and ``b %in% a`` are ``a + a:b``."""
        left = self._interaction(depth)
        while symbol := self._take("*", "/", "%in%"):
            right = self._interaction(depth)
            if symbol == "*":
                left = _joined(_joined(dict(left), right), self._crossed(left, right))
                continue
            left, right = (left, right) if symbol == "/" else (right, left)
            parents = tuple(dict.fromkeys(itertools.chain(*left.values())))
            if symbol == "/" and parents and (inner := next(iter(right.values()), ())):
                self._formula.nestings.append((parents[-1], inner[0]))
            left = _joined(left, self._crossed({frozenset(parents): parents}, right))
        return left

    def _interaction(self, depth: int) -> _Terms:
        left = self._power(depth)
        while self._take(":"):
            left = self._crossed(left, self._power(depth))
        return left

    def _power(self, depth: int) -> _Terms:
        """A factor's power is arithmetic. That of terms in brackets gives their interactions up to that order."""
        first = self._ahead[-1] if self._ahead else None
        base = self._atom(depth)
        if not self._take("**", "^"):
            return base
        bracketed = self._take("(")
        exponent = ("-" if self._take("-") else "") + (str(self._ahead.pop()) if self._ahead else "")
        if not _NUMBER.fullmatch(exponent.lstrip("-")) or (bracketed and not self._take(")")):
            raise SyntaxError("a power must be a plain number, unless it is inside I()")
        if isinstance(first, Factor) and exponent != "1":
            power = _code(f"I(({first.text if first.is_code else first.written}) ** {exponent})", caret_is_power=False)
            return {frozenset([power]): (power,)}
        if not exponent.isdecimal() or not float(exponent):
            raise SyntaxError("a power of several terms gives their interactions, so it must be 1, 2, 3, ...")
        if len(base) == 1 and exponent != "1":
            self._note_repeat(*base.values())
        terms = base
        for _ in range(int(min(float(exponent), len(base))) - 1):
            terms = self._crossed(terms, base, repeats_meant=True)
        return terms

    def _atom(self, depth: int) -> _Terms:
        if opening := self._take("(", "["):
            terms = self._sum({}, depth + 1)
            if not self._take(")" if opening == "(" else "]"):
                raise self._unexpected()
            return terms
        if self._take("1"):
            return {frozenset(): ()}
        token = self._ahead[-1] if self._ahead else ""
        if isinstance(token, Factor):
            self._ahead.pop()
            return {frozenset([token]): (token,)}
        if _NUMBER.fullmatch(token):
            raise BayesCREError(
                f"The formula adds, multiplies or divides by the number {token}. Write that inside I(), as in I(2 * x)."
            )
        raise self._unexpected()

    def _crossed(self, left: _Terms, right: _Terms, repeats_meant: bool = False) -> _Terms:
        """The interaction of each term on the left with each on the right."""
        terms: _Terms = {}
        for (a, first), (b, second) in itertools.product(left.items(), right.items()):
            self._products += 1 + (len(a) + len(b)) // 8
            if self._products > _MOST_PRODUCTS or len(terms) > 3 * MAX_COLUMNS:
                raise _too_many()
            if a & b and not repeats_meant:
                self._note_repeat([factor for factor in first if factor in b])
            if a | b not in terms:
                terms[a | b] = tuple(dict.fromkeys(first + second))
        return terms

    def _note_repeat(self, factors: Term | list[Factor]) -> None:
        for name in (factor.text for factor in factors[:1]):
            self._formula.doubts.append(
                f"{name} is crossed with itself, which in a formula is just {name}. For its square, write "
                f"I({name} ** 2)."
            )


def _joined(terms: _Terms, more: _Terms) -> _Terms:
    for key, term in more.items():
        terms.setdefault(key, term)
    if len(terms) > 3 * MAX_COLUMNS:  # there is room for terms that are taken out again
        raise _too_many()
    return terms


def _too_many() -> BayesCREError:
    return BayesCREError(
        f"The formula expands to thousands of terms; the limit is {MAX_COLUMNS:,} columns. Drop terms or interactions."
    )


def _name(term: Term) -> str:
    return ":".join(factor.text for factor in term) or "1"


def _short(text: str) -> str:
    return text if len(text) < 300 else f"{text[:300]}..."
