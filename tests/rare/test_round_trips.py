import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jaxgraphs.rare import round_trips


@given(arrays(np.int8, (3, 9), elements=st.integers(-1, 2)), st.integers(1, 8))
def test_arrivals_are_the_changes_of_phase_however_the_path_is_cut(paths, cut):
    expected = []
    for path in paths:
        inside = path[path >= 0]
        expected += inside[1:][inside[1:] != inside[:-1]].tolist()
    first, latest = round_trips.arrivals(paths[:, :cut], np.full(3, -1))
    second, _ = round_trips.arrivals(paths[:, cut:], latest)
    assert sorted([*first, *second]) == sorted(expected)
