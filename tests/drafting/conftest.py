import pytest


@pytest.fixture
def drafted(tmp_path, calibrate_command):
    def draft(frame, *flags):
        frame.to_csv(tmp_path / "série.csv", index=False)
        code, _, remarks = calibrate_command("init", tmp_path / "série.csv", *flags, "--out", tmp_path / "out")
        return code, remarks, tmp_path / "out" / "study.toml"

    return draft
