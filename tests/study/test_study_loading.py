import numpy as np
import pandas as pd
import pytest

from calibrate import InputError, load_dataset, load_study
from calibrate.datasets import bundled_datasets
from calibrate.inference.density.problem import Problem
from calibrate.study import bundled_studies

OBSERVE = 'observe.y = { column = "y", mean = "y", likelihood = "poisson" }\n'
FIT = "fit.slope = { lower = 0 }\n"
MONTHS = ["2020-01", "2020-02", "2020-03", "2020-04"]


def means(study, **values):
    chosen = {name: np.array([values.get(name, each.start)], float) for name, each in study.fitted.items()}
    return [each.mean[0] for each in Problem(study).with_tolerance(1e-9).predictions(chosen)]


def observing(mean, more=""):
    return f'observe.y = {{ column = "y", mean = "{mean}", likelihood = "normal"{more} }}\n' + FIT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OBSERVE + "fit.slop = {}", r"study.toml: fit.slop: .*Did you mean 'slope'"),
        (OBSERVE + FIT + "set.levle = 3", r"set.levle: .*Did you mean 'level'"),
        (OBSERVE + 'fit.slope = { priro = "normal(0, 1)" }', r"fit.slope.priro: unknown key. Did you mean 'prior'"),
        (OBSERVE + 'fit.slope = { prior = "nromal(0, 1)" }', r"fit.slope: .*Did you mean 'normal'"),
        (OBSERVE + "fit.slope = { lower = 2, upper = 1 }", "no value is left"),
        (OBSERVE + "fit.slope = { lower = 2, start = 1 }", "outside the allowed range"),
        (OBSERVE + FIT + "set.slope = 3", r"also in \[fit\]"),
        (OBSERVE + "fit.y = {}", "is a compartment"),
        (OBSERVE + FIT + "drift.slpe = { sd = 0.1 }", "Did you mean 'slope'"),
        (OBSERVE + FIT + "start = 2", "before the study's start"),
        (OBSERVE + FIT + 'initial = "cycle"', "needs a model with a 'period'"),
        (OBSERVE + FIT + "format = 2", "Upgrade calibrate"),
        (OBSERVE.replace("poisson", "poison") + FIT, "Did you mean 'poisson'"),
        (OBSERVE.replace("poisson", "negbin") + FIT, "needs 'dispersion'"),
        (OBSERVE.replace('"poisson"', '"poisson", sd = 1') + FIT, "'sd' has no meaning"),
        (observing("total(gian)"), r"observe.y: mean: .*Did you mean 'gain'"),
        (observing("total(total(gain))"), "cannot hold another"),
        (observing("__import__('os')"), "not a function"),
        (OBSERVE.replace('column = "y"', 'column = "yy"') + FIT, "Did you mean 'y'"),
    ],
)
def test_a_mistake_is_named_with_its_key_and_the_nearest_valid_name(line_study, text, message):
    with pytest.raises(InputError, match=message):
        line_study(text, x=[1, 2, 3], y=[3, 5, 7])


@pytest.mark.parametrize(
    ("likelihood", "values", "message"),
    [
        ('"poisson"', [3, 5.5, 7], "5.5 at 2 is not a whole number"),
        ('"poisson"', [3, -5, 7], "negative"),
        ('"lognormal", sd = 1', [3, 0, 7], "no logarithm"),
        ('"binomial", trials = 6', [3, 5, 7], "7 at 3 is more than its trials"),
    ],
)
def test_values_that_a_likelihood_cannot_give_are_refused(line_study, likelihood, values, message):
    with pytest.raises(InputError, match=message):
        line_study(OBSERVE.replace('"poisson"', likelihood) + FIT, x=[1, 2, 3], y=values)


def test_calendar_periods_have_their_true_length_and_a_state_is_taken_at_their_middle(line_study):
    text = observing("total(gain)") + 'observe.z = { column = "y", mean = "y", likelihood = "normal" }'
    totals, states = means(line_study(text, calendar=True, month=MONTHS, y=[1, 2, 3, 4]))
    assert totals == pytest.approx([62, 58, 62, 60])
    assert states == pytest.approx(1 + 2 * np.array([15.5, 45.5, 75.5, 106]))


def test_a_blank_is_unobserved_and_a_missing_row_does_not_lengthen_the_next(line_study):
    study = line_study(observing("total(gain)"), x=[0.1, 0.2, 0.3, 0.7], y=[1, None, 0, 4])
    assert study.observations["y"].values.tolist() == [1, 0, 4]
    assert means(study)[0] == pytest.approx([0.2, 0.2, 0.2])


