import base64
import re

import pandas as pd
import pytest

from calibrate import analyse
from calibrate.model import parse
from calibrate.report.model_mathml import mathml
from calibrate.report.page import embed
from calibrate.report.style import new_figure, readable
from calibrate.storage.saving import files_of


def test_the_page_keeps_users_text_as_text_and_fetches_nothing():
    flows = {
        "infection": {"to": "I", "rate": "k * I * (1 - I)", "new_infection": True},
        "end": {"from": "I", "rate": "I"},
    }
    parameters = {"k": {"value": 2, "about": "<i>contact</i>"}}
    model = {"title": "<b>Mine</b>", "infected": ["I"], "parameters": parameters, "initial": {"I": 0.1}, "flows": flows}
    page = files_of(analyse(model)).contents["report.html"]
    assert "&lt;b&gt;Mine" in page and "<b>" not in page and "<i>" not in page
    assert {link[:1] for link in re.findall(r'(?:src|href)="(?!data:)([^"]*)', page)} == {"#"}
    assert page.count("<img") == page.count("download=") == 6


def test_a_model_with_nothing_but_an_exploding_equation_still_has_a_page():
    page = files_of(analyse({"initial": {"X": 1}, "equations": {"X": "X^2"}})).contents["report.html"]
    assert "names no infected compartments" in page


def test_a_picture_carries_its_numbers_and_takes_dollars_literally():
    figure, axes = new_figure()
    axes.set_title(r"$\nonsense{$")
    picture = embed(figure, alt="Cost", caption="", numbers=pd.DataFrame({"name": ["=1"], "cost": [2]}))
    assert base64.b64decode(picture.numbers.partition(",")[2]) == b"name,cost\n'=1,2\n"


@pytest.mark.parametrize(
    ("text", "shown"), [("a - (b + 1) * beta_h", "a−βh(b+1)"), ("-a * (a > b)", "−a[a>b]"), ("(a - b)^2", "(a−b)2")]
)
def test_typeset_expressions_keep_their_signs_and_brackets(text, shown):
    assert mathml(parse(text, ["a", "b", "beta_h"])).striptags() == shown


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234567.8, "1,234,568"), (0.012345, "0.0123"), (99.99, "100"), (1.234e-7, "1.23e-07"), (-0.0, "0")],
)
def test_numbers_are_written_as_people_write_them(value, text):
    assert readable(value) == text
