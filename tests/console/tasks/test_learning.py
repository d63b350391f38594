import re

import pytest

from online_bci.console.tasks.learning import advise, learning_curve, reason_to_keep
from online_bci.console.tasks.training import ScoredTrial
from tools.checks.guided_run import chance_of

SIDES = ("left", "right")


def trials(n_right, n):
    return [ScoredTrial("left", "left" if i < n_right else "right", "a") for i in range(n)]


def test_though_the_advice_is_read_after_every_trial_it_seldom_misleads():
    assert chance_of("good", 0.5) < 0.02
    assert chance_of("poor", 0.8) < 0.002
    assert chance_of("good", 0.85) > 0.98
    assert chance_of("poor", 0.5) > 0.7


@pytest.mark.parametrize(
    ("n_right", "n", "classes", "title"),
    [
        (0, 0, SIDES, "No score yet"),
        (4, 4, SIDES, "Too early to tell"),
        (28, 40, SIDES, "Probably some control"),
        (37, 60, SIDES, "Little or no control so far"),
        (18, 20, SIDES, "Good control"),
        (130, 200, SIDES, "Some control"),
        (19, 40, SIDES, "This pair does not work for this person: try hands against feet"),
        (19, 40, ("hands", "feet"), "try left against right"),
        (12, 20, (*SIDES, "up", "down"), "Good control"),
    ],
)
def test_the_advice(n_right, n, classes, title):
    assert advise(trials(n_right, n), classes).title.endswith(title)


@pytest.mark.parametrize("share", [0.55, 0.6, 0.65, 0.7])
def test_the_advice_counts_down_to_a_verdict_and_never_asks_for_more(share):
    advice = [advise(trials(round(share * n), n), SIDES) for n in range(1, 200)]
    promised = [int(n) for one in advice for n in re.findall(r"(\d+) more", one.title + one.detail)]
    assert promised == sorted(set(promised), reverse=True) and promised[0] == 39
    assert "open" not in {one.verdict for one in advice[39:]}


def test_the_curve_follows_the_recent_trials_and_skips_those_without_a_score():
    curve = learning_curve([ScoredTrial("left")] * 3 + trials(10, 30))
    assert [point.trial for point in curve] == list(range(4, 34))
    assert [curve[i].accuracy for i in (9, 19, 29)] == [1, 0.5, 0]
    assert curve[19].interval == pytest.approx((0.299, 0.701), abs=1e-3)


def test_a_new_model_is_taken_unless_it_is_clearly_worse_or_knows_less():
    assert reason_to_keep(trials(11, 12), 10, 12, knows_more=False) is None
    assert reason_to_keep([], 5, 12, knows_more=False) is None
    assert reason_to_keep(trials(3, 3), 0, 2, knows_more=False) is None  # p is exactly 0.1
    assert "clearly worse" in reason_to_keep(trials(11, 12), 6, 12, knows_more=False)
    assert "more trials" in reason_to_keep(trials(9, 12), 10, 12, knows_more=True)
    assert reason_to_keep(trials(6, 12), 11, 12, knows_more=True) is None