def test_yearly_and_monthly_series_are_totalled_over_their_own_periods(line_study, tmp_path):
    (tmp_path / "years.csv").write_text("year,total\n2020,5\n2021,6\n")
    yearly = 'observe.z = { file = "years.csv", column = "total", mean = "total(gain)", likelihood = "poisson" }'
    monthly, annual = means(line_study(observing("total(gain)") + yearly, calendar=True, month=MONTHS, y=[1] * 4))
    assert monthly == pytest.approx([62, 58, 62, 60])
    assert annual == pytest.approx([732, 730])


def test_columns_and_dates_give_completeness_and_a_step_in_reporting(line_study):
    text = observing("total(gain * complete) * ifelse(t > date(2020, 3, 1), 10, 1)")
    study = line_study(text, calendar=True, month=MONTHS, y=[1] * 4, complete=[1, 0.5, None, 0.1])
    assert means(study)[0] == pytest.approx([62, 29, 60])
    assert "'complete' is blank" in " ".join(finding.message for finding in study.findings)


def test_a_running_total_is_fitted_by_its_increases(line_study):
    study = line_study(observing("total(gain)", ", cumulative = true"), x=[1, 2, 3, 4], y=[5, 8, None, 20])
    assert study.observations["y"].values.tolist() == [3, 12]
    assert means(study)[0] == pytest.approx([2, 4])
    with pytest.raises(InputError, match="falls too often"):
        line_study(observing("total(gain)", ", cumulative = true"), x=[1, 2, 3, 4, 5], y=[5, 8, 7, 6, 4])


def test_the_increase_across_a_correction_is_one_longer_period(line_study):
    study = line_study(observing("total(gain)", ", cumulative = true"), x=[1, 2, 3, 4, 5], y=[5, 8, 900, 14, 20])
    assert study.observations["y"].values.tolist() == [3, 6, 6] and means(study)[0] == pytest.approx([2, 4, 2])
    assert "its value at 2 was left out" in study.findings[-1].message


@pytest.mark.parametrize(
    ("mean", "more", "warned"),
    [("total(gain)", "", True), ("total(gain)", ", cumulative = false", False), ("y", "", False)],
)
def test_a_running_total_that_is_fitted_as_new_cases_is_a_warning(line_study, mean, more, warned):
    study = line_study(observing(mean, more), x=range(20), y=np.arange(20) ** 2)
    assert [each.code for each in study.notices] == ["running_total"] * warned


def test_plain_times_may_be_in_another_unit_than_the_models(line_study):
    text = observing("total(gain)", ', time_unit = "week"')
    assert means(line_study(text, x=[1, 2, 4], y=[1, 2, 3]))[0] == pytest.approx([14, 14, 14])
    with pytest.raises(InputError, match="calendar = false"):
        line_study(text, calendar=True, x=MONTHS, y=[1, 2, 3, 4])


def test_set_can_change_a_fitted_parameter_over_time_and_a_starting_value(line_study):
    text = "start = 0\n" + observing("y") + 'set = { slope = "slope * (1 + (t > 1.5))", y = "10 * level" }'
    assert means(line_study(text, x=[1, 2], y=[1, 2]), slope=3)[0] == pytest.approx([13, 17.5])


def test_a_parameter_defined_by_another_follows_it_unless_it_is_set(line_study):
    model = '[parameters]\nslope = 1\nrate = "2 * slope"\n[initial]\ny = 0\n[equations]\ny = "rate"'
    assert means(line_study(observing("y"), model, x=[1, 2], y=[1, 2]), slope=3)[0] == pytest.approx([6, 12])
    fixed = line_study(observing("y * slope") + "set.rate = 5", model, x=[1, 2], y=[1, 2])
    assert means(fixed, slope=1)[0] == pytest.approx([5, 10])


class TestCovariates:
    @pytest.fixture
    def rainy(self, line_study, tmp_path):
        days = pd.date_range("2018-01-01", "2020-03-31")
        pd.DataFrame({"day": days, "rain": days.month + 100 * (days.year == 2020)}).to_csv(
            tmp_path / "rain.csv", index=False
        )

        def load(more):
            text = observing("total(gain)") + 'set.slope = "slope * rain"\n'
            text += f'covariates.rain = {{ file = "rain.csv", column = "rain"{more} }}'
            return line_study(text, calendar=True, month=MONTHS, y=[1] * 4)

        return load

    def test_a_daily_covariate_drives_monthly_totals_after_its_lag(self, rainy):
        expected = [31 * 12, 29 * 101, 2 * 101 + 29 * 102, 30 * 103]
        assert means(rainy(", lag = 31"), slope=1)[0] == pytest.approx(expected)

    def test_one_that_ends_too_early_is_named_with_its_dates(self, rainy):
        with pytest.raises(InputError, match=r"covariates.rain: .* until 2020-04-01, but .* until 2020-05-01.*extend"):
            rainy("")

    def test_it_is_extended_in_the_stated_way(self, rainy):
        assert means(rainy(', extend = "hold"'), slope=1)[0][-1] == pytest.approx(30 * 103)
        assert means(rainy(', extend = "seasonal"'), slope=1)[0][-1] == pytest.approx(30 * 4, rel=0.03)


