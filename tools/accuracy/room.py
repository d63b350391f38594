"""A real room: what stays usable, what fires a command, and how soon decoding comes back.

The recordings are real, and so are the jaw and the other people. The other faults are simulated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from calibration import calibrate, starter
from calibration.fitting import unvalidated
from calibration.scoring.outcomes import coarse
from calibration.settings import Settings
from online_bci import Decoder, Model, Recording, decode_recording
from online_bci.decoding.bandpass import band_pass, design_band_pass
from online_bci.decoding.decision import Decision
from online_bci.names import find_channels
from online_bci.recordings.open import open_quietly
from online_bci.recordings.recording import from_array
from tools.accuracy import faults
from tools.accuracy.data_sets import (
    CLASSES,
    GRASP_CUE,
    GRAZ,
    LAB_CHANNELS,
    data_folder,
    find_runs,
    grasp_people,
    lab_runs,
    load,
    people_folder,
)
from tools.accuracy.fair_accuracy import STEP_S
from tools.accuracy.losses import gripping
from tools.tables import choose_table, print_table

LEAD_S, FAULT_S, AFTER_S = 30, 20, 30
GRACE_S = 1.5
BACK_S = 2.0  # of usable decisions in a row

PASSING = {
    "White noise, 10 µV": faults.white(10),
    "White noise that all share, 20 µV": faults.white(20, shared=True),
    "1/f noise of the brain's size": faults.drifting,
    "Hum at 60 Hz, and 2 µV of noise": faults.hum(60, 2),
    "Chewing, 15 µV": faults.muscle(15),
    "Chewing, 40 µV": faults.muscle(40),
    "A steady clench, 25 µV": faults.muscle(25, chewing=False),
}


@dataclass(frozen=True)
class Case:
    """A model, and recordings of the same person that it has not seen."""

    model: Model
    runs: list[Recording]

    def samples(self, run: Recording, seconds: float) -> np.ndarray:
        columns = find_channels(self.model.channels, run.channels, run.name)
        return run.read(0, round(seconds * run.rate_hz))[:, columns]


def fitted(kind: str, paths: tuple[Path, ...]) -> Model:
    """From the first of a person's files. None of these models is scored for accuracy."""
    if kind == "grasp":
        return calibrate(list(map(load, paths)), config="eeg-grasp").model
    if kind == "starter":
        return starter(load(paths[0]))
    if kind == "graz":
        runs = [open_quietly(path, GRAZ) for path in paths]
        return unvalidated(runs, Settings(classes={"1": "left", "2": "right"}))[0]
    if kind == "lab":
        classes = {"2": "left", "3": "right"}
        return unvalidated(lab_runs()[:1], Settings(classes=classes, channels=LAB_CHANNELS))[0]
    settings = {"three": {"channels": ("C3", "Cz", "C4")}, "sparse": {"method": "sparse-csp"}}
    chosen = Settings(classes=CLASSES, **settings.get(kind, {}))  # type: ignore[arg-type]
    return unvalidated(list(map(load, paths)), chosen)[0]


def cases(kind: str, folder: Path | None = None) -> Iterator[Case]:
    data = data_folder()
    if kind == "grasp":
        for *paths, last in grasp_people().values():
            yield Case(fitted(kind, tuple(paths)), [load(path) for path in (last, *paths)])
    elif kind == "starter":
        for path in sorted(data.glob("long-rest/*-eyes-open.edf")):
            closed = path.with_name(path.name.replace("open", "closed"))
            yield Case(fitted(kind, (path,)), [load(path), load(closed)])
    elif kind == "graz":
        for first in sorted(data.glob("graz-2b/B??01T.mat")):
            later = sorted(first.parent.glob(f"{first.name[:3]}*.mat"))[1:]
            yield Case(fitted(kind, (first,)), [open_quietly(path, GRAZ) for path in later])
    elif kind == "lab":
        yield Case(fitted(kind, ()), lab_runs()[1:])
    elif kind == "ecog":
        model, unseen = gripping()
        yield Case(model, [open_quietly(data / "ecog/macaque.npz"), unseen])
    else:
        for first_run, *others in find_runs(folder or data / "physionet").values():
            yield Case(fitted(kind, (first_run,)), list(map(load, others)))


def usable(decisions: list[Decision]) -> np.ndarray:
    return np.array([decision.state != "invalid" for decision in decisions])


def usable_share(case: Case) -> float:
    """Of the windows that lie in one stretch of signal."""
    model = coarse(case.model, STEP_S)
    decisions = (decision for run in case.runs for decision in decode_recording(model, run))
    return usable([decision for decision in decisions if decision.reason != "gap"]).mean()


def sound() -> None:
    """Recordings with no fault added."""
    groups = {
        "PhysioNet, `auto` on 28 electrodes": "auto",
        "PhysioNet, on C3, Cz and C4": "three",
        "PhysioNet, `sparse-csp`": "sparse",
        "`grasp-vs-rest`, self-paced": "grasp",
        "`labrecorder`, over two days": "lab",
        "`long-rest`, open and closed eyes": "starter",
        "`graz-2b`, band-passed, over five days": "graz",
        "The macaque's ECoG, 60-200 Hz": "ecog",
    }
    rows = []
    for name, kind in groups.items():
        shares = [100 * usable_share(case) for case in cases(kind, people_folder())]
        rows.append([name, len(shares), f"{np.mean(shares):.1f}", f"{min(shares):.1f}"])
    print_table(["Recordings", "People", "Usable (%)", "The worst person"], rows)


