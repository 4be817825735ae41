import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from calibrate.model import load_model
from calibrate.model.graph import populations, strong_components


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 7).flatmap(lambda size: arrays(bool, (size, size))))
def test_a_strong_component_holds_all_that_lead_to_each_other(links):
    walks = np.linalg.matrix_power(links + np.eye(len(links)), len(links)) > 0
    groups = {tuple(np.flatnonzero(row)) for row in walks & walks.T}
    assert strong_components(links) == sorted(map(list, groups))


def test_people_and_mosquitoes_are_two_populations():
    assert [len(group) for group in populations(load_model("seir-sei"))] == [4, 3]
