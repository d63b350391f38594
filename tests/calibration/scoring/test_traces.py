"""The scores of a continuous target, on synthetic traces."""

import msgspec
import numpy as np
import pytest

from online_bci.summary import score_rows
from tools.checks.regression_intervals import STEP_S, TARGETS, grips, one_round, score_traces, slow

TWO_MINUTES = round(120 / STEP_S)
TIME_S = np.arange(TWO_MINUTES) * STEP_S


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def well_decoded(rng, n=TWO_MINUTES):
    true = slow(1)(rng, n)
    return 0.9 * true + 0.3 * slow(0.3)(rng, n), true


def printed(score):
    return " ".join(score_rows(msgspec.to_builtins(score)).values())


def test_luck_and_drift_rarely_pass_and_the_interval_holds_the_truth(rng):
    rounds = [
        one_round(make, rng, TWO_MINUTES // 2) for make in TARGETS.values() for _ in range(20)
    ]
    *false, covered = np.mean(rounds, axis=0)
    assert max(false) <= 0.025
    assert covered >= 0.95


def test_two_good_minutes_are_control_and_the_figures_match_their_definitions(rng):
    decoded, true = well_decoded(rng)
    score = score_traces(decoded, true, folds=True)
    one, squared = score.outputs["a"], np.mean((decoded - true) ** 2)
    assert (score.verdict, score.duration_s, score.interval) == ("control", 120, one.interval)
    assert (one.correlation, one.r2, one.rmse) == pytest.approx(
        (np.corrcoef(decoded, true)[0, 1], 1 - squared / true.var(), squared**0.5)
    )
    assert printed(score).count("interval") == 1


@pytest.mark.parametrize(("n_grips", "seconds"), [(3, 19), (3, 120), (1, 19), (0, 19)])
def test_three_grips_prove_nothing(n_grips, seconds, rng):
    time_s = TIME_S[: round(seconds / STEP_S)]
    true = 1.0 * ((time_s % 6 > 3) & (time_s < 6 * n_grips))
    true += rng.normal(0, 0.03, len(true)) * bool(n_grips)
    score = score_traces(true + rng.normal(0, 0.05, len(true)), true)
    assert (score.verdict, score.better_than_chance) == ("undecided", False)
    assert score.outputs["a"].n_movements == n_grips
    assert "movement" in score.advice
    assert "trial" not in printed(score)


def test_a_steady_rhythm_can_be_control_and_its_delay_is_not_a_cycle_off(rng):
    true, late = (np.sin(2 * np.pi * (TIME_S - lag_s)) for lag_s in (0, 0.07))
    one = score_traces(late + rng.normal(0, 0.3, len(true)), true, folds=True).outputs["a"]
    assert (one.verdict, one.delay_s) == ("control", pytest.approx(0.07, abs=0.01))


@pytest.mark.parametrize("drift", [TIME_S / 10, 4 * np.sin(TIME_S / 25), 6.0 * (TIME_S >= 60)])
def test_shared_drift_is_no_skill(drift, rng):
    score = score_traces(*(drift + slow(0.5)(rng, len(drift)) for _ in "xy"))
    assert score.correlation > 0.8
    assert (score.verdict, score.better_than_chance) == ("confounded", False)
    assert score.outputs["a"].delay_s is None


def test_the_interval_does_not_depend_on_tiles_or_steps(rng):
    traces = well_decoded(rng)
    usual = score_traces(*traces).interval
    assert score_traces(*traces, tile=5).interval == pytest.approx(usual)
    assert score_traces(*traces, tile=4, every=5).interval == pytest.approx(usual, abs=0.01)


@pytest.mark.parametrize("delay_s", [-0.12, 0, 0.075, 0.6])
def test_the_delay_is_signed_and_finer_than_a_step_across_gaps(delay_s, rng):
    true = grips(3)(rng, TWO_MINUTES)
    decoded = np.interp(TIME_S - delay_s, TIME_S, true) + rng.normal(0, 0.1, len(true))
    decoded[TIME_S % 11 < 2] = np.nan
    score = score_traces(decoded, true)
    assert score.outputs["a"].delay_s == pytest.approx(delay_s, abs=0.01)
    assert (score.duration_s, score.lost_s) == pytest.approx((98, 22), abs=0.2)


@pytest.mark.parametrize(("gain", "offset"), [(1, 3), (4, 0)])
def test_a_wrong_offset_or_scale_is_not_control(gain, offset, rng):
    decoded, true = well_decoded(rng)
    score = score_traces(gain * decoded + offset, true)
    assert (score.verdict, score.better_than_chance) == ("weak", True)
    assert "offset or the scale" in score.advice


def test_a_good_output_does_not_hide_one_that_fails(rng):
    decoded, true = well_decoded(rng)
    unrelated = [slow(0.3)(rng, len(true)) for _ in "xy"]
    score = score_traces(np.c_[decoded, unrelated[0]], np.c_[true, unrelated[1]])
    assert [one.verdict for one in score.outputs.values()] == ["control", "chance"]
    assert (score.verdict, score.better_than_chance) == ("chance", False)
    assert score.advice.startswith("b: No better than chance")
    assert score.outputs["b"].delay_s is None
    assert "b: chance. r " in printed(score)
    assert "cue" not in printed(score)


@pytest.mark.parametrize("n_valid", [0, 1, 2, 30])
def test_an_output_that_is_mostly_invalid_has_no_signal(n_valid, rng):
    decoded, true = well_decoded(rng)
    decoded[n_valid:] = np.nan
    assert score_traces(decoded, true).verdict == "no signal"


def test_a_constant_output_has_no_correlation(rng):
    one = score_traces(np.full(TWO_MINUTES, 0.3), well_decoded(rng)[1]).outputs["a"]
    assert (one.correlation, one.verdict, one.delay_s) == (0, "chance", None)


def test_the_score_of_an_earlier_release_still_prints():
    outputs = {name: {"correlation": 0.5, "r2": 0.2, "rmse": 1.0} for name in "ab"}
    stored = {"correlation": 0.5, "r2": 0.2, "interval": [0.3, 0.6], "chance": 0.0}
    stored |= {"outputs": outputs, "accuracy": None, "n_trials": 50, "n_undecided": 0}
    rows = score_rows(stored)
    assert rows["Correlation"] == "0.50 (95% interval 0.30 to 0.60; chance 0), R² 0.20"
    assert rows["By output"] == "a 0.50, b 0.50"
