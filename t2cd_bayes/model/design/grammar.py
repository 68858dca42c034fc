"""Reading the right side of a formula, by the grammar of docs/formulas.md.

No library sees the text. Python's parser and formulaic's get only signs, plain values and names
of our own making, and neither evaluates anything.
"""

import ast
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from t2cd_bayes.model.design.expressions import METHODS, Compute, Expression, OutsideGrammar

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+(?:_[0-9]{3})*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | (?P<name>`[^`]+`|[\w.]+)
      | (?P<text>'[^'\\]*'|"[^"\\]*")
      | (?P<sign>%in%|\*\*|//|[<>=!]=|[-+*/:^%<>=&|~,()\[\]{}])
    )""",
    re.VERBOSE,
)
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
# A formula from a file must not take for ever.
_MOST_CHARACTERS, _MOST_DEPTH, _MOST_TERMS, _MOST_FACTORS = 2000, 20, 2000, 6
_RANDOM_EFFECTS = (
    "random effects such as (1|batch) are not available. Add the column as a factor, as in "
    "+ C(batch), or give each batch as a file of its own, which then gets its own shift"
)

type Token = tuple[str, str]
_END = ("end", "")


@dataclass(frozen=True)
class Terms:
    structure: Any
    """formulaic's terms, whose factors are only looked up by name."""
    factors: dict[str, Compute]
    columns: list[str]


def _tokens(text: str) -> list[Token]:
    if len(text) > _MOST_CHARACTERS:
        raise OutsideGrammar(f"it is longer than {_MOST_CHARACTERS} characters")
    tokens, at, closers = [], 0, [""]
    while text[at:].strip():
        if not (found := _TOKEN.match(text, at)):
            raise OutsideGrammar(f"{text[at:].strip()[0]!r} is out of place")
        kind, word, at = str(found.lastgroup), found[0].strip(), found.end()
        if word in _BRACKETS:
            closers.append(_BRACKETS[word])
        elif word in _BRACKETS.values() and word != closers.pop():
            raise OutsideGrammar(f"{word!r} is out of place")
        if len(closers) > _MOST_DEPTH:
            raise OutsideGrammar("it has too many brackets")
        tokens.append((kind, word))
    if closers[-1]:
        raise OutsideGrammar(f"it lacks a {closers[-1]!r}")
    return tokens


def _read_expression(tokens: list[Token]) -> tuple[str, Compute, set[str]]:
    """Its name in the tables, its function, and the columns that it uses."""
    words: dict[str, str] = {}

    def alias(word: str) -> str:
        words[name := f"_{len(words)}"] = word
        return name

    def python(token: Token, following: Token) -> str:
        kind, word = token
        if kind != "name":
            return repr(word[1:-1]) if kind == "text" else {"^": "**"}.get(word, word)
        owner, dot, method = word.rpartition(".")
        if following[1] == "(" and dot and method in METHODS and owner not in ("np", "contr"):
            return f"{owner and alias(owner)}.{alias(method)}"
        return alias(word)

    source = " ".join(map(python, tokens, [*tokens[1:], _END]))
    try:
        tree = ast.parse(source, mode="eval").body
    except SyntaxError:
        raise OutsideGrammar(f"{' '.join(word for _, word in tokens)} is malformed") from None
    expression = Expression(words)
    compute = expression.compute(tree)
    for node in ast.walk(tree):
        for part in {"id", "attr", "arg"} & set(node._fields):
            setattr(node, part, _as_python_spells(words[getattr(node, part)]))
    return ast.unparse(tree), compute, expression.columns


def _as_python_spells(word: str) -> str:
    """Saved fits have terms that were named through Python, which writes µ as the Greek letter."""
    bare = word.strip("`")
    changed = bare.isidentifier() and not unicodedata.is_normalized("NFKC", bare)
    return unicodedata.normalize("NFKC", bare) if changed else word


