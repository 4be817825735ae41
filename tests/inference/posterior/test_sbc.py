import numpy as np
import pytest

import calibrate
from calibrate.inference.posterior.sbc import _synthetic
from calibrate.study.likelihoods import NegativeBinomial

COUNTS = """observe.y = { column = "y", mean = "total(gain)", likelihood = "negbin", dispersion = 5 }
fit.slope.prior = "lognormal(3, 0.5)" """
COLUMNS = {"x": np.arange(1, 9), "y": [20] * 8}


@pytest.mark.slow
def test_ranks_are_uniform_and_intervals_cover_over_200_synthetic_data_sets(line_study):
    result = calibrate.sbc(line_study(COUNTS, **COLUMNS))
    assert len(result.ranks) == 200 and result.passed
    assert result.table.loc["slope", "coverage_90"] == pytest.approx(0.9, abs=0.064)


def test_a_broken_likelihood_fails(line_study, monkeypatch):
    right = NegativeBinomial.terms
    monkeypatch.setattr(NegativeBinomial, "terms", lambda self, observed, mean, k: right(self, observed, mean, k * 100))
    result = calibrate.sbc(line_study(COUNTS, **COLUMNS), data_sets=40)
    assert not result.passed and "not calibrated for slope" in result.warnings[0]


def test_the_command_shows_what_a_wrong_likelihood_costs(write_study, calibrate_command, tmp_path):
    truth = write_study(COUNTS.replace("5 }", "1 }"), name="truth", **COLUMNS)
    wrong = write_study(COUNTS.replace('"negbin", dispersion = 5', '"poisson"'), **COLUMNS)
    code, printed, _ = calibrate_command("sbc", wrong, "--truth", truth, "--data-sets", 20, "--out", tmp_path / "out")
    assert code == 3 and "FAILED" in printed
    assert "synthetic" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_values_that_give_data_which_the_likelihood_cannot_hold_are_passed_over(line_study):
    text = """observe.y = { column = "y", mean = "max(slope, 0)", likelihood = "lognormal", sd = 0.1 }
    fit.slope.prior = "normal(0, 1)" """
    values, data = _synthetic(line_study(text, **COLUMNS), 50, np.random.default_rng(0))
    assert len(values) == 50 and (values["slope"] > 0).all() and (data["y"] > 0).all()
