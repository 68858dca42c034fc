"""Reading the right side of a formula with formulaic's parser.

Names and quoted words are masked while it reads, since it takes only those that Python could.
"""

import ast
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from t2cd_bayes.readers.formulas.expressions import Compute, Expression, OutsideGrammar

_PIECE = re.compile(
    r"""(?P<kept>%in%|(?:\d+(?:_\d{3})*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))
      | (?P<name>`[^`]+`|\w[\w.]*)(?:\s+(?=\())?
      | (?P<quoted>'[^'\\]*'|"[^"\\]*")
      | (?P<stray>[^-+*/:^%<>=!&|~.,()\[\]{}\s])""",
    re.VERBOSE,
)
# A formula from a file must not take for ever.
_MOST_CHARACTERS = 2000
_MOST_TERMS = 2000
_MOST_FACTORS = 6
_RANDOM_EFFECTS = (
    "random effects such as (1|batch) are not available. Add the column as a factor, as in "
    "+ C(batch), or give each batch as a file of its own, which then gets its own shift"
)


@dataclass(frozen=True)
class Terms:
    structure: Any
    """formulaic's terms, whose factors are only looked up by name."""
    factors: dict[str, Compute]
    columns: list[str]


def _masked(text: str) -> tuple[str, dict[str, str]]:
    """The text with a mask such as ``_0`` for each name and quoted word, and what each hides."""
    masks: dict[str, str] = {}

    def mask(piece: re.Match[str]) -> str:
        if piece["stray"]:
            raise OutsideGrammar(f"{piece[0]!r} is out of place")
        if piece["kept"]:
            return piece[0]
        return " " + masks.setdefault(piece["name"] or piece["quoted"], f"_{len(masks)}")

    masked = _PIECE.sub(mask, text).replace("^", "**")
    return masked, {mask: word for word, mask in masks.items()}


def _most_terms(node: Any) -> int:
    """A bound on the number of terms that formulaic's syntax tree expands to."""
    if not hasattr(node, "operator"):
        return 1
    if node.operator.symbol == "**":
        base, order = node.args
        if str(order) not in map(str, range(1, _MOST_FACTORS + 1)):
            raise OutsideGrammar(
                f"the order of interactions is from 1 to {_MOST_FACTORS}. "
                "For a power, write I(dose ** 0.5)"
            )
        return min(_most_terms(base), _MOST_TERMS + 1) ** int(str(order))
    counts = [_most_terms(part) for part in node.args]
    if node.operator.symbol == "*":
        return sum(counts) + math.prod(counts)
    return math.prod(counts) if node.operator.symbol == ":" else sum(counts)


def _expanded(masked: str) -> Any:
    """formulaic's terms, with the interactions multiplied out."""
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser

    # To add the intercept itself, the parser would look for a ~ and evaluate what stands before it.
    masked = f"1 + {masked}"
    one_sided = DefaultFormulaParser.FeatureFlags.NONE
    parser = DefaultFormulaParser(include_intercept=False, feature_flags=one_sided)
    if any(token.token == "|" for token in parser.get_tokens(masked)):
        raise OutsideGrammar(_RANDOM_EFFECTS)
    if _most_terms(parser.get_ast(masked)) > _MOST_TERMS:
        raise OutsideGrammar("it has too many terms")
    terms: Any = Formula(masked, _parser=parser)
    if any(term.degree > _MOST_FACTORS for term in terms):
        raise OutsideGrammar(f"an interaction has more than {_MOST_FACTORS} factors")
    return terms


class _Unmask(ast.NodeTransformer):
    """Puts the words back into a factor's syntax tree."""

    def __init__(self, words: dict[str, str]) -> None:
        self.words = words

    def visit_Name(self, node: ast.Name) -> ast.expr:
        word = self.words[node.id]
        return ast.Constant(word[1:-1]) if word[0] in "'\"" else ast.Name(word)

    def visit_Attribute(self, node: ast.Attribute) -> ast.Attribute:
        return ast.Attribute(self.visit(node.value), self.words[node.attr])

    def visit_keyword(self, node: ast.keyword) -> ast.keyword:
        return ast.keyword(self.words.get(node.arg or ""), self.visit(node.value))


def _as_python_spells(piece: re.Match[str]) -> str:
    """Saved fits have terms that were named through Python, which writes µ as the Greek letter."""
    bare = piece[0].strip("`")
    changed = bare.isidentifier() and not unicodedata.is_normalized("NFKC", bare)
    return unicodedata.normalize("NFKC", bare) if changed else piece[0]


def _read_factor(masked: str, words: dict[str, str]) -> tuple[str, Compute, set[str]]:
    """Its name in the tables, its function, and the columns that it uses."""
    tree = _Unmask(words).visit(ast.parse(masked, mode="eval").body)
    expression = Expression()
    if isinstance(tree, ast.Name):
        column = tree.id.strip("`")
        name = f"`{column}`" if column in ("1", "Intercept") else column
        return name, expression.column(column), expression.columns
    if isinstance(tree, ast.Constant):
        raise OutsideGrammar(f"{tree.value!r} is out of place")
    compute = expression.compute(tree)
    return _PIECE.sub(_as_python_spells, ast.unparse(tree)), compute, expression.columns


def _read(text: str) -> Terms:
    from formulaic import Formula
    from formulaic.parser.types import Factor, Term

    masked, words = _masked(text)
    factors: dict[str, Compute] = {}
    uses: dict[str, set[str]] = {}

    def looked_up(factor: Factor) -> Factor:
        if factor.eval_method is Factor.EvalMethod.LITERAL:
            return factor
        name, compute, columns = _read_factor(factor.expr, words)
        factors[name] = compute
        if uses.setdefault(name, columns) != columns:
            raise OutsideGrammar(f"{name} is both a column and a function of others")
        return Factor(name, eval_method="lookup")

    terms = [Term(map(looked_up, term.factors)) for term in _expanded(masked)]
    return Terms(Formula(terms), factors, sorted(set().union(*uses.values())))


def read_terms(text: str) -> Terms:
    """The terms of ``text``. Raises `OutsideGrammar` for what docs/formulas.md does not list."""
    from formulaic.errors import FormulaicError

    if len(text) > _MOST_CHARACTERS:
        raise OutsideGrammar(f"it is longer than {_MOST_CHARACTERS} characters")
    try:
        return _read(text)
    except OutsideGrammar:
        raise
    except (RecursionError, MemoryError):
        raise OutsideGrammar("it is too intricate") from None
    except (FormulaicError, SyntaxError, LookupError, TypeError, ValueError):
        # formulaic's own message would show the masks.
        raise OutsideGrammar(
            "a sign, a bracket or a number is missing or out of place. Arithmetic goes inside "
            "I( ), and a name that has spaces or signs in backticks"
        ) from None
