"""What people type and paste is read as they meant it, or is refused with its line and the fix."""

import numpy as np
import pytest

import calibrate
from calibrate import Code, InputError, load_model
from calibrate.model.loading import model_file, model_of

REST = "\nI' = β*S*I/N - γ*I\nβ = 0.5\nγ = 1/4\nN = 100\nS(0) = N - 1\nI(0) = 1\ninfected = I\n"
PLAIN = "dS/dt = -β*S*I/N" + REST


def refusal(model):
    with pytest.raises(InputError) as caught:
        load_model(model)
    return caught.value


def same(first, second):
    return (first.rates, first.initial, first.infected) == (second.rates, second.initial, second.infected)


@pytest.mark.parametrize(
    "line",
    [
        "S' = -β*S*I/N",
        "S′ = −β·S·I/N,",
        "S’(t) = –β×S(t)×I(t)∕N.",
        "dS(t)/dt = -β*S*I/N   # infection",
        "d S / d t := -β*S*I/N;",
        "d/dt S(t) = -[β*I/N]*S",
        "∂S/∂t = -β*S*I/N      (2.1)",
        "Ṡ = -{β*I/N}*S, (1)",
        "𝑑𝑆/𝑑𝑡 = −𝛽∗𝑆∗𝐼/𝑁",
        "S'\u00a0=\u200b -β*S*I*N⁻¹",
        "S' = -β*S*\n    I/N",
        "S' = -β*S*I \\\n    /N",
        "S' = -(β*\n  S  # those at risk\n  *I)/N",
        "S' = I\n\n   - β*S*I/N\n   - I",
        "S'\n  = -β*S*I/N",
        "Equations:\n% from the paper\nS' = -λ(t)*S\nwhere λ(t) = β*I(t)/N",
        "S' = -λₕ*S, λ_h = β*I/N and x₁ = 2",
    ],
)
def test_each_notation_gives_the_same_model(line):
    assert same(load_model(line + REST), load_model(PLAIN))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize(("name", "ending"), [("sir.txt", "\r\n"), ("sir", "\r"), ("sir.toml", "\n")])
def test_a_file_is_known_by_its_content_in_any_encoding(tmp_path, encoding, name, ending):
    (tmp_path / name).write_bytes(PLAIN.replace("\n", ending).encode(encoding))
    assert same(model_of(model_file(name, tmp_path), tmp_path), load_model(PLAIN))
    assert model_file(name, tmp_path)[::2] == (name, tmp_path / name)


def test_a_windows_code_page_and_a_model_file_that_is_called_txt(tmp_path):
    (tmp_path / "a.txt").write_bytes("title = Décès\nx’ = –µ×x²\nµ = 0.5\nx(0) = 1".encode("cp1252"))
    (tmp_path / "b.txt").write_text('initial.x = 1\nparameters."μ" = 0.5\nequations.x = "-μ*x^2"', encoding="utf-8")
    first, second = (load_model(tmp_path / name) for name in ("a.txt", "b.txt"))
    assert same(first, second) and first.file.title == "Décès"


def test_settings_starts_and_the_three_kinds_of_pi():
    model = load_model(
        """Title: Flu, by week = 7 days
        time_unit = weeks
        S' = pi_h - b*S*I/N; E' = b*S*I/N - E; I' = E - I; R' = I
        b = 2*(1 + cos(2*π*t/period)/2), period = 52, pi_h = 5×10⁻³
        N = S(0) + I(0), S₀ = 99, I0 = 1, E(t=0) = R(0) = 0
        infected: E and I"""
    )
    assert (model.file.title, model.time_unit, model.period) == ("Flu, by week = 7 days", "week", 52)
    assert model.infected == ("E", "I") and model.parameters["pi_h"] == pytest.approx(0.005)
    start = {name: float(each.subs(model.parameters)) for name, each in model.initial.items()}
    assert start == {"S": 99, "E": 0, "I": 1, "R": 0} and float(model.definitions["N"].subs(model.parameters)) == 100
    assert float(model.definitions["b"].subs("t", 26).subs(model.parameters)) == pytest.approx(1)
    assert load_model("x' = π*cos(t); π = 3; x(0) = 0").parameters == {"π": 3}


def test_a_parameter_that_is_called_period_makes_no_season():
    assert load_model("x' = -x/period; period = 5; x(0) = 1").period is None
    assert load_model("x' = -x*cos(t); period = 2*pi; x(0) = 1").period == pytest.approx(2 * np.pi)


