from hypothesis import given
from hypothesis import strategies as st

from common.phy.clock import FrameClock


@given(ppm=st.floats(-50, 50), origin=st.integers(0, 2**62), gap=st.integers(1, 10**9))
def test_skipping_lands_on_the_first_frame_that_is_left(ppm, origin, gap):
    clock = FrameClock(50_000, 2, 380)
    clock.start(origin, -ppm * 1e-6 * 380)
    clock.advance(clock.frames_until(origin + gap))
    assert origin + gap <= clock.origin <= origin + gap + 50_005
    assert abs(clock.origin - origin - clock.frame * 50_000 * (1 + ppm * 1e-6)) < 0.51


def test_fractions_of_a_sample_add_up():
    clock = FrameClock(50_000, 2, 380)
    clock.start(2**60, -3e-6 * 380)
    for _ in range(1000):
        clock.advance(1)
    assert clock.origin == 2**60 + 50_000_150


def test_slots_are_numbered_through_the_frames():
    clock = FrameClock(50_000, 3, 380)
    clock.start(1000)
    for _ in range(4):
        clock.next_slot()
    assert (clock.frame, clock.index, clock.slot, clock.origin) == (1, 1, 4, 51_000)
    times = [clock.time_in(slot, 2000, 16_000) for slot in (4, 5, 6)]
    assert times == [69_000, 85_000, 103_000]