class _Reader:
    """Each method reads one rule, and gives a bound on the number of terms that it expands to."""

    def __init__(self, text: str) -> None:
        self.left = [*_tokens(text), _END]
        self.written: list[str] = []
        self.factors: dict[str, Compute] = {}
        self.uses: dict[str, set[str]] = {}

    def take(self, *signs: str) -> str:
        if self.left[0][1] not in signs:
            return ""
        self.written.append(sign := self.left.pop(0)[1])
        return sign

    def expect(self, closer: str) -> None:
        if self.left[0][1] != closer:
            raise self.out_of_place()
        self.take(closer)

    def out_of_place(self) -> OutsideGrammar:
        word = self.left[0][1]
        known = {"|": _RANDOM_EFFECTS, "": "it ends too soon"}
        return OutsideGrammar(known.get(word, f"{word!r} is out of place"))

    def sum(self) -> int:
        count = 0
        while not count or self.left[0][1] in ("+", "-"):
            while self.take("+", "-"):
                pass
            count += self.product()
        return count

    def product(self) -> int:
        count = self.interaction()
        while sign := self.take("*", "/", "%in%"):
            other = self.interaction()
            count += other + count * other * (sign == "*")
        return count

    def interaction(self) -> int:
        count = self.power()
        while self.take(":"):
            count *= self.power()
        return count

    def power(self) -> int:
        count = self.atom()
        if self.take("**", "^"):
            if not (order := self.take(*map(str, range(1, _MOST_FACTORS + 1)))):
                raise OutsideGrammar(
                    f"the order of interactions is from 1 to {_MOST_FACTORS}. "
                    "For a power, write I(dose ** 0.5)"
                )
            count = min(count, _MOST_TERMS + 1) ** int(order)
        return count

    def atom(self) -> int:
        kind, word = self.left[0]
        if self.take("(", "["):
            count = self.sum()
            self.expect(_BRACKETS[word])
            return count
        if kind == "number" and re.fullmatch(r"[0-9.]+", word):
            self.take(word)
        elif word == "{":
            self.factor(*_read_expression([("sign", "("), *self.bracketed()[1:-1], ("sign", ")")]))
        elif kind != "name":
            raise self.out_of_place()
        elif self.left[1][1] == "(":
            self.factor(*_read_expression([self.left.pop(0), *self.bracketed()]))
        else:
            column = self.left.pop(0)[1].strip("`")
            name = f"`{column}`" if column in ("1", "Intercept") else column
            self.factor(name, lambda table: table[column], {column})
        return 1

    def bracketed(self) -> list[Token]:
        tokens: list[Token] = []
        depth = 0
        while depth or not tokens:
            tokens.append(token := self.left.pop(0))
            depth += (token[1] in _BRACKETS) - (token[1] in _BRACKETS.values())
        return tokens

    def factor(self, name: str, compute: Compute, columns: set[str]) -> None:
        if self.uses.setdefault(name, columns) != columns:
            raise OutsideGrammar(f"{name} is both a column and a function of others")
        self.factors.setdefault(name, compute)
        self.written.append(f"f{list(self.factors).index(name)}")


def read_terms(text: str) -> Terms:
    """Raises `OutsideGrammar` for anything else."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser.types import Factor, Term

    try:
        reader = _Reader(text)
        count = reader.sum()
    except (RecursionError, MemoryError, OverflowError):
        raise OutsideGrammar("it is too intricate") from None
    reader.expect("")
    if count > _MOST_TERMS:
        raise OutsideGrammar("it has too many terms")
    try:
        expanded: Any = Formula(" ".join(reader.written))
    except (FormulaicError, SyntaxError, TypeError, ValueError):
        raise OutsideGrammar("a number is out of place. Arithmetic goes inside I( )") from None
    if any(term.degree > _MOST_FACTORS for term in expanded):
        raise OutsideGrammar(f"an interaction has more than {_MOST_FACTORS} factors")
    named = {f"f{i}": Factor(name, eval_method="lookup") for i, name in enumerate(reader.factors)}
    terms = [Term([named.get(each.expr, each) for each in term.factors]) for term in expanded]
    used = [each.expr for term in terms for each in term.factors if each.expr in reader.factors]
    return Terms(
        Formula(terms),
        {name: reader.factors[name] for name in used},
        sorted({column for name in used for column in reader.uses[name]}),
    )
