from hypothesis import given
from hypothesis import strategies as st

from estimator.geometry import Pose, same_place
from estimator.mcl.place_set import PlaceSet

close = st.builds(Pose, st.floats(-0.7, 0.7), st.floats(-0.2, 0.2), st.floats(-0.15, 0.15))


@given(st.lists(close), close)
def test_it_finds_what_comparing_every_pair_would(poses, wanted):
    places = PlaceSet()
    for number, pose in enumerate(poses):
        places.add(pose, number)
    assert places.find(wanted) == next((i for i, pose in enumerate(poses) if same_place(pose, wanted)), None)