class TestVariation:
    def test_a_drift_passes_smoothly_through_the_levels_of_its_walk(self, line_study):
        text = "start = 0\n" + observing("slope") + "drift.slope = { knots = [0, 365.25, 1826.25], sd = 0.1 }"
        study = line_study(text, x=[0, 365.25, 1826.25, 2000], y=[1] * 4)
        assert means(study, slope_step_1=1, slope_step_2=-2)[0] == pytest.approx(2 * np.exp([0, 0.1, -0.3, -0.3]))
        curve = study.drifts["slope"].curve({"slope_step_1": [1.0], "slope_step_2": [-2.0]})
        assert np.abs(np.diff(curve(np.arange(-10.0, 2000))[0], 2)).max() < 1e-5

    def test_a_drift_keeps_spreading_after_the_data_and_leaves_the_past_alone(self, line_study):
        text = "start = 0\n" + observing("y") + 'drift.slope = { every = "1 year", sd = 0.1 }'
        drift = line_study(text, x=[365.25, 730.5], y=[1, 1]).drifts["slope"]
        values = {step.name: np.ones(4000) for step in drift.steps}
        paths = drift.curve(values, 11 * 365.25, np.random.default_rng(0))(365.25 * np.array([1.5, 2, 6, 11]))
        assert paths[:, 0] == pytest.approx(drift.curve(values)(np.array([1.5 * 365.25]))[:, 0])
        assert paths.std(axis=0) == pytest.approx([0, 0, 0.2, 0.3], rel=0.05, abs=1e-9)

    def test_a_season_is_a_sum_of_harmonics_on_the_log_scale(self, line_study):
        x = np.arange(20.0, 400, 20)
        study = line_study("start = 0\n" + observing("slope") + "season.slope.harmonics = 3", x=x, y=x)
        angle = 2 * np.pi * x / 365.25
        wanted = 2 * np.exp(0.5 * np.cos(angle) - 0.3 * np.sin(3 * angle))
        assert means(study, slope_cos_1=0.5, slope_sin_3=-0.3)[0] == pytest.approx(wanted)

    def test_a_start_on_the_cycle_repeats_from_the_first_year(self, line_study):
        model = '[parameters]\nslope = 2\n[initial]\ny = 1\n[equations]\ny = "slope - y / 5000"'
        text = 'start = 0\ninitial = "cycle"\n' + observing("y") + "season.slope = {}"
        levels = means(line_study(text, model, x=365.25 * np.arange(0, 5, 0.5), y=[1] * 10), slope_sin_1=1)[0]
        assert levels[::2] == pytest.approx(levels[0], rel=1e-6)
        assert levels[1] > 1.01 * levels[0]


def test_bundled_data_sets_carry_their_sources_and_caveats():
    for name in bundled_datasets():
        assert load_dataset(name).attrs["source"] and load_dataset(name).attrs["caveats"]
    thesis = load_dataset("ghana-thesis").set_index("year")
    excess = thesis[["susceptible", "exposed", "infected", "recovered"]].sum(axis=1) - thesis["population"]
    assert excess[excess.abs() > 2].to_dict() == {2008: 77_736, 2009: -1_488_942}


@pytest.mark.parametrize("name", bundled_studies())
def test_bundled_studies_give_a_reason_for_every_prior(name):
    assert all(each.prior and each.about for each in load_study(name).fitted.values())


def test_a_column_with_a_parameters_name_is_refused_where_either_could_be_meant(line_study):
    with pytest.raises(InputError, match="'level' is both a column"):
        line_study(observing("y * level"), x=[1, 2], y=[1, 2], level=[5, 5])


def test_a_blank_first_value_does_not_move_the_start(line_study):
    assert line_study(OBSERVE + FIT, calendar=True, month=MONTHS, y=[None, 1, 2, 3]).clock.label(0) == "2020-01-01"


def test_a_series_own_where_adds_to_that_of_the_study(write_study):
    text = observing("y", ', where = { age = "young" }')
    path = write_study(text, x=[1] * 4, y=[1, 2, 3, 4], place=list("AABB"), age=["young", "old"] * 2)
    assert load_study(path, where={"place": "B"}).observations["y"].values.tolist() == [3]
