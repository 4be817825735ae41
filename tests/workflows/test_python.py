"""Every result can be pickled, and every public function says what would do in the place of a wrong argument."""

import inspect
import json
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import calibrate
from calibrate import Code, InputError

ELSEWHERE = """
import json, pickle, sys
import calibrate
from matplotlib.figure import Figure

def read(name):
    with open(name + ".pickle", "rb") as file:
        return pickle.load(file)

read("run").save("again/run")  # before anything has imported its workflow
for name in sys.argv[1:]:
    calibrate.save(read(name), "again/" + name)
for plot, names, *more in [
    (calibrate.plot_fit, "run fit project"),
    (calibrate.plot_reproduction, "run fit project"),
    (calibrate.plot_posterior, "run project", "R0"),
    (calibrate.plot_projection, "run project"),
    (calibrate.plot_forecast, "forecast"),
    (calibrate.plot_trajectory, "simulate"),
]:
    for name in names.split():
        assert plot(read(name), *more, ax=Figure().subplots()).has_data()
print(json.dumps([
    calibrate.project(read("run"), {"projection": {"until": 30}}).projections["mean"].sum(),
    read("project").extinction("closed", 4).probability,
    calibrate.fit(read("study")).log_likelihood,
    calibrate.analyse(read("model")).summary()["R0"],
    read("places").summary()["counts"],
]))
"""


