import numpy as np
import pytest

import calibrate
from calibrate.inference import likelihoods

COUNTS = """observe.y = { column = "y", mean = "total(gain)", likelihood = "negbin", dispersion = 5 }
fit.slope.prior = "lognormal(3, 0.5)" """
COLUMNS = {"x": np.arange(1, 9), "y": [20] * 8}


def test_ranks_are_uniform_and_intervals_cover_over_200_synthetic_data_sets(line_study):
    recovery = calibrate.sbc(line_study(COUNTS, **COLUMNS))
    assert len(recovery.ranks) == 200 and recovery.passed
    assert recovery.table.loc["slope", "coverage_90"] == pytest.approx(0.9, abs=0.064)


def test_a_broken_likelihood_fails(line_study, monkeypatch):
    right = likelihoods.terms
    monkeypatch.setattr(likelihoods, "terms", lambda series, mean, noise: right(series, mean, noise * 100))
    recovery = calibrate.sbc(line_study(COUNTS, **COLUMNS), data_sets=40)
    assert not recovery.passed and "not calibrated for slope" in recovery.warnings[0]


def test_the_command_shows_what_a_wrong_likelihood_costs(write_study, calibrate_command, tmp_path):
    truth = write_study(COUNTS.replace("5 }", "1 }"), name="truth", **COLUMNS)
    wrong = write_study(COUNTS.replace('"negbin", dispersion = 5', '"poisson"'), **COLUMNS)
    code, printed, _ = calibrate_command("sbc", wrong, "--truth", truth, "--data-sets", 20, "--out", tmp_path / "out")
    assert code == 3 and "FAILED" in printed
    assert "synthetic" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