def played(model: Model, parts: list[np.ndarray], rate_hz: float) -> list[list[Decision]]:
    """Each part's decisions. They are joined with no step in the signal to give the join away."""
    decoder, level, found = Decoder(coarse(model, STEP_S), rate_hz=rate_hz), parts[0][0], []
    for part in parts:
        part = part - part[0] + level
        found.append(decoder.push(part))
        level = part[-1]
    return found


def seconds_to_come_back(decisions: list[Decision], step_s: float) -> float:
    """Until the end of the last spell of `changed`, if any, and the next usable stretch."""
    good, n = usable(decisions), round(BACK_S / step_s)
    changed = [i for i, one in enumerate(decisions) if (one.reason or "").startswith("changed")]
    early = [i for i in changed if i * step_s < 6]
    since = (i for i in range(max(early, default=0), len(good) - n) if good[i : i + n].all())
    return next(since, np.inf) * step_s


def n_commands(decisions: list[Decision], before: Decision) -> int:
    on = np.array([one.label == "grasp" for one in (before, *decisions)])
    return int((on[1:] & ~on[:-1]).sum())


def at_rest(case: Case, run: Recording, seconds: float) -> np.ndarray:
    """For a grasp model, the run less its attempts. Each cut is bridged, to leave no step."""
    if not case.model.shaping.self_paced:
        return case.samples(run, seconds)
    samples = case.samples(run, run.duration_s)
    keep = np.ones(len(samples), dtype=bool)
    for event in run.events:
        if event.label == GRASP_CUE:
            keep[event.sample : event.sample + round(6 * run.rate_hz)] = False
    changes = np.diff(samples, axis=0)[keep[1:]]
    return np.cumsum(changes, axis=0)[: round(seconds * run.rate_hz)]


def situations(case: Case, other: Case, seed: int) -> dict[str, tuple[float, int, float]]:
    """By name: the share usable while it lasts, the commands, and the seconds to come back."""
    rng, model, run = np.random.default_rng(seed), case.model, case.runs[seed % len(case.runs)]
    rate_hz, step_s = run.rate_hz, coarse(model, STEP_S).step_s
    edges = np.round(np.cumsum([LEAD_S, FAULT_S]) * rate_hz).astype(int)
    lead, middle, after = np.split(at_rest(case, run, LEAD_S + FAULT_S + AFTER_S), edges)
    found = {}
    for name, fault in {"Nothing": faults.gain(1), **PASSING}.items():
        first, during, last = played(model, [lead, fault(middle, rate_hz, rng), after], rate_hz)
        share = usable(during[round(GRACE_S / step_s) :]).mean()
        found[name] = share, n_commands(during, first[-1]), seconds_to_come_back(last, step_s)
    stranger = at_rest(replace(other, model=model), other.runs[0], AFTER_S)
    lasting = {
        "Three times the gain": [lead, 3 * after],
        "Another person, after the cap was off": [
            lead,
            faults.hum(50, 2)(middle, rate_hz, rng),
            stranger,
        ],
        "Another person, at once": [lead, stranger],
    }
    for name, parts in lasting.items():
        *_, before, last = played(model, parts, rate_hz)
        n = round(FAULT_S / step_s)
        found[name] = np.nan, n_commands(last[:n], before[-1]), seconds_to_come_back(last, step_s)
    return found


def clenches(run: Recording) -> np.ndarray:
    """For each sample, whether the last quarter second has 30 times rest's power at 70-110 Hz."""
    muscle = band_pass(design_band_pass((70.0, 110.0), run.rate_hz), run.read(0, run.n_samples))
    power = np.convolve(np.mean(muscle**2, axis=1), np.ones(round(run.rate_hz / 4)))
    return power[: run.n_samples] > 30 * np.quantile(power, 0.25)


def usable_in_a_clench() -> float:
    """Each run by a starter model from the rest at the start of the other."""
    runs, during = [load(path) for path in sorted(data_folder().glob("jaw/*.edf"))], []
    for heard, run in zip(runs[::-1], runs, strict=True):
        rest = from_array(heard.read(0, heard.events[1].sample), run.rate_hz, run.channels)
        clenched = clenches(run)
        during += [d for d in decode_recording(starter(rest), run) if clenched[d.sample - 1]]
    return usable(during).mean()


def main() -> None:
    found: dict[str, list[dict[str, tuple[float, int, float]]]] = {}
    for kind in ("auto", "three", "sparse", "grasp"):
        people = list(cases(kind))
        found[kind] = Parallel(-1)(
            delayed(situations)(case, people[(i + 1 + seed % 2) % len(people)], seed)
            for i, case in enumerate(people)
            for seed in (range(4) if kind == "grasp" else [i])
        )
    rows = []
    for name in found["auto"][0]:
        tries = {kind: np.array([one[name] for one in found[kind]]) for kind in found}
        shares = (f"{100 * one[:, 0].mean():.1f}".replace("nan", "") for one in tries.values())
        back_s = np.concatenate([one[:, 2] for one in tries.values()])
        n_grasps = round(tries["grasp"][:, 1].sum())
        rows.append([name, *shares, n_grasps, f"{np.median(back_s):.1f}, {back_s.max():.1f}"])
    jaw = ["A clenched jaw (real, 4 electrodes)", f"{100 * usable_in_a_clench():.1f}", *[""] * 5]
    head = ["Situation", "Usable (%): `auto`", "3 electrodes", "`sparse-csp`", "Self-paced"]
    head += [f"Grasps, in {len(found['grasp'])} tries", "Back after (s): median, longest"]
    print_table(head, [*rows, jaw])


if __name__ == "__main__":
    choose_table(__doc__, main, sound)
