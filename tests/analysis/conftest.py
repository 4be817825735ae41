from collections.abc import Callable
from typing import Any

import pytest

from calibrate.model import Model, load_model


@pytest.fixture(scope="session")
def build() -> Callable[..., Model]:
    """A model from flows written as "S -> I: rate", with => for a new infection."""

    def model(infected: str, parameters: dict[str, Any], initial: dict[str, Any], *flows: str, **more: Any) -> Model:
        table = {}
        for index, text in enumerate(flows):
            arrow, rate = text.split(":")
            ends = zip(("from", "to"), arrow.replace("=>", "->").split("->"), strict=True)
            table[f"flow{index}"] = {key: end.strip() for key, end in ends if end.strip()}
            table[f"flow{index}"] |= {"rate": rate, "new_infection": "=>" in arrow}
        return load_model(
            {"infected": infected.split(), "parameters": parameters, "initial": initial, "flows": table, **more}
        )

    return model
