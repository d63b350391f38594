"""Old against fresh samples, and a backlog against a wrong rate, on a simulated clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from online_bci.lsl.anchor import MAX_DRIFT_S
from online_bci.lsl.clock import StreamClock
from online_bci.lsl.timing import ReplayClock
from tests.lsl.senders import START, UNIX, deliver, sender


def watch(arrival_of, seconds=20, origin=START, jitter_s=0.0, **options):
    """Chunks of 0.1 s at 100 Hz. ``late`` is of each chunk's last sample."""
    times = np.arange(1, 10 * seconds) / 10
    noise = np.random.default_rng(0).uniform(0, jitter_s, len(times))
    back = np.arange(10)[::-1] / 100
    chunks = [
        (START + arrival_of(t), origin + t - e - back) for t, e in zip(times, noise, strict=True)
    ]
    seen = deliver(100, chunks, opened=START + arrival_of(0), **options)
    seen.late = np.array(seen.late[9::10])
    return seen


@pytest.mark.parametrize("lag_s", [0.6, 3, 10, 120])
def test_a_steady_lag_from_the_start_is_late_for_as_long_as_it_lasts(lag_s):
    assert watch(lambda t: t + lag_s, seconds=100).late.all()


@pytest.mark.parametrize("origin", [START, 0.0, UNIX])
@pytest.mark.parametrize("lag_s", [0.6, 3, 10])
def test_a_steady_lag_after_a_stall_is_late_on_any_clock(origin, lag_s):
    seen = watch(lambda t: t + lag_s * (t > 5), seconds=100, origin=origin)
    assert np.flatnonzero(~seen.late).tolist() == list(range(50))
    assert seen.rates == []


def test_a_backlog_that_ends_a_lag_is_late_too():
    late = watch(lambda t: t + 6 if t < 4 else max(t, 10.0)).late
    assert late[:94].all()
    assert not late[95:].any()


def test_a_lagging_stream_that_opens_with_a_burst_is_no_fast_player():
    assert watch(lambda t: max(t, 10.0) + 5).late.all()


def test_a_lag_that_creeps_up_is_not_taken_for_drift():
    assert watch(lambda t: 1.02 * t, seconds=100).late[300:].all()


def test_only_counted_stamps_can_drift():
    seen = watch(lambda t: 1.002 * t, seconds=400, jitter_s=0.002)
    assert seen.clock.timing.age_s == pytest.approx(0.8, abs=0.01)
    assert seen.late[2510:].all()


def test_what_is_written_off_for_a_crystal_is_capped_unless_the_user_vouches():
    seen = watch(lambda t: 1.002 * t, seconds=500)
    assert seen.clock.timing.age_s == pytest.approx(1.0 - MAX_DRIFT_S, abs=0.01)
    assert np.argmax(seen.late) / 10 == pytest.approx((0.5 + MAX_DRIFT_S) / 0.002, abs=1)
    assert "--trust-arrival" in seen.clock.notes[0]
    seen = watch(lambda t: 1.002 * t, seconds=500, trust_arrival=True)
    assert (seen.late.any(), seen.rates, seen.gaps) == (False, [], {})


@pytest.mark.parametrize(("origin", "created"), [(UNIX, START), (0.0, START), (START - 40, 40.0)])
def test_stamps_that_are_plainly_of_another_clock_work(origin, created):
    assert not watch(lambda t: t, origin=origin, created=created).late.any()


@pytest.mark.parametrize("offset_s", [-4000, -40, 40, 4000])
@pytest.mark.parametrize("lag_s", [0, 3])
def test_an_offset_that_comes_late_still_tells_old_from_fresh(offset_s, lag_s):
    offset = START + lag_s + 6.2, offset_s
    seen = watch(lambda t: t + lag_s, origin=START - offset_s, offset=offset)
    assert set(seen.late[63:]) == {lag_s > 0}
    assert seen.times[-1] == pytest.approx(START + 19.9)
    assert (seen.gaps, seen.rates, seen.clock.notes) == ({}, [], [])


def test_samples_wait_for_the_offset_for_as_long_as_they_could_be_fresh():
    seen = watch(lambda t: t, origin=START - 40, offset=(START + 8.2, 40), max_delay_s=10)
    assert seen.times == pytest.approx(START + np.arange(1, 1991) / 100)


def test_an_offset_that_never_comes_holds_nothing_up_and_is_noted():
    seen = watch(lambda t: t, origin=START - 40, offset=(np.inf, 40))
    assert seen.late.all()
    assert "UDP" in seen.clock.notes[0]
    assert watch(lambda t: t, offset=(np.inf, 0)).clock.notes == []


def test_on_this_machine_a_lag_shows_in_unix_time_too():
    options = {"origin": UNIX, "unix_s": START - UNIX}
    assert not watch(lambda t: t, **options).late.any()
    assert watch(lambda t: t + 5, **options).late.all()


def test_a_sender_that_is_vouched_for_is_late_then_a_gap_then_fresh():
    assert not watch(lambda t: t + 3, trust_arrival=True).late.any()
    seen = watch(lambda t: t + 3 * (t > 5), trust_arrival=True)
    assert seen.late[51:65].all()
    assert not seen.late[100:].any()
    assert len(seen.gaps) == 1


