"""Other people's PEtab problems, which are tried wherever they are at hand."""

import importlib.util
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from calibrate import Code, InputError, load_study

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

# It is never imported, since it would need an old sympy. Install it with --no-deps.
SUITE = importlib.util.find_spec("petabtests")
CASES = Path(SUITE.origin).parent / "cases" if SUITE else None
COLLECTION = os.environ.get("PETAB_PROBLEMS")


def found(folder, pattern):
    paths = sorted(Path(folder).glob(pattern)) if folder else []
    assert paths or not folder
    return [pytest.param(path, id=path.parent.relative_to(folder).as_posix()) for path in paths]


@pytest.mark.slow
@pytest.mark.parametrize("path", found(CASES, "v1.0.0/sbml/*/_????.yaml"))
def test_the_test_suite_of_version_1_passes(path, at_nominal):
    solution = yaml.safe_load(path.with_name(f"{path.stem}_solution.yaml").read_text())
    simulated = pd.concat(pd.read_csv(path.with_name(name), sep="\t") for name in solution["simulation_files"])
    log_likelihood, means = at_nominal(path)
    assert log_likelihood == pytest.approx(solution["llh"], abs=1e-6)
    assert means == pytest.approx(np.sort(simulated["simulation"]), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("path", found(CASES, "v2.0.0/*/*/_????.yaml"))
def test_version_2_is_refused_by_name(path):
    with pytest.raises(InputError, match="version 2") as refusal:
        load_study(path)
    assert refusal.value.code is Code.UNSUPPORTED


@pytest.mark.slow
@pytest.mark.parametrize("path", found(COLLECTION, "*/*.yaml"))
def test_a_published_problem_agrees_with_an_independent_simulation(path, at_nominal, second_opinion):
    (ours, means), (theirs, expected) = at_nominal(path), second_opinion(path)
    difference = np.abs(means - expected).max() / np.abs(expected).max()
    print(f"{path.parent.name} | {ours:.6f} | {theirs:.6f} | {difference:.0e}")
    assert means == pytest.approx(expected, rel=1e-6, abs=1e-9 * np.abs(expected).max())
    assert ours == pytest.approx(theirs, rel=1e-6)
