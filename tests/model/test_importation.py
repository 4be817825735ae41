"""What counts as importation."""

import pytest

from calibrate.analysis.r0.next_generation import NextGeneration
from calibrate.engine.stochastic.network import Network
from calibrate.model import load_model


@pytest.mark.parametrize(
    ("rate", "imported"),
    [("k * S", True), ("k * S * (I + 1)", True), ("k * S * I", False), ("S * I^k", False), ("k * I / (I + E)", False)],
)
def test_the_analysis_and_the_stochastic_engine_agree_on_what_is_imported(rate, imported):
    flows = {"entry": {"from": "S", "to": "I", "rate": rate}}
    model = load_model(
        {"infected": ["E", "I"], "parameters": {"k": 2}, "initial": dict.fromkeys("SEI", 1), "flows": flows}
    )
    assert bool(NextGeneration(model).importation) == Network(model).channels[0].imported == imported
