"""Gaps and losses in stamps, on a simulated clock, for senders too slow to play for real."""

from dataclasses import replace

import numpy as np
import pytest

from online_bci.lsl.clock import CLOCK_STEP, StreamClock
from tests.lsl.senders import STAMPINGS, START, UNIX, deliver, sender


@pytest.mark.parametrize("stamping", STAMPINGS)
@pytest.mark.parametrize(("rate_hz", "size"), [(125, 1), (256, 12), (250, 125), (1000, 20)])
def test_jitter_bursts_drift_and_hiccups_are_no_gap_and_no_wrong_rate(stamping, rate_hz, size):
    hiccups = 0.3 if size / rate_hz < 0.1 else 0.0
    for seed, drift in enumerate([0, 3e-4, -3e-4]):
        chunks = sender(rate_hz, size, stamping, hiccups=hiccups, seed=seed, drift=drift)
        seen = deliver(rate_hz, chunks)
        assert (seen.gaps, seen.losses, seen.rates) == ({}, {}, [])


@pytest.mark.parametrize("stamping", STAMPINGS)
def test_the_kind_of_stamp_is_told_from_their_spacing(stamping):
    kind = deliver(256, sender(256, 12, stamping, seconds=5)).clock.timing.kind
    assert kind == ("counted" if stamping == "counted" else "clock")


@pytest.mark.parametrize("stamping", STAMPINGS)
def test_lost_packets_are_one_gap_at_the_right_sample(stamping):
    chunks = list(sender(256, 12, stamping))
    seen = deliver(256, chunks[:200] + chunks[204:])
    assert list(seen.gaps) == [2400]
    assert int(seen.gaps[2400].split()[1]) == pytest.approx(188, abs=5)
    assert seen.rates == []


@pytest.mark.parametrize("stamping", STAMPINGS)
@pytest.mark.parametrize("step_s", [0.5, 3600])
def test_a_clock_step_is_one_gap_at_the_right_sample(stamping, step_s):
    chunks = list(sender(256, 12, stamping))
    chunks[200:] = [(arrival, stamps - step_s) for arrival, stamps in chunks[200:]]
    seen = deliver(256, chunks)
    assert (seen.gaps, seen.rates, any(seen.late)) == ({2400: CLOCK_STEP}, [], False)


@pytest.mark.parametrize("idle_s", [0.0, 5.0])
@pytest.mark.parametrize("origin", [0.0, UNIX])
def test_chunks_dated_back_on_any_clock_may_come_faster_than_real_time(origin, idle_s):
    arrivals = START + idle_s + 0.03 * np.arange(1, 100)
    seen = deliver(160, [(now, origin + now - np.arange(64)[::-1] / 160) for now in arrivals])
    assert (seen.gaps, seen.rates, any(seen.late)) == ({}, [], False)


def test_a_low_rate_is_measured_and_its_end_is_a_gap():
    slow = list(sender(96, 1, "on arrival", seconds=10))
    sound = [(t + 10, stamps + 10) for t, stamps in sender(125, 1, "on arrival", seconds=10)]
    seen = deliver(125, slow + sound)
    assert np.median(seen.rates) == pytest.approx(96, abs=1)
    assert list(seen.gaps.values()) == ["gap: the rate was wrong"]
    assert 960 < next(iter(seen.gaps)) < 960 + 2 * 125


@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf, 1e300])
@pytest.mark.parametrize("at", [0, 50])
def test_stamps_that_are_no_times_hold_nothing_up(wild, at):
    chunks = list(sender(256, 12, "counted", seconds=10))
    chunks[at] = chunks[at][0], np.full(12, wild)
    seen = deliver(256, chunks)
    assert seen.clock.timing.wrong_hz is None
    assert abs(seen.clock.timing.age_s) < 0.01
    assert not any(seen.late[-1000:])


