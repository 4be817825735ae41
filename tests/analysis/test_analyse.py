import numpy as np
import pytest
from scipy import stats

from calibrate import analyse
from calibrate.analysis.equilibria.stability import routh_array
from calibrate.analysis.r0.formula import formulas
from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.analysis.sensitivity.sobol import global_sensitivity
from calibrate.analysis.system.notation import as_latex, as_text
from calibrate.errors import InputError
from calibrate.model import Vectorised, load_model, parse

SIS = ("S => I: beta * S * I", "I -> S: gamma * I")
RATES = {"beta": 0.5, "gamma": 0.2}
START = {"S": 0.7, "I": 0.3}


@pytest.fixture(scope="module")
def sir():
    return analyse("sir")


def test_the_sir_model_matches_its_closed_forms(sir):
    leaving = 0.0068 + 0.0035 + 0.01146
    (endemic,) = sir.endemic
    assert pytest.approx(leaving / 0.00638) == endemic.state.S
    assert endemic.stable and not sir.disease_free.stable and not sir.bifurcation.backward
    assert sir.formulas.written()["R0"]["text"] == "Lambda*beta/(mu*(Omega + alpha + mu))"
    assert sir.sensitivity["index"]["alpha"] == pytest.approx(-0.0035 / leaving, abs=1e-7)
    assert sir.sensitivity.threshold["beta"] == pytest.approx(0.00638 / sir.R0, rel=1e-8)
    assert sir.endemic_sensitivity.S.tolist() == pytest.approx(
        [0, -1, *np.divide([0.0035, 0.01146, 0.0068], leaving)], abs=2e-6
    )
    assert all(finding.holds for finding in sir.findings.values())


def test_the_routh_array_changes_sign_once_for_each_unstable_root(sir):
    for column, unstable in [
        (sir.disease_free.routh_hurwitz[1], 1),
        (sir.endemic[0].routh_hurwitz[1], 0),
        (routh_array(np.poly([-3, 1 + 2j, 1 - 2j, -1e-4, -5]).real)[1], 2),
    ]:
        assert np.count_nonzero(np.diff(np.sign(column))) == unstable


def test_chitnis_has_its_published_indices_and_a_formula():
    result = analyse("chitnis", formula_seconds=60)
    indices = result.sensitivity["index"][["sigma_v", "beta_hv", "psi_v", "gamma_h"]]
    assert indices.tolist() == pytest.approx([0.80, 0.50, -0.39, -0.30], abs=0.01)
    assert result.formulas.states == pytest.approx({"Sh*": 523.4697, "Sv*": 4850})
    assert result.formulas.R0 is not None


def test_a_closed_population_keeps_its_total_and_says_whom_r0_counts(build):
    result = analyse(build("I", RATES, START, *SIS))
    assert result.endemic[0].state.tolist() == pytest.approx([0.4, 0.6])
    assert result.endemic[0].eigenvalues == pytest.approx([-0.3])
    assert not result.bifurcation.backward
    assert "R0 = 1.75" in result.warnings[0] and "R0 is 2.5" in result.warnings[0]


def test_saturating_treatment_bends_the_branch_backward(build):
    flows = (*SIS, "I -> S: 0.3 * I / (1 + 50 * I)")
    result = analyse(build("I", {"beta": 0.28, "gamma": 0.1}, START, *flows), vary="beta")
    roots = np.sort(np.roots([-14, 14 - 0.28 - 5, 0.28 - 0.4]))
    assert [state.state.I for state in result.endemic] == pytest.approx(roots)
    assert [state.stable for state in result.endemic] == [False, True]
    level = np.linspace(0, 0.9, 100_000)
    assert result.bifurcation.critical.value == pytest.approx(((0.1 + 0.3 / (1 + 50 * level)) / (1 - level)).min())
    assert any("does not ensure elimination" in warning for warning in result.warnings)
    assert result.convergence.holds is False


def test_each_strain_has_its_own_state_and_only_the_fitter_is_stable(build):
    flows = ["-> S: 0.1", "S => A: a * S * A", "S => B: b * S * B", *(f"{name} ->: {name} / 10" for name in "SAB")]
    result = analyse(build("A B", {"a": 0.5, "b": 0.2}, {"S": 1, "A": 0.1, "B": 0.1}, *flows))
    assert pytest.approx(np.array([[1, 0, 0], [0.5, 0, 0.5], [0.2, 0.8, 0]])) == result.states.to_numpy().T
    assert [state.stable for state in result.endemic] == [False, True]
    assert result.formulas.written()["R0"]["text"] == "max(10*a, 10*b)"


