"""`calibrate data`, on synthetic tables."""

import json
import sys

import pytest

from calibrate.cli import main
from calibrate.tables import READING_OPTIONS


@pytest.fixture
def run_data(tmp_path, monkeypatch, capsys):
    def run(content, *flags):
        path = tmp_path / "synthetic.csv"
        path.write_text(content, encoding="utf-8")
        monkeypatch.setattr(sys, "argv", ["calibrate", "data", str(path), *flags])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def test_the_series_goes_to_standard_output_and_findings_to_standard_error(run_data, tmp_path):
    content = "place;year;month;cases\nNorth;2021;1;1 204\nNorth;2021;2;\nNorth;2021;3;0\nSouth;2021;1;9\n"
    code, printed, remarks = run_data(content, "--time", "year,month", "--where", "place=North", "--out", str(tmp_path))
    assert code == 0
    assert printed == "start,end,value\n2021-01-01,2021-02-01,1204\n2021-02-01,2021-03-01,\n2021-03-01,2021-04-01,0\n"
    assert "no value for 2021-02" in remarks
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["data"]
    assert [summary[key] for key in ("first", "last", "count", "total")] == ["2021-01-01", "2021-03-01", 2, 1204]


def test_an_ambiguous_file_exits_with_the_flag_that_settles_it(run_data):
    content = "date,cases\n03/04/2021,5\n04/04/2021,7\n"
    code, printed, remarks = run_data(content)
    assert (code, printed) == (2, "")
    assert "--date-order dmy" in remarks
    assert "2021-04-03,2021-04-04,5" in run_data(content, "--date-order", "dmy")[1]


def test_a_series_without_any_value_is_bad_input(run_data):
    code, _, remarks = run_data("year,cases\n2020,\n2021,NA\n")
    assert code == 2
    assert "no values" in remarks


def test_every_reading_option_is_a_flag(run_data):
    _, printed, _ = run_data("", "--help")
    assert all(f"--{option.replace('_', '-')}" in printed for option in READING_OPTIONS)
