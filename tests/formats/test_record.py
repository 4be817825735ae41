"""The record of a folder's files must be understood by every later version. Never edit the folders beside this file."""

import shutil
from pathlib import Path

import pytest

from calibrate import InputError
from calibrate.storage.ownership import RECORD, own_files


@pytest.fixture(params=sorted(Path(__file__).parent.glob("record_*")), ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_it_tells_our_files_from_edited_ones(folder):
    assert list(own_files(folder)) == ["series.csv", "summary.json"]
    with (folder / "series.csv").open("a") as file:
        file.write("a note\n")
    assert list(own_files(folder)) == ["summary.json"]


def test_a_newer_format_gets_a_clear_message(folder):
    (folder / RECORD).write_text((folder / RECORD).read_text().replace('"format": ', '"format": 9'))
    with pytest.raises(InputError, match="Upgrade calibrate"):
        own_files(folder)