@pytest.mark.parametrize("lag_s", [0, 3])
def test_after_a_step_of_the_clock_fresh_is_fresh_and_old_is_old(lag_s):
    chunks = [(t + lag_s, s - 5 * (t > START + 5)) for t, s in sender(100, 10, "counted")]
    assert set(deliver(100, chunks, opened=START + lag_s).late) == {lag_s > 0}


def test_a_buffer_that_is_sent_again_and_again_is_not_a_clock_that_is_set():
    chunks = [(t, START + (s - START - 1e-6) % 2) for t, s in sender(100, 10, "counted")]
    assert all(deliver(100, chunks).late[410:])


def test_a_stamp_that_is_on_time_once_does_not_write_off_a_lag():
    chunks = [(t + 5, s) for t, s in sender(100, 10, "counted", seconds=10)]
    chunks[50] = chunks[50][0], chunks[50][1] + 5
    assert all(deliver(100, chunks, opened=START + 5).late[510:])


def test_a_network_stall_is_late_until_the_backlog_is_through():
    seen = watch(lambda t: 8.05 if 5 < t < 8.05 else t)
    assert np.flatnonzero(seen.late).tolist() == list(range(50, 75))
    assert (seen.rates, seen.gaps) == ([], {})


def test_a_backlog_that_trickles_in_is_no_high_rate():
    assert watch(lambda t: max(t, 8 + (t - 5) / 2) if t > 5 else t).rates == []


def test_counted_stamps_do_not_hide_half_the_rate():
    seen = watch(lambda t: 2 * t)
    assert seen.late[10:].all()
    assert np.median(seen.rates) == pytest.approx(50, abs=1)


def test_a_fast_sender_is_known_at_once_after_a_wait():
    seen = deliver(100, [(START + 5.05, START + 5.05 - np.arange(100)[::-1] / 100)], pull=100)
    assert not any(seen.late)


def test_in_a_fast_replay_only_a_hold_up_of_the_reader_is_late():
    clock, nothing = StreamClock(100, START, ReplayClock(START, 10)), np.empty(0)
    assert clock.timing.local_time(START + 10) == pytest.approx(START + 1)
    for seconds in range(5):
        clock.add(nothing, nothing, START + seconds)
        assert not clock.timing.is_late(START, START + seconds, 0.5)
    assert clock.timing.is_late(START + 5, START + 8, 0.5)
    clock.add(nothing, nothing, START + 8)
    assert clock.timing.is_late(START + 5, START + 8, 0.5)
    assert not clock.timing.is_late(START + 7.9, START + 8.6, 0.5)


def test_a_backlog_is_not_excused_by_an_earlier_burst():
    late = watch(lambda t: 10.0 if t < 10 else 15.25 if 14 < t < 15.25 else t).late
    assert np.flatnonzero(late[100:]).tolist() == list(range(40, 47))


@pytest.mark.parametrize(
    ("speed", "by_clock", "seconds", "wrong"),
    [(1.2, True, 5, True), (20, True, 5, False), (8, True, 40, True), (8, False, 40, False)],
)
def test_a_fast_player_is_told_from_a_misstated_rate(speed, by_clock, seconds, wrong):
    times, back = np.arange(1, int(10 * seconds * speed)) / 10, np.arange(10)[::-1] / 100
    chunks = [(START + t / speed, START + (t / speed if by_clock else t) - back) for t in times]
    wrong_hz = deliver(100, chunks).clock.timing.wrong_hz
    assert wrong_hz == (pytest.approx(100 * speed) if wrong else None)


@pytest.mark.parametrize("chunk_s", [0.02, 0.05, 0.25])
def test_jitter_and_hold_ups_are_never_a_wrong_rate(chunk_s):
    rng, size = np.random.default_rng(0), round(250 * chunk_s)
    for _ in range(100):  # the first seconds of a connection are the least certain
        chunks, now = [], START
        for due in START + size / 250 * np.arange(1, int(3 / chunk_s)):
            held_s = rng.exponential(0.015) + 0.4 * rng.random() * (rng.random() < chunk_s)
            now = max(now + 1e-5, due + held_s)
            chunks.append((now, due - np.arange(size)[::-1] / 250))
        assert deliver(250, chunks, pull=size).rates == []


@given(
    st.lists(
        st.tuples(st.integers(1, 150), st.floats(-0.5, 0.02), st.sampled_from([0, 0, 0.3, 2, 20])),
        max_size=8,
    ),
    st.sampled_from([START, 0.0, UNIX]),
    st.sampled_from([0.0, 0.002]),
)
def test_however_a_delay_comes_and_goes_no_old_sample_counts_as_fresh(phases, origin, jitter_s):
    """Honest stamps behind a buffer that stalls, creeps and drains."""
    delays = [0.0] * 20
    for n_chunks, creep, stall_s in phases:
        delays += list(np.maximum(delays[-1] + stall_s + creep * np.arange(n_chunks) / 10, 0))
    seen = watch(
        lambda t: t + delays[min(round(10 * t), len(delays) - 1)],
        len(delays) // 10,
        origin,
        jitter_s,
    )
    ages = np.array(delays[1 : 1 + len(seen.late)])
    assert seen.late[ages > 0.51 + MAX_DRIFT_S * (not jitter_s)].all()
