"""What a formula may say, what it then means, and that nothing else gets through."""

import builtins
import random
import re

import numpy as np
import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.plate import make_plate
from t2cd_bayes.readers.formulas import expressions
from t2cd_bayes.readers.formulas.formula import parse_formulas
from t2cd_bayes.readers.formulas.grammar import read_terms

DOSE = np.array([5.0, 25, 50] * 2)
AWKWARD = ["Treatment", "lag", "scale", "center", "C", "conc.uM", "Dose (µM)", "cells/cm²", "class"]


@pytest.fixture(scope="module")
def plate():
    wells = [f"w{n}" for n in range(6)]
    layout = {"well": wells, "line": list("aabbcc"), **dict.fromkeys(["dose", *AWKWARD], DOSE)}
    table = pd.DataFrame({"time": np.arange(9.0), **dict.fromkeys(wells, np.sqrt(np.arange(9)))})
    return t2cd.read(table, layout=pd.DataFrame(layout))


def matrix(plate, terms, control=None):
    formula = parse_formulas(f"d ~ {terms}", plate)["d"]
    return formula.matrix(formula.table(plate, control).iloc[::-1]).iloc[::-1]


@pytest.mark.parametrize("name", AWKWARD)
def test_any_heading_is_a_column(plate, name):
    for typed in [f"`{name}`", *re.findall(r"^[\w.]+$", name)]:
        found = matrix(plate, f"{typed} + log({typed})")
        assert list(found) == [name, f"log({typed})"]
        np.testing.assert_allclose(found.T, [DOSE, np.log(DOSE)])


@pytest.mark.parametrize(
    ("terms", "wanted"),
    [
        ("center(dose)", {"center(dose)": DOSE - DOSE.mean()}),
        ("scale(scale)", {"scale(scale)": (DOSE - DOSE.mean()) / DOSE.std(ddof=1)}),
        ("I(2*dose^2)", {"I(2 * dose ** 2)": 2 * DOSE**2}),
        ("{dose-dose.mean()}", {"dose - dose.mean()": DOSE - DOSE.mean()}),
        ("np.log10( dose+.1 )", {"np.log10(dose + 0.1)": np.log10(DOSE + 0.1)}),
        ("exp10(dose/50)", {"exp10(dose / 50)": 10 ** (DOSE / 50)}),
        ('I((line=="a")|(dose>25))', {"I((line == 'a') | (dose > 25))": [1, 1, 1, 0, 0, 1]}),
        (
            "C(dose>5):lag-1+1",
            {"C(dose > 5)[False]:lag": [5, 0, 0] * 2, "C(dose > 5)[True]:lag": [0, 25, 50] * 2},
        ),
        ("C(dose>5,Treatment(True))", {"C(dose > 5, Treatment(True))[T.False]": DOSE == 5}),
    ],
)
def test_terms_have_their_names_and_values(plate, terms, wanted):
    found = matrix(plate, terms)
    assert list(found) == list(wanted)
    np.testing.assert_allclose(found.T, list(wanted.values()))


def test_a_heading_or_a_label_that_looks_like_code_is_only_a_name(plate, monkeypatch):
    code = "__import__('os').abort()"
    plate = plate.assign_coords({code: ("well", ["a", "a", "a", code, code, code])})
    matrix(plate, "dose")
    monkeypatch.setattr(builtins, "eval", lambda *given: pytest.fail(f"Evaluated {given[0]}"))
    found = matrix(plate, f'`{code}` + I(`{code}` == "{code}"):dose')
    np.testing.assert_array_equal(found.T, [[1, 1, 1, 0, 0, 0], [0, 0, 0, *DOSE[3:]]])


def test_a_polynomial_is_orthonormal_and_spans_the_powers(plate):
    found = matrix(plate, "poly(dose, 2)").to_numpy()
    powers = np.linalg.qr(np.vander(DOSE, 3, increasing=True))[0][:, 1:]
    np.testing.assert_allclose(np.abs(found.T @ powers), np.eye(2), atol=1e-9)


def test_a_number_can_be_the_control(plate):
    found = matrix(plate, "C(dose)", "25")
    assert list(found) == ["C(dose)[T.5.0]", "C(dose)[T.50.0]"]
    np.testing.assert_array_equal(found.T, [DOSE == 5, DOSE == 50])
    assert "[T.25.0]" in matrix(plate, "C(dose, Treatment(5))", "25").columns[0]


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ("dose + (1|batch)", "random effects"),
        ("I(dose.__class__())", "not among the functions"),
        ("np.log(dose, dose)", "wrong number"),
        ("np.log(dose, out=dose)", "no argument 'out'"),
        ("I(dose[0])", "only columns"),
        ("poly(dose, 1000000000)", "up to 20"),
        ("I(9**9**9**9 * dose)", "has no value"),
        ("I('a' * 999999999999)", "arithmetic on words"),
        ("(dose + lag)**999", "order of interactions"),
        ("*".join(["dose"] * 40), "too many terms"),
        ("I(" + "-" * 1900 + "dose)", "too intricate|recursion"),
        ("I(" * 300 + "dose" + ")" * 300, "too intricate|bracket"),
        ("log(dose) ~ lag", "out of place"),
        ("C(line, levels=['a', 'b'])", "lack 'c'"),
        ("`dose,lag`", "one column"),
    ],
    ids=lambda text: text[:25],
)
def test_other_formulas_are_refused_with_their_cause(plate, terms, cause):
    with pytest.raises(t2cd.InputError, match=cause):
        matrix(plate, terms)