@pytest.mark.parametrize("stamping", STAMPINGS)
@pytest.mark.parametrize("origin", [0.0, UNIX])
def test_the_short_cut_gives_what_the_queue_gives(stamping, origin, monkeypatch):
    chunks, lag_s, step_s = [], 0.0, 0.0
    for count, (arrival, stamps) in enumerate(sender(250, 5, stamping, hiccups=0.3, drift=1e-3)):
        lag_s, step_s = max(lag_s - 0.01, 0) + 2 * (count == 400), step_s + 5 * (count == 1100)
        if count % 170 and not 900 < count < 910:
            chunks.append((arrival + lag_s, origin + stamps - step_s))
    quick = deliver(250, chunks)
    monkeypatch.setattr(StreamClock, "pass_on", lambda *_: None)
    plain = deliver(250, chunks)
    assert quick.n_passed_on > len(chunks) / 2
    assert quick.clock.timing == plain.clock.timing
    assert replace(quick, clock=None, n_passed_on=0) == replace(plain, clock=None)
    assert plain.gaps
    assert any(plain.late)


def test_a_fast_counter_on_another_clock_shows_a_step_back_at_once():
    stamps = 5000 + np.arange(4480) / 100
    stamps[3000:] -= 14.746
    chunks = [(50.0, stamps[:3000]), (50.1, stamps[3000:])]
    assert deliver(100, chunks, pull=3000, opened=50.0).gaps == {3000: CLOCK_STEP}


def test_a_sender_that_says_it_counts_shows_one_lost_sample_though_it_steers_its_stamps():
    periods = np.repeat(1 + 0.005 * np.random.default_rng(0).uniform(-1, 1, 10), 250) / 250
    stamps = np.delete(START + np.cumsum(periods), 1203)
    chunks = [(part[-1], part) for part in np.array_split(stamps, 500)]
    assert deliver(250, chunks, "counted").losses == {1203: 1}


def radio(share, run, seconds=30, crystal=1.0):
    """Counted stamps at 250 Hz, in bursts, and the true losses."""
    lost = np.repeat(np.random.default_rng(0).random(250 * seconds // run) < share, run)
    kept = np.flatnonzero(~lost)
    parts = np.split(START + kept / 250 * crystal, np.flatnonzero(np.diff(kept // 4)) + 1)
    losses = {at + 1: n - 1 for at, n in enumerate(np.diff(kept).tolist()) if n > 1}
    return [(part[-1] + 0.01, part) for part in parts], losses


@pytest.mark.parametrize("declared", [None, "counted"])
@pytest.mark.parametrize(("share", "run"), [(0.02, 1), (0.05, 4), (0.15, 2)])
def test_each_short_loss_is_counted_and_is_no_gap_or_wrong_rate(share, run, declared):
    chunks, losses = radio(share, run)
    seen = deliver(250, chunks, declared)
    assert (seen.losses, seen.gaps, seen.rates, any(seen.late)) == (losses, {}, [], False)
    n_recent = sum((stamps >= START + 20).sum() for _, stamps in chunks)
    assert seen.clock.timing.lost == pytest.approx(1 - n_recent / 2500, abs=0.002)


def test_a_lossy_counter_a_little_off_its_rate_is_soon_known_for_one():
    chunks, losses = radio(0.05, 4, crystal=1.001)
    assert deliver(250, chunks).losses.items() >= {(at, n) for at, n in losses.items() if at > 500}


def test_the_share_lost_is_of_the_last_ten_seconds():
    chunks = list(sender(250, 5, "counted"))
    assert deliver(250, chunks[:1200] + chunks[1205:]).clock.timing.lost == 0.01
    assert deliver(250, chunks[:900] + chunks[905:]).clock.timing.lost == 0


def test_a_loss_that_shows_in_a_clocks_stamps_is_filled_too():
    chunks = list(sender(250, 5, "dated back"))
    seen = deliver(250, chunks[:500] + chunks[504:])
    assert (seen.losses, seen.gaps) == ({2500: pytest.approx(20, abs=1)}, {})
