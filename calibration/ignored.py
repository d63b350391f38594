"""Settings that were given, but change nothing for this task and signal. Each gets a note."""

from calibration.data.mains import takes_in_mains
from calibration.data.recorded import RecordedTrials
from calibration.methods import METHODS
from calibration.methods.filters import Fit
from calibration.methods.learner import Learner
from calibration.settings import MethodOptions, Settings

# For each (setting, reason), whether it holds.
Reasons = dict[tuple[str, str], object]


def ignored_settings(
    given: Settings, source: RecordedTrials, learner: Learner, fit: Fit
) -> list[str]:
    reasons = _of_decisions(given, source.n_classes) | _of_method(given, learner, fit)
    reasons |= _of_electrodes(given, source, learner)
    reasons["labels", "a continuous target needs no cues"] = given.target and given.recording.labels
    reached = takes_in_mains(source.band_hz, source.intracranial, source.rate_hz)
    reasons["mains", "the band lies below the mains"] = given.mains == "none" and not reached
    reasons["mains", f"a signal at {source.rate_hz:g} Hz cannot hold them"] = (
        given.mains in (50, 60) and not source.mains_hz
    )
    notes = _worded(reasons)
    if given.grid and not METHODS[learner.method].positions:
        notes.append(
            "--grid has no effect but to mark the signal as ECoG and to lay out the maps, since "
            f"{learner.method} uses no positions."
        )
    n_rows = fit.filters[0].view.n_rows
    if "filters" in METHODS[learner.method].options and (given.filters or 0) > max(1, n_rows // 2):
        notes.append(
            f"--filters has no effect beyond {max(1, n_rows // 2)}, since the filters of two "
            f"classes must share {n_rows} channels. That many are used, not {given.filters}."
        )
    return notes


def ignored_by_starter(given: Settings, source: RecordedTrials, learner: Learner) -> list[str]:
    fixed = "a starter model has the population's"
    reasons = _of_decisions(given, source.n_classes) | _of_electrodes(given, source, learner)
    reasons["band", f"{fixed} bands"] = given.band and given.band != source.band_hz
    reasons["method", f"{fixed} weights"] = given.method not in ("auto", learner.method)
    reasons |= {(o, f"{fixed} weights"): _is_set(given, o) for o in MethodOptions.__struct_fields__}
    return _worded(reasons)


def _is_set(given: Settings, option: str) -> bool:
    return getattr(given, option) is not None


def _worded(reasons: Reasons) -> list[str]:
    first = {name: why for (name, why), ignored in reversed(reasons.items()) if ignored}
    return [
        f"--{name.replace('_', '-')} has no effect, since {why}."
        for name, why in reversed(first.items())
    ]


def _of_decisions(given: Settings, n_classes: int) -> Reasons:
    shaping, values = given.decisions, "this model gives values, which have no label"
    paced = "a self-paced model goes by --false-per-minute"
    return {
        ("threshold", values): shaping.threshold and not n_classes,
        ("dwell", values): shaping.dwell and not n_classes,
        ("threshold", paced): shaping.threshold and given.rest,
        ("dwell", paced): shaping.dwell and given.rest,
        ("threshold", f"the likeliest of {n_classes} classes always reaches it"): (
            0 < shaping.threshold * n_classes <= 1
        ),
        ("dwell", "it is under half a step"): 0 < shaping.dwell < given.step / 2,
    }


def _of_method(given: Settings, learner: Learner, fit: Fit) -> Reasons:
    """Only ``auto`` accepts options that it may not use. Other methods refuse them."""
    unused = set(MethodOptions.__struct_fields__) - METHODS[learner.method].options.keys()
    sparse = "sparse-spoc" if given.regression else "sparse-csp"
    chose = f"auto chose {learner.method}, which has no sparse filters; try --method {sparse}"
    view = fit.filters[0].view
    dense = given.cardinality == len(view.channels)
    return {
        **{(option, chose): _is_set(given, option) for option in sorted(unused)},
        ("deflation", "there is only one filter"): given.deflation
        and (given.filters == 1 or view.n_rows < 4),
        ("search", "each filter has all the channels"): given.search and dense,
        ("scale_weights", "each filter has all the channels"): given.scale_weights and dense,
    }


def _of_electrodes(given: Settings, source: RecordedTrials, learner: Learner) -> Reasons:
    name, limit, most = learner.method, given.max_channels or 0, learner.most_channels
    placeless = not METHODS[name].positions
    return {
        ("max_channels", f"only {len(source.channels)} are usable"): limit >= len(source.channels),
        ("max_channels", f"{name} takes {most} at most"): most and limit >= most,
        ("electrodes", f"{name} uses no positions; only the report's maps do"): (
            given.electrodes and placeless
        ),
    }