def test_a_saved_formula_is_not_run(pooled, tmp_path, t2cd_command):
    tree, marker = pooled.idata.copy(), tmp_path / "marker"
    formula = f"d ~ I((infected == 'yes') + (np.savetxt('{marker.as_posix()}', [1]) or 0))"
    settings = (
        tree["pooling"].attrs["settings"].replace('"formulas": []', f'"formulas": ["{formula}"]')
    )
    tree["pooling"].attrs = {"settings": settings}
    t2cd.Fit(tree).save(tmp_path / "posterior.nc")
    # The report uses the saved design matrix. Only the plate's model reads the formula again.
    assert t2cd_command("report", tmp_path)[0] == 0
    with pytest.raises(t2cd.InputError, match="Cannot read the formula"):
        t2cd.load(tmp_path).build_model()
    assert not marker.exists()


# A second statement of the grammar for these pieces, as rewriting rules: E is an expression, and T
# a term. Anything that holds one of the foreign pieces is outside it.
PIECES = ["dose", "`a b`", "2", "'a'", "log(", "I(", "(", ")", ")", "+", "-", "*", ":", "/", ">"]
FOREIGN = [
    *("eval(", "np.save(", "__import__(", "dose.pipe(", "().x(", ";", "#", "\\", "@", ":=", "$"),
    *(
        "(lambda: 2)()",
        " if 2 else ",
        " for x in ",
        " or 2 or ",
        "f'{x}'",
        "(dose)[0]",
        "\0",
        "~~|",
        "`",
    ),
]


def _reduces(text, rules):
    before = None
    while text != before:
        before = text
        for pattern, result in rules:
            text = re.sub(pattern, result, text)
    return text


def in_grammar(pieces):
    symbols = {"dose": "v", "`a b`": "v", "2": "n", "'a'": "s", "log(": "f(", "I(": "f("}
    text, depth, outer, inner = "".join(symbols.get(x, x) for x in pieces), 0, "", ""
    for sign in text:
        if not depth and sign != "f":
            outer += sign
            continue
        inner, depth = inner + sign, max(depth, 1) + (sign == "(") - (sign == ")")
        if depth == 1 and sign == ")":
            rules = [("[vns]", "E"), (r"(?<![E)])(f?\(E\)|[-+]E)", "E"), (r"E[-+*/>]E", "E")]
            outer, inner, depth = outer + ("v" if _reduces(inner, rules) == "E" else "?"), "", 0
    rules = [("[vn]", "T"), (r"\(T\)", "T"), (r"T([*/:]|[-+]+)T", "T"), (r"(^|\()[-+]+T", r"\1T")]
    return not inner and _reduces(outer, rules) == "T"


def sentence(rng, depth, inside=False):
    if not depth or rng.random() < 0.2:
        return [rng.choice(["dose", "`a b`", "2"] if inside else ["dose", "`a b`"])]
    if opener := rng.choice(["log(", "I(", "(", "", ""]):
        return [opener, *sentence(rng, depth - 1, inside or opener != "("), ")"]
    sign = rng.choice("+-*/" if inside else "+*:")
    return [*sentence(rng, depth - 1, inside), sign, *sentence(rng, depth - 1, inside)]


def test_nothing_outside_the_grammar_is_accepted_and_nothing_is_evaluated(monkeypatch):
    rng, counts = random.Random(0), {True: 0, False: 0}
    table = pd.DataFrame({"dose": DOSE, "a b": DOSE})
    read_terms("dose")
    monkeypatch.setattr(builtins, "eval", lambda *given: pytest.fail(f"Evaluated {given[0]}"))
    for _ in range(1500):
        pieces = sentence(rng, 3)
        for factor in read_terms(" ".join(pieces)).factors.values():
            with np.errstate(all="ignore"):
                factor(table)
        at = rng.randrange(len(pieces) + 1)
        pieces[at : at + rng.randrange(2)] = [rng.choice(rng.choice([PIECES, PIECES, FOREIGN]))]
        try:
            terms = read_terms(text := " ".join(pieces))
        except expressions.OutsideGrammar:
            counts[False] += 1
            continue
        counts[True] += 1
        # A lone backtick quotes all that lies between it and the next.
        assert in_grammar(pieces) or "`" in pieces, text
        kinds = {x.eval_method.value for term in terms.structure for x in term.factors}
        assert kinds <= {"lookup", "literal"}
    assert min(counts.values()) > 100


@pytest.mark.parametrize("spline", ["bs", "cr", "cs", "cc"])
def test_each_spline_adds_as_many_columns_as_it_has_degrees_of_freedom(spline):
    plate = make_plate({f"w{n}": (np.arange(3.0), np.ones(3)) for n in range(12)})
    plate = plate.assign_coords(dose=("well", np.arange(12).astype(str)))
    formula = parse_formulas(f"d ~ {spline}(dose, df=4)", plate)["d"]
    with_intercept = formula.matrix(formula.table(plate, None)).assign(intercept=1.0)
    assert np.linalg.matrix_rank(with_intercept) == with_intercept.shape[1] == 5
