"""An export loads as the model that was written, and never takes the place of a user's work."""

import pytest

from calibrate import Code, InputError, load_model
from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.analysis.slips import slips
from calibrate.model import bundled_models
from calibrate.workflows.export import export_model

WATER = """title = "Water" & <b>wells</b>
S' = -β*S*W; I' = β*S*W - γ*I; W' = xi*(I - W); β = 1, γ = 1/4, xi = 0.1, S(0) = 1, I(0) = W(0) = 0; infected = I, W"""


def r0(model):
    return Reproduction(load_model(model)).numbers({})[0]


def test_the_model_file_names_its_flows_and_settles_the_choice_either_way(tmp_path):
    file = export_model(WATER, tmp_path / "new" / "water.toml")
    text = file.read_text(encoding="utf-8")
    assert 'S_to_I = { from = "S", to = "I", rate = "S*W*β", new_infection = true }' in text
    assert "# into_W was taken for shedding" in text and "[equations]" not in text
    assert r0(file) == pytest.approx(4) and not slips(load_model(file))
    file.write_text(text.replace('rate = "I*xi"', 'rate = "I*xi", new_infection = true'), encoding="utf-8")
    assert r0(file) == pytest.approx(2)


@pytest.mark.parametrize("name", bundled_models())
def test_a_bundled_model_comes_back_key_for_key_and_in_order(tmp_path, name):
    assert repr(load_model(export_model(name, tmp_path / "model.toml")).file) == repr(load_model(name).file)


@pytest.mark.parametrize("suffix", [".toml", ".xml"])
def test_only_an_export_that_nobody_changed_is_replaced(tmp_path, suffix):
    file = export_model(WATER, tmp_path / f"water{suffix}")
    assert r0(export_model(WATER, file, values={"β": 2})) == pytest.approx(8)
    for content in (b" " + file.read_bytes(), file.read_bytes() + b"\n", b"mine"):
        file.write_bytes(content)
        with pytest.raises(InputError) as caught:
            export_model(WATER, file)
        assert caught.value.code is Code.WOULD_OVERWRITE and file.read_bytes() == content


def test_an_export_is_refused_over_its_source_a_folder_or_an_unknown_kind(tmp_path):
    file = export_model(WATER, tmp_path / "water.toml")
    (tmp_path / "folder.toml").mkdir()
    for target, words in [
        (file, "an input"),
        (tmp_path / "folder.toml", "did not write"),
        ("a.json", ".toml"),
        (3, "int"),
    ]:
        with pytest.raises(InputError, match=words):
            export_model(file, target)
