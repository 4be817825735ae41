import runpy
from pathlib import Path

import pandas as pd
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples" / "papers"


@pytest.mark.parametrize(
    ("script", "figures", "expected"),
    [
        ("paddy_2015", 5, {"growth rate": -0.0137856, "days until I < 1": 1041, "R0 with both": 0.49298}),
        ("wedajo_2018", 2, {"R0 for table-3": 0.255288, "R0 for table-4": 10.09971}),
        ("julias_2023", 6, {"R0 for figure-7": 0.773504}),
        ("akpusugh_2024", 2, {"growth rate": 2.549262, "endemic Ih": 302.561, "endemic Iv": 6453.38}),
        ("seirs_report", 3, {"index of alpha_h": 0.00093073, "index of gamma_h": -0.97934}),
    ],
)
def test_each_example_draws_its_figures_and_computes_the_reference_values(
    script, figures, expected, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr("sys.argv", [script, str(tmp_path)])
    runpy.run_path(str(EXAMPLES / f"{script}.py"))
    computed = pd.read_csv(tmp_path / "comparison.csv", index_col="quantity").computed
    assert computed[list(expected)].to_dict() == pytest.approx(expected, rel=3e-5)
    assert len(list(tmp_path.rglob("*.png"))) == figures
