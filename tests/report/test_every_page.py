"""Each kind of result: its page in a real browser, its display in a notebook, and the public plots."""

import html
import json
import os
import re
import shutil
import subprocess
import tomllib

import pytest
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import calibrate

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync", "--allow-file-access-from-files", "--enable-logging=stderr"]
FLAGS += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
# The pages allow no script of their own, so a frame as wide as a phone looks into each.
LOOK = """<script>
const sound = image => image.naturalWidth && image.alt && image.closest("figure").querySelector("a[download]");
const look = ({contentDocument: page, contentWindow: {performance}}) => ({
  title: page.title,
  spills: page.documentElement.scrollWidth > 360,
  requests: performance.getEntriesByType("resource").length,
  faulty: ![...page.images].every(sound),
});
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(look));
</script>"""


@pytest.fixture(scope="module")
def results(school_text, places_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    study = tomllib.loads(school_text) | {"sampler": {"ess": 100, "starts": 4}, "title": "<b>School"}
    study["scenarios"] = {"closed": {"start": 3, "set": {"beta": "beta / 2"}}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CALIBRATE_THREADS", "1")
        found = {
            "run": calibrate.run(study, out=folder / "run"),
            "places": calibrate.run_places(places_study({"a": [9] * 6, "b": [1]}), by="place", out=folder / "places"),
            "project": calibrate.project(folder / "run"),
            "fit": calibrate.fit(study),
            "forecast": calibrate.forecast(study),
            "backtest": calibrate.backtest(study, origins=2),
            "profile": calibrate.profile(study),
            "sbc": calibrate.sbc(study, data_sets=2),
            "compare": calibrate.compare([study, study], origins=0),
            "analyse": calibrate.analyse("sir-si"),
            "simulate": calibrate.simulate("sir-si"),
        }
        for name in list(found)[2:]:
            calibrate.save(found[name], folder / name)
    return found, folder


def test_results_show_as_tables_and_plots_take_and_return_axes(results):
    found, _ = results
    for result in found.values():
        assert "<table" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert found["run"].fit.lmfit.success and found["run"].to_arviz().posterior["R0"].size
    for plot, *arguments in [
        (calibrate.plot_fit, found["run"]),
        (calibrate.plot_posterior, found["run"], "R0"),
        (calibrate.plot_reproduction, found["run"]),
        (calibrate.plot_projection, found["project"]),
        (calibrate.plot_forecast, found["forecast"]),
        (calibrate.plot_trajectory, found["simulate"], ["Ih"]),
    ]:
        axes = Figure().subplots()
        assert plot(*arguments, ax=axes) is axes and axes.has_data()
    assert isinstance(calibrate.plot_fit(found["run"]), Axes)
    with pytest.raises(calibrate.InputError, match="Did you mean 'beta'"):
        calibrate.plot_posterior(found["run"], "bta")


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_pages_fit_a_phone_ask_for_nothing_and_give_each_figure_its_numbers(results):
    folder = results[1]
    pages = sorted(folder.glob("*/report.html"))
    frames = "".join(f'<iframe src="{page.as_uri()}" width="360" frameborder="0"></iframe>' for page in pages)
    (folder / "frames.html").write_text(f"<body>{frames}{LOOK}", encoding="utf-8")
    command = [
        BROWSER,
        *FLAGS,
        f"--user-data-dir={folder / 'profile-data'}",
        "--dump-dom",
        (folder / "frames.html").as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    # A request for anything outside a page would break its content policy, which the console reports.
    assert ":CONSOLE" not in done.stderr
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
    assert len(seen) == 9
    assert [each for each in seen if each["spills"] or each["requests"] or each["faulty"] or not each["title"]] == []