@pytest.fixture(scope="module")
def made(school_text, places_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    document = tomllib.loads(school_text) | {"sampler": {"ess": 50, "starts": 4, "most_evaluations": 8000}}
    document |= {
        "scenarios": {"closed": {"start": 3, "set": {"beta": "beta / 2"}}},
        "projection": {"draws": 16, "until": 1200},
    }
    study, of_places = calibrate.load_study(document), places_study({"a": [9] * 6})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CALIBRATE_THREADS", "1")
        compared = calibrate.compare([study, study], origins=0)
        run = next(iter(compared.results.values()))
        results = {
            "run": run,
            "fit": run.fit,
            "project": calibrate.project(run),
            "forecast": calibrate.forecast(study),
            "forecast_places": calibrate.forecast_places(of_places, by="place", horizon=1),
            "backtest": calibrate.backtest(study, origins=1),
            "profile": calibrate.profile(study),
            "sbc": calibrate.sbc(study, data_sets=1),
            "compare": compared,
            "analyse": calibrate.analyse("sir"),
            "simulate": calibrate.simulate("sir"),
        }
        for name, result in results.items():
            calibrate.save(result, folder / name)
        places = calibrate.run_places(of_places, by="place", out=folder / "places")
    return results | {"places": places, "study": study, "model": calibrate.load_model("sir")}, folder


def test_results_plot_project_and_save_in_a_fresh_process(made, stored):
    (found, folder), saved = made, [name for name in made[0] if name not in ("places", "study", "model")]
    known = [
        calibrate.project(found["run"], {"projection": {"until": 30}}).projections["mean"].sum(),
        found["project"].extinction("closed", 4).probability,
        found["fit"].log_likelihood,
        found["analyse"].summary()["R0"],
        found["places"].summary()["counts"],
    ]
    for name, each in found.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(each))
    done = subprocess.run([sys.executable, "-c", ELSEWHERE, *saved[1:]], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == known
    for name in saved:
        assert stored(folder / "again" / name) == stored(folder / name), name


def test_a_public_function_can_be_sent_to_a_pool():
    assert pickle.loads(pickle.dumps(calibrate.fit)) is calibrate.fit


@pytest.mark.parametrize("name", ["forecast", "backtest", "profile", "sbc", "compare", "analyse", "simulate"])
def test_a_folder_that_cannot_be_loaded_is_called_by_its_name(made, name):
    with pytest.raises(InputError, match=f"holds the results of {name}, .*Give a folder that run, fit or project"):
        calibrate.load(made[1] / name)


FUNCTIONS = [name for name in calibrate.__all__ if inspect.isfunction(getattr(calibrate, name))]
PLOTTED = {
    "plot_fit": "run fit project",
    "plot_posterior": "run project",
    "plot_reproduction": "run fit project",
    "plot_projection": "run project",
    "plot_forecast": "forecast",
    "plot_trajectory": "simulate",
}
FIRST = PLOTTED | {
    "project": "run",
    "save": "run fit project forecast forecast_places backtest profile sbc compare analyse simulate",
    **dict.fromkeys(["analyse", "simulate", "load_model", "export_model"], "model"),
    **dict.fromkeys(["read_series", "draft_study"], "frame"),
    **dict.fromkeys(["load", "load_dataset", "compare"], ""),
}


@pytest.fixture
def called(made, tmp_path, monkeypatch, seasonal_cases):
    """Calls a function with sound arguments, but for those that are given."""
    monkeypatch.chdir(tmp_path)
    things = made[0] | {
        "frame": seasonal_cases,
        "number": 3,
        "none": None,
        "figure": Figure(),
        "array": np.ones((2, 2)),
    }
    others = {"load": made[1] / "run", "load_dataset": "boarding-school", "compare": [things["study"]] * 2}

    def call(name, /, **changed):
        function, accepted = getattr(calibrate, name), FIRST.get(name, "study").split()
        first, *rest = inspect.signature(function).parameters.values()
        sound = {"by": "place", "name": "R0"}
        needed = {each.name: sound.get(each.name, "out.toml") for each in rest if each.default is each.empty}
        needed = {key: value for key, value in needed.items() if key != "options"}
        return function(**{first.name: things[accepted[0]] if accepted else others[name], **needed} | changed)

    return call, things


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_first_argument_of_the_wrong_kind_is_told_what_would_do(called, name):
    (call, things), first = called, next(iter(inspect.signature(getattr(calibrate, name)).parameters))
    for kind in things.keys() - FIRST.get(name, "study").split():
        with pytest.raises(InputError, match=r"must be|Give") as caught:
            call(name, **{first: things[kind]})
        assert caught.value.code is Code.BAD_VALUE, kind


@pytest.mark.parametrize("name", FUNCTIONS)
def test_any_other_argument_of_the_wrong_kind_is_named(called, name):
    call, things = called
    for each in list(inspect.signature(getattr(calibrate, name)).parameters.values())[1:]:
        # A function with checks of its own may take anything for true, or have no use for an option here.
        lenient = name in calibrate._SELF_CHECKING
        for wrong in (things["fit"], things["array"]) if each.kind is not each.VAR_KEYWORD else ():
            try:
                call(name, **{each.name: wrong})
            except InputError as error:
                assert lenient or error.place.key == each.name
            else:
                assert lenient, each.name


@pytest.mark.parametrize("name", PLOTTED)
def test_plots_draw_every_result_that_they_take(called, name):
    call, things = called
    for kind in PLOTTED[name].split():
        first, axes = next(iter(inspect.signature(getattr(calibrate, name)).parameters)), Figure().subplots()
        assert call(name, **{first: things[kind]}, ax=axes) is axes and axes.has_data()


def test_the_messages_say_what_would_do(made):
    found = made[0]
    for attempt, said in [
        (lambda: calibrate.project(found["fit"]), r"a path or a Result \(from run\), and not this Fit"),
        (
            lambda: calibrate.plot_posterior(found["fit"], "R0"),
            r"a Result \(from run\) or a Projected \(from project\)",
        ),
        (lambda: calibrate.run(found["model"]), "goes in a dictionary, as its 'model'"),
        (lambda: calibrate.plot_fit(found["run"], ax=Figure()), "ax must be an Axes"),
        (lambda: calibrate.compare("ghana"), "studies must be a list"),
        (lambda: calibrate.fit("ghana", seed=1.5), "seed must be a whole number"),
        (lambda: calibrate.project(found["run"], changes={"projection": 3}), "each value a dictionary"),
        (lambda: calibrate.simulate("sir", values={3: 4}), "values"),
        (lambda: found["run"].save(3), "folder must be text or a path"),
        (lambda: found["run"].decisions.best_mix("much"), "budget must be a number"),
    ]:
        with pytest.raises(InputError, match=said):
            attempt()


def test_what_behaves_like_the_right_kind_will_do(made, tmp_path):
    class Folder:
        def __fspath__(self):
            return str(tmp_path)

    found = made[0]
    for seed in (np.int64(1), 1.0):
        assert calibrate.fit(found["study"], seed=seed, nominal=np.False_).summary() == found["fit"].summary()
    assert len(calibrate.plot_trajectory(found["simulate"], pd.Index(["S", "I"]), ax=Figure().subplots()).lines) == 2
    calibrate.save(found["fit"], Folder())
    assert Path(tmp_path, "summary.json").exists()


@pytest.mark.parametrize("name", ["fit", "run"])
def test_nominal_reaches_the_study_which_takes_it_only_for_petab(name, calibrate_command, tmp_path):
    with pytest.raises(InputError, match="only for a PEtab problem"):
        getattr(calibrate, name)("ghana", nominal=True)
    code, _, said = calibrate_command(name, "ghana", "--nominal", "--out", tmp_path)
    assert code == 2 and "PEtab" in said
