"""What a stochastic study is refused for. The data are synthetic."""

import pytest

import calibrate
from calibrate import Code

MODEL = {
    "infected": ["I"],
    "parameters": {"beta": 0.5, "N": 100},
    "initial": {"S": "0.98 * N", "I": "0.02 * N"},
    "flows": {"infection": {"from": "S", "to": "I", "rate": "beta * S * I / N", "new_infection": True}},
}
SERIES = {"column": "ill", "mean": "I", "likelihood": "poisson"}
STUDY = {
    "model": MODEL,
    "process": "stochastic",
    "data": {"rows": [{"day": day, "ill": 3} for day in range(1, 100)], "time": "day", "calendar": False},
    "observe": {"ill": SERIES},
    "fit": {"beta": {"lower": 0}},
}
EVENT = {"cull": {"at": 3, "set": {"I": "I / 2"}}}


@pytest.mark.parametrize(
    ("keys", "key", "code"),
    [
        ({"process": "deterministic", "stochastic": {"step": 1}}, "stochastic", Code.CONFLICTING_KEYS),
        ({"stochastic": {"step": 0}}, "stochastic.step", Code.BAD_VALUE),
        ({"stochastic": {"step": 1e-4}}, "stochastic.step", Code.OVER_LIMIT),
        ({"stochastic": {"noise": {"infection": 0.1}}}, "stochastic.noise.infection", Code.MISSING_KEY),
        ({"stochastic": {"step": 1, "noise": {"beta": 0.1}}}, "stochastic.noise.beta", Code.UNKNOWN_NAME),
        ({"stochastic": {"step": 1, "noise": {"infection": -1}}}, "stochastic.noise.infection", Code.BAD_VALUE),
        ({"stochastic": {"step": 1, "noise": {"infection": "sd"}}}, "stochastic.noise.infection", Code.UNKNOWN_NAME),
        ({"stochastic": {"particles": 1}}, "stochastic.particles", Code.BAD_VALUE),
        ({"set": {"N": 1}}, "stochastic.population", Code.NO_POPULATION),
        ({"sampler": {"moves": "hamiltonian"}}, "sampler.moves", Code.NOT_APPLICABLE),
        ({"events": EVENT}, "events.cull", Code.NOT_APPLICABLE),
        ({"model": MODEL | {"events": EVENT}}, "events.cull", Code.NOT_APPLICABLE),
        ({"model": MODEL | {"equations": {"I": "-I"}}}, "equations.I", Code.NOT_APPLICABLE),
        ({"drift": {"beta": {"sd": 1, "every": 1}}}, "fit", Code.OVER_LIMIT),
        (
            {"observe": {"ill": SERIES | {"discrepancy": [{"sd": 1, "memory": 5}]}}},
            "observe.ill.discrepancy",
            Code.NOT_APPLICABLE,
        ),
    ],
)
def test_a_refusal_names_its_file_and_key(keys, key, code):
    with pytest.raises(calibrate.InputError) as error:
        calibrate.load_study(STUDY | keys)
    assert (error.value.place.key, error.value.code) == (key, code) and error.value.place.file


def test_the_levels_and_stages_of_a_flow_share_one_noise_which_may_be_fitted():
    flows = {"recovery": {"from": "I", "to": "S", "rate": "I", "stages": 2}}
    strata = {"age": {"levels": ["young", "old"], "compartments": ["S", "I"]}}
    keys = {
        "model": MODEL | {"strata": strata, "flows": MODEL["flows"] | flows},
        "observe": {"ill": SERIES | {"mean": "sum(I)"}},
        "stochastic": {"step": "1 day", "noise": {"recovery": "sigma", "infection[old]": 0.1}},
        "fit": {"sigma": {"prior": "exponential(1)"}},
    }
    assert [len(flows) for flows in calibrate.load_study(STUDY | keys).stochastic.stepping.noise] == [4, 1]
