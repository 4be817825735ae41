import pytest

from calibrate.errors import InputError
from calibrate.model import Vectorised, bundled_models, load_model

MODEL = """infected = ["I"]
[parameters]
beta = 0.5
gamma = "1 / days"
days = 4
[initial]
S = "100 - I"
I = 1
[define]
force = "beta * I / N"
N = "S + I"
[flows]
infection = { from = "S", to = "I", rate = "force * S", new_infection = true }
recovery = { from = "I", to = "S", rate = "gamma * I" }
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sis.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("space", [" ", "\u00a0"])
def test_definitions_come_in_any_order_and_files_in_common_encodings(path, encoding, space):
    text = 'title = "Modèle à 2 états"\n' + MODEL
    path.write_text(text.replace(" ", space), encoding=encoding, newline="\r\n")
    model = load_model(path, values={"days": "2 * 5"})
    assert model.file.title == "Modèle à 2 états".replace(" ", space)
    assert model.initial["S"] == 99
    assert Vectorised([model.rates["I"]])({**model.parameters, "S": 60, "I": 40}) == pytest.approx([8])


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("gamma * I", "gama * I", ["flows.recovery", "Did you mean 'gamma'"]),
        ('to = "S"', 'to = "s"', ["flows.recovery.to", "Did you mean 'S'"]),
        ("new_infection", "new_infections", ["flows.infection.new_infections", "Did you mean 'new_infection'"]),
        ("[parameters]", "[parameter]", ["Did you mean 'parameters'"]),
        ('["I"]', '["X"]', ["infected", "not a compartment"]),
        ('["I"]', '["S"]', ["flows.infection", "does not lead to an infected"]),
        ('"S + I"', '"S + force"', ["define.", "circle"]),
        ("days = 4", "days = 4\nS = 1", ["initial.S", "already used at parameters.S"]),
        ("days = 4", "days = 4\nt = 1", ["parameters.t", "reserved"]),
        ("days = 4", "days = nan", ["parameters.days", "finite"]),
        ("days = 4", "days = ", ["not valid TOML", "line 5"]),
        (', rate = "gamma * I"', "", ["flows.recovery", "'rate' is missing"]),
        ("infected", "period = 0\ninfected", ["period", "above zero"]),
        ("infected", 'time_unit = "days"\ninfected', ["time_unit", "Did you mean 'day'"]),
        ("infected", "format = 99\ninfected", ["Upgrade"]),
    ],
)
def test_a_fault_is_named_by_file_key_and_fix(path, old, new, parts):
    path.write_text(MODEL.replace(old, new))
    with pytest.raises(InputError) as caught:
        load_model(path)
    assert [part for part in ["sis.toml", *parts] if part not in str(caught.value)] == []


def test_definitions_that_double_without_end_are_refused():
    define = {"d0": "X", **{f"d{n + 1}": f"sin(d{n}) + cos(d{n})" for n in range(40)}}
    with pytest.raises(InputError, match="Simplify it"):
        load_model({"initial": {"X": 1}, "define": define, "equations": {"X": "d40"}})


def test_near_misses_of_bundled_names_and_sets_are_offered():
    with pytest.raises(InputError, match="Did you mean 'chitnis'"):
        load_model("chitniss")
    with pytest.raises(InputError, match="Did you mean 'low'"):
        load_model("chitnis", parameter_set="lo")


@pytest.mark.parametrize("name", bundled_models())
def test_bundled_parameters_are_described_and_their_sets_load(name):
    file = load_model(name).file
    assert [key for key, entry in file.parameters.items() if not (entry.about and entry.unit and entry.source)] == []
    for key, chosen in file.sets.items():
        loaded = load_model(name, parameter_set=key).file.parameters
        assert {parameter: loaded[parameter].value for parameter in chosen.parameters} == chosen.parameters
