import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairltc.config.formula import evaluate
from fairltc.config.formula_parser import parse_formula
from fairltc.config.rules.models import formula_cautions
from fairltc.errors import ConfigError
from fairltc.notes import cautions
from tests.support.portfolios import care_config


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("a * b", "a + b + a:b"),
        ("a * b:c", "a + b:c + a:b:c"),
        ("(a + b):c + c:a", "a:c + b:c"),
        ("1 + a + a", "a"),
        ("1", "1"),
        ("C( région ) + blood.pressure + `net pay`", "C(région) + blood.pressure + `net pay`"),
        ("s(age, k = 5) + log1p(abs(w)):sign(w)", "s(age,k=5) + log1p(abs(w)):sign(w)"),
    ],
)
def test_terms_expand_as_in_r_and_read_back(text, terms):
    assert str(parse_formula(text)) == terms
    assert parse_formula(terms) == parse_formula(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("I(-x^2 + 2*x/4)", -7.5),
        ("I(2**-1 * (x - 1 - 1))", 0.5),
        ("I(x >= 3)", 1),
        ("max(x, 5e0)", 5),
        ("I(-(x>1))", -1),
    ],
)
def test_arithmetic(text, value):
    assert evaluate(parse_formula(text).factors[0].expression, {"x": np.array(3.0)}) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "not a function of formulas"),
        ("np.log(x)", "Did you mean 'log'"),
        ("I(x[0])", "expected '\\)'"),
        ("y ~ x", "'~' is not expected"),
        ("x - 1", "'-' is not expected"),
        ("log(x, 2)", "takes 1"),
        ("I(2)", "uses no column"),
        ("Age + x", "'Age' is ambiguous"),
        ("s(x, k=2)", "from 4 to 50"),
        ("(" * 5000 + "x" + ")" * 5000, "brackets"),
        ("I(" + "x+" * 5000 + "x)", "brackets"),
        ("*".join(f"x{number}" for number in range(40)), "more than 500 terms"),
        ("*".join(["(a*b*c*d*e*f*g*h)"] * 1000), "more than 500 terms"),
        ("x" * 20_001, "longer than 20,000"),
        ("s(x, k=0000000059)", "from 4 to 50"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused_by_name(text, message):
    with pytest.raises(ConfigError, match=message):
        parse_formula(text)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"ab1()+*:,-^`=k ", "log(", "C(", "s(", "I("]), max_size=10).map("".join))
def test_any_text_is_refused_or_survives_saving(text):
    try:
        formula = parse_formula(text)
    except ConfigError as error:
        assert "formula" in str(error)
    else:
        assert parse_formula(str(formula)) == formula


@pytest.mark.parametrize(
    ("text", "values"),
    [("I(0 < x < 0.5)", [0, 1, 0]), ("I(1 >= x > 0 < 2 * x)", [0, 1, 1]), ("I((0 < x) < 0.5)", [1, 0, 0])],
)
def test_comparisons_chain_as_in_mathematics(text, values):
    assert evaluate(parse_formula(text).factors[0].expression, {"x": np.array([-1, 0.2, 1])}).tolist() == values


def test_zero_is_a_whole_formula_and_takes_no_terms():
    assert str(parse_formula(" 0 ") + parse_formula("race")) == "0"
    with pytest.raises(ConfigError, match="must be the whole formula"):
        parse_formula("0 + age")


@pytest.mark.parametrize(
    ("model", "warning"),
    [
        ({"formula": "age + age*age"}, "model.formula crosses age with itself.*I\\(age\\^2\\)"),
        ({"formulas": {"healthy->dead": "sex * log(bmi):log(bmi)"}}, "healthy->dead .*I\\(log\\(bmi\\)\\^2\\)"),
        ({"formula": "bmi * (sex + bmi)"}, "I\\(bmi\\^2\\)"),
        ({"formula": "C(sex):C(sex)"}, "adds nothing"),
        ({"time_in_state": [1]}, "no formula uses them"),
        ({"formula": "(age + sex) * (age + sex) + I(age * age) + age * bmi"}, None),
    ],
)
def test_likely_mistakes_draw_a_warning(model, warning):
    found = cautions(formula_cautions(care_config("age", model=model)))
    assert len(found) == bool(warning)
    assert not warning or re.search(warning, found[0])
