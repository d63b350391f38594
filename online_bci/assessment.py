"""What a score says about a person: control, no control, or too few trials to know."""

import math
from typing import Literal, NamedTuple

Verdict = Literal["control", "weak", "undecided", "chance", "no signal", "confounded"]

USEFUL_SHARE = 0.4  # of the way from chance to perfect: 70% for two classes, or r = 0.4
MIN_MOVEMENTS = 4  # of a continuous target; fewer prove nothing
_ENOUGH_MOVEMENTS = 10
Z_95 = 1.959963984540054  # two-sided 95%
_POWER = (Z_95 + 0.84) / Z_95  # an effect of this many half-intervals is seen four times in five


class Assessment(NamedTuple):
    verdict: Verdict
    advice: str
    trials_needed: int | None = None  # beyond those at hand, if the verdict is ``undecided``


class Movement(NamedTuple):
    """What a continuous target has in the place of trials."""

    duration_s: float
    n_movements: int  # how often it rose and fell
    drifting: bool  # most of its correlation with the output is slow drift


def useful_level(n_classes: int) -> float:
    """The accuracy or, with no classes, the correlation at which control begins."""
    guessing = 1 / n_classes if n_classes else 0.0
    return guessing + USEFUL_SHARE * (1 - guessing)


def assess(
    value: float,
    interval: tuple[float, float],
    chance: float,
    n_trials: int,
    *,
    n_lost: int = 0,
    n_classes: int = 2,
    confounded: bool = False,
    r2: float = 1.0,
    movement: Movement | None = None,
) -> Assessment:
    """Judge an accuracy or, with no classes, a correlation, given its 95% interval.

    Only an interval that lies wholly below the useful level shows that decoding does not work.
    ``n_lost`` counts the trials that had no valid window. ``confounded`` says that a class
    stems from one stretch of time that holds no other. With ``movement``, the trials are tiles of
    a continuous target.
    """
    low, high = interval
    useful = useful_level(n_classes)
    level = f"{useful:.0%}" if n_classes else f"a correlation of {useful:.1f}"
    if 2 * n_lost > n_trials:
        most = "Most of the time there was" if movement else "Most trials had"
        return Assessment("no signal", f"{most} no usable signal. Check the electrodes.")
    if confounded:
        return Assessment(
            "confounded",
            "Class and time are confounded: a class has a file or a part of each run to itself, "
            "so drift can pass for skill. Mix the cues, or record several files of each in turns.",
        )
    if movement and movement.drifting and value >= useful:
        return Assessment(
            "confounded",
            "Most of the correlation is slow drift that target and output share, which is no "
            "skill. Check the sensor for drift, and move every few seconds.",
        )
    if low > chance and value >= useful and r2 <= 0:
        return Assessment(
            "weak",
            f"Better than chance, but the offset or the scale is wrong: R² is {r2:.2f}, so a "
            "constant would be nearer. Check the gain and the target's unit, or calibrate again.",
        )
    if low > chance and value >= useful:
        return Assessment("control", f"Better than chance, and past {level}, where control begins.")
    if low > chance:
        advice = f"Better than chance, but short of {level}, where control begins."
        more = "A longer recording" if movement else "More trials"
        return Assessment("weak", f"{advice} {more} or practice may help.")
    if round(high, 2) < round(useful, 2):  # as they are printed
        advice = f"No better than chance, and shown to fall short of {level}, where control begins."
        answers = "the target" if movement else "cues"
        return Assessment(
            "chance", f"{advice} Check the electrodes and {answers}, or try another task."
        )
    effect = max(value - chance, useful - value, 0.05)
    growth = (_POWER * (high - low) / 2 / effect) ** 2 - 1
    if movement:
        return _ask_for_movement(movement, growth, n_trials)
    n_more = 5 * max(1, math.ceil(n_trials * growth / 5))
    advice = f"Too few trials to know whether this works. About {n_more} more would settle it."
    return Assessment("undecided", advice, n_more)


def _ask_for_movement(movement: Movement, growth: float, n_tiles: int) -> Assessment:
    """``growth`` is how many times as much again the interval calls for."""
    duration_s, n, _ = movement
    seen = f"{n or 'no'} whole movement{'s' * (n > 1)} in {spoken_duration(duration_s)}"
    advice = f"Too little movement to know whether this works: {seen}."
    if n < MIN_MOVEMENTS:  # the interval then says nothing of how much it takes
        growth = _ENOUGH_MOVEMENTS / max(n, 1) - 1
        advice += f" Record {_ENOUGH_MOVEMENTS} movements or more."
    else:
        more_s = 30 * max(1, math.ceil(duration_s * growth / 30))
        growth = more_s / duration_s
        advice += f" About {spoken_duration(more_s)} more would settle it."
    return Assessment("undecided", advice, math.ceil(n_tiles * growth))


def spoken_duration(seconds: float) -> str:
    """Such as "19 s", "2.5 minutes" or "58 minutes"."""
    if seconds < 100:
        return f"{round(seconds, 1 if seconds < 10 else None):g} s"
    return f"{round(seconds / 60, 1 if seconds < 600 else None):g} minutes"


def wilson_interval(share: float, n: float) -> tuple[float, float]:
    """The 95% interval of a share of ``n`` trials."""
    middle = (share + Z_95**2 / (2 * n)) / (1 + Z_95**2 / n)
    half = Z_95 * math.sqrt(share * (1 - share) / n + Z_95**2 / (4 * n * n)) / (1 + Z_95**2 / n)
    return float(max(0.0, middle - half)), float(min(1.0, middle + half))


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Wolpaw's information transfer rate (ITR). At or below chance it is zero."""
    if accuracy <= 1 / n_classes:
        return 0.0
    bits = math.log2(n_classes) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return bits