@pytest.mark.parametrize(
    ("typed", "fixed"),
    [
        ("dS/dt = -β S I/N", "dS/dt = -β*S*I/N"),
        ("S' = -2SI", "S' = -2*S*I"),
        ("S' = -βSI/2N", "S' = -β*S*I/(2*N)"),
        ("S' = -beta S I", "S' = -β*S*I"),
        ("S' = -β(1 - I)S(t)", "S' = -β*(1 - I)*S"),
        (r"\frac{dS}{dt} &= -\frac{\beta S I}{N} \\", "dS/dt = -(β*S*I)/N"),
        ("\frac{dS}{dt} = -\beta S I", "dS/dt = -β*S*I"),
        (r"$\dot{S} = -\beta \cdot S(t) I(t)$", "S' = -β*S*I"),
    ],
)
def test_a_line_that_cannot_be_read_is_given_corrected(typed, fixed):
    error = refusal("# SIR\n" + typed + REST)
    assert str(error).startswith("equations, line 2: ") and str(error).endswith(f": {fixed}")
    assert typed.replace("\f", r"\f").replace("\b", r"\b") in str(error)
    assert load_model(fixed + REST).compartments == ("S", "I")


def test_latex_subscripts_and_expressions_in_a_model_file_are_corrected_too():
    assert str(refusal(r"S_{h}' = -\mu_{h} S_{h}" + "\nmu_h = 1\nS_h(0) = 1")).endswith("S_h' = -mu_h*S_h")
    for text in ("-beta S I", r"-\beta S I", "-\beta SI"):
        error = refusal({"parameters": {"beta": 1}, "initial": {"S": 1, "I": 1}, "equations": {"S": text}})
        assert str(error).endswith('"-beta*S*I".') and error.place.key == "equations.S"


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("x = 0,5", Code.BAD_EXPRESSION, "decimal point"),
        ("x = 10 000", Code.BAD_EXPRESSION, "no separators"),
        ("x = 5×10−5", Code.BAD_EXPRESSION, "raised exponent"),
        ("x = 0.1 per day", Code.BAD_EXPRESSION, "takes no unit"),
        ("x = e^2", Code.UNKNOWN_NAME, "exp(...)"),
        ("x = 2*π", Code.UNKNOWN_NAME, "write pi"),
        ("x = I(t - 2)", Code.UNSUPPORTED, "Delays"),
        ("x = x + 1", Code.CIRCULAR_DEFINITION, "circle"),
        ("x = __import__('os')", Code.UNKNOWN_NAME, "not a function"),
        ("x = " + "(" * 50 + "1" + ")" * 50, Code.OVER_LIMIT, "nested"),
        ("x = " + "1+" * 30_000 + "1", Code.OVER_LIMIT, "longer"),
        ("pi = 10", Code.BAD_NAME, "π, Pi or pi_h"),
        ("R' = pi - R; R(0) = 0", Code.BAD_NAME, "would be 3.14159"),
        ("R' = I; R0 = 2.5", Code.MISSING_KEY, "R(0) = 0"),
        ("R(0) = 0", Code.UNKNOWN_NAME, "Add dR/dt"),
        ("S = 99", Code.CONFLICTING_KEYS, "write S(0) = 99"),
        ("N = S + I", Code.CONFLICTING_KEYS, "also given on line 5"),
        ("S'' = 1", Code.MALFORMED_FILE, "first derivative"),
        ("x' = 1   y' = 2", Code.MALFORMED_FILE, "more than one ="),
        ("The model is below", Code.MALFORMED_FILE, "put # before"),
        ("time_unit = hour", Code.BAD_VALUE, "Choose from"),
        ("continuous = Q", Code.UNKNOWN_NAME, "'Q' is not a compartment"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_a_fault_names_its_file_and_line(tmp_path, line, code, words):
    (path := tmp_path / "sir.txt").write_text(PLAIN + line, encoding="utf-8")
    error = refusal(path)
    assert (error.code, error.place.file, error.place.line) == (code, str(path), 9) and words in str(error)


def test_a_minus_sign_that_print_repeats_at_a_break_is_not_made_a_plus():
    assert "repeats the minus" in str(refusal("S' = 1 -\n - S" + REST))


@pytest.mark.parametrize(
    ("line", "fixed"),
    [
        ("gamma = 1/7  # a week", 'gamma = "1/7"  # a week'),
        ("p = { a = 1/7, b = max(1, 2) * 3 }", 'p = { a = "1/7", b = "max(1, 2) * 3" }'),
        ("gamma = .5", "gamma = 0.5"),
        ("gamma = “1/7”", 'gamma = "1/7"'),
        ("γ = 0.5", '"γ" = 0.5'),
        ("infected = [E, I]", 'infected = ["E", "I"]'),
    ],
)
@pytest.mark.parametrize("load", [calibrate.load_model, calibrate.load_study])
def test_a_line_of_any_toml_file_that_lacks_quotes_is_given_with_them(tmp_path, line, fixed, load):
    (path := tmp_path / "file.toml").write_text(f"[parameters]\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError) as caught:
        load(path)
    assert f"The line is `{line}`. Write it as `{fixed}`." in str(caught.value) and caught.value.place.line == 2


@pytest.mark.parametrize("model", [None, 3, ["sir"], b"sir"])
def test_what_is_no_model_is_told_what_would_do(model):
    assert "a dictionary with the keys" in str(refusal(model))