def test_importation_leaves_no_disease_free_state_but_an_endemic_one(build):
    result = analyse(build("I", {"beta": 0.1, "gamma": 0.2}, {"S": 1, "I": 0}, *SIS, "S => I: S / 100"))
    assert result.disease_free is None and "no disease-free state" in result.warnings[0]
    assert pytest.approx(np.roots([-0.1, -0.11, 0.01]).max()) == result.endemic[0].state.I
    assert not result.bifurcation.backward


def test_unmarked_flows_get_growth_and_steady_states_without_r0(build):
    result = analyse(build("I", RATES, START, "S -> I: beta * S * I", "I -> S: gamma * I"))
    assert np.isnan(result.R0) and "no flow marked" in result.notes[0]
    assert result.growth_rate == pytest.approx(0.15)
    assert pytest.approx(0.6) == result.endemic[0].state.I


def test_a_model_without_infection_gets_its_steady_states(build):
    result = analyse(build("", {}, {"u": 1, "v": 1}, equations={"u": "(2 - v) * u", "v": "(u - 3) * v"}))
    assert pytest.approx(np.array([[0, 0], [3, 2]])) == result.states.to_numpy().T
    assert [state.stable for state in result.steady_states] == [False, None]


def test_the_flow_that_drains_an_empty_compartment_is_named(build):
    finding = analyse(build("I", RATES, START, *SIS, "I -> S: 0.01")).non_negative
    assert finding.holds is False and "flows.flow2" in finding.text and "flow1" not in finding.text


def test_unchecked_growth_is_reported(build):
    result = analyse(build("I", RATES, START, "S => I: beta * S * I / (S + I)", SIS[1], "-> S: (S + I) / 50"))
    assert result.bounded.holds is False and result.disease_free is None


def test_a_parameter_defined_by_another_has_an_index_and_passes_one_on(build):
    result = analyse(
        build(
            "I",
            {"beta": 0.5, "days": 5, "gamma": "1 / days", "u": 0},
            {"S": 1, "I": 0},
            "S => I: (1 - u) * beta * S * I",
            SIS[1],
        )
    )
    assert result.sensitivity["index"].tolist() == pytest.approx([1, 1, -1, 0])
    assert result.sensitivity.threshold.tolist() == pytest.approx([0.2, 2, 0.5, 0.6])


def test_sobol_indices_of_a_product_match_the_closed_form():
    ranges = {"beta": (0.0, 0.01), "Lambda": stats.uniform(1, 1)}
    found = global_sensitivity(load_model("sir"), ranges, samples=4096)
    spread = np.array([1 / 3, 1 / 27])  # squared coefficients of variation
    variance = np.prod(1 + spread) - 1
    assert found.first_order.tolist() == pytest.approx(spread / variance, abs=0.005)
    assert found.total.tolist() == pytest.approx(1 - spread[::-1] / variance, abs=0.005)
    assert found.prcc["beta"] > found.prcc["Lambda"] > 0.5


def test_numbers_still_come_when_symbolic_work_has_no_time():
    result = analyse("ross-macdonald", formula_seconds=0)
    assert result.formulas.R0 is None and "0 seconds" in result.formulas.remark
    assert result.R0_cycle == pytest.approx(45)


def test_vertical_transmission_gives_a_quadratic_formula(build):
    flows = ["=> H: a * V", "=> V: b * H + q * V", "H ->: H", "V ->: V"]
    reproduction = Reproduction(build("H V", {"a": 2, "b": 3, "q": 1}, {"H": 1, "V": 1}, *flows))
    assert reproduction.cycle_length == 1
    assert Vectorised([formulas(reproduction, 60).R0])({"a": 1, "b": 2, "q": 1}) == pytest.approx([2])


@pytest.mark.parametrize("text", ["min(a, b)", "max(a, b)", "abs(a)", "floor(a)^2", "ifelse((a > b), 2, a)"])
def test_switches_are_printed_as_they_are_written(text):
    assert as_text(parse(text, "ab")) == text
    assert text.partition("(")[0] in as_latex(parse(text, "ab"))


def test_a_disease_free_size_is_never_printed_with_a_star_that_reads_as_a_power():
    typed = "S' = -beta*S*I/N; I' = beta*S*I/N - gamma*I; beta = gamma = N = 2; S(0) = I(0) = 1; infected = I"
    found = formulas(Reproduction(load_model(typed)))
    assert str(found.R0) == found.written()["R0"]["text"] == "S_free*beta/(N*gamma)"
    assert "S_free" in repr(found.new) and "{S}^{*}" in found.written()["R0"]["latex"]


def test_events_are_said_to_be_left_out(build):
    events = {"campaign": {"at": 3, "move": {"I": "S"}}}
    result = analyse(build("I", RATES, START, "S => I: beta * S * I", "I -> S: gamma * I", events=events))
    assert pytest.approx(1.75) == result.R0 and "leave out the events (campaign)" in result.notes[0]


def test_a_misspelt_parameter_is_refused_before_any_work():
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        analyse("sir", vary="betta")
