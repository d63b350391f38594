"""Trials read from recordings, band-passed by the engine's own filter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibration.data import montage
from calibration.data.mains import choose_mains
from calibration.data.task import (
    Trial,
    describe_epochs,
    find_trials,
    is_continuous,
    make_task,
    mostly_received,
    segment_of,
    unmarked,
)
from calibration.data.trials import Band, TrialSource
from calibration.settings import Settings
from online_bci.decoding.bandpass import band_pass, design_band_pass
from online_bci.decoding.checks import brain
from online_bci.decoding.checks.quality import survey
from online_bci.decoding.engine import ringing_steps
from online_bci.errors import BciError, listing
from online_bci.model.parts import MAX_DELAY_SAMPLES, MAX_STEP_SAMPLES, Task
from online_bci.names import find_channels
from online_bci.recordings.recording import Recording

EEG_BAND_HZ = (8.0, 30.0)
ECOG_BAND_HZ = (60.0, 200.0)

_SETTLE_S = 1.0
_WINDOWS_PER_LENGTH = 4
_MAX_WINDOWS_PER_TRIAL = 9
_MAX_WINDOWS = 2500
_MIN_WINDOW_SAMPLES = 16
MAX_KEPT_BYTES = 250 << 20  # longer epochs are read and filtered again when needed
_MAX_HELD_BYTES = 128 << 20  # longer recordings stay in their files
# Single precision is twice as fast, and shrinkage hides its rounding.
_MAX_DOUBLE_BYTES = 16 << 20
_MIN_SHRINKAGE = 1e-4


class RecordedTrials(TrialSource):
    """The epochs after the cues of some recordings. Paradigms with other trials derive from it.

    ``notes`` says what was left out, and why; ``caveats`` why a score on them may be too high.
    If ``reference_free``, the channels' mean is taken off them, and a model must do so too.
    """

    def __init__(self, recordings: Sequence[Recording], settings: Settings) -> None:
        super().__init__()
        self.recordings, self.notes = montage.at_one_rate(recordings)
        self.caveats: list[str] = []
        first = self.recordings[0]
        self.rate_hz = first.rate_hz
        if settings.shrinkage is None or settings.shrinkage >= _MIN_SHRINKAGE:
            self.max_double_bytes = _MAX_DOUBLE_BYTES
        self.task = make_task(self.recordings, settings)
        self.n_classes = len(self.task.classes)
        self.intracranial = montage.is_intracranial(first, settings)
        self.band_hz = _band(settings, self.rate_hz, self.intracranial)
        self.mains_hz = choose_mains(self.recordings, settings, self.band_hz, self.intracranial)
        self.step_samples, self.window_steps = _timing(
            settings.window or self._usual_window_s(settings), settings, self.task, self.rate_hz
        )
        self.window_samples = self.step_samples * self.window_steps
        n_ringing = ringing_steps(self.mains_hz, self.step_samples / self.rate_hz)
        # Until a continuous target's first decision.
        self.warm_samples = self.window_samples + n_ringing * self.step_samples
        # CSSP tries delays up to half a period of the lowest frequency.
        half_period = min(round(self.rate_hz / self.band_hz[0] / 2), MAX_DELAY_SAMPLES)
        self.lead_samples = settings.delay or settings.delays or half_period

        self.trials = self._cut(settings)
        if not self.trials:
            raise BciError(
                f"{listing(r.name for r in self.recordings)}: no trial lies whole inside a stretch "
                f"without a gap.{describe_epochs(self.recordings)} Shorten --epoch or --window, "
                "or record for longer."
            )
        self.trials, notes = unmarked(self.trials, self.recordings, self.task)
        self.notes += notes
        self.trials, notes = mostly_received(self.trials, self.recordings)
        self.notes += notes
        self._lay_out_windows()
        self._set_targets()
        self._choose_channels(settings)
        self.caveats += montage.unlike_live(self.recordings, self.band_hz)
        self.reference_free = self._drop_the_reference(settings)

    def _usual_window_s(self, settings: Settings) -> float:
        return min(1.0, self.task.epoch_s[1] - self.task.epoch_s[0])

    def _cut(self, settings: Settings) -> list[Trial]:
        trials, notes = find_trials(self.recordings, self.task)
        self.notes += notes
        return trials

    def _lay_out_windows(self) -> None:
        self.trial_samples = self.trials[0].stop - self.trials[0].start
        hop = self.window_samples / _WINDOWS_PER_LENGTH
        reach = self.trial_samples - self.window_samples
        most = min(_MAX_WINDOWS_PER_TRIAL, max(1, _MAX_WINDOWS // len(self.trials)))
        n_windows = min(most, 1 + round(reach / hop))
        self.window_starts = np.linspace(reach, 0, n_windows)[::-1].round().astype(int)
        self._epoch_samples = self.lead_samples + self.trial_samples

    def _set_targets(self) -> None:
        self.labels = np.array([trial.label for trial in self.trials])
        vectors = list(self.task.vectors.values()) or np.eye(self.n_classes)
        self.targets = np.array(vectors, dtype=float)[self.labels]
        self.window_targets = np.repeat(self.targets[:, None], len(self.window_starts), axis=1)

    def blocks_of_time(self, n_blocks: int) -> list[np.ndarray]:
        """The trials' indices in folds, for where there are no runs to leave out."""
        return np.array_split(np.arange(len(self.trials)), n_blocks)

    def describe_unfit(self) -> list[str]:
        """Notes on the trials that are scored, but not trained on."""
        unfit = self.survey.unfit_trials(self.everything().index, self.labels)
        notes = []
        for index, (fault, channel) in sorted(unfit.items()):
            trial = self.trials[index]
            notes.append(
                f"{self.recordings[trial.recording].name}: did not train on the trial at "
                f"{trial.start / self.rate_hz:.1f} s ({fault} on {self.channels[channel]})."
            )
        return notes

    def _choose_channels(self, settings: Settings) -> None:
        names, notes = montage.candidate_channels(self.recordings, settings, self.task)
        montage.alive_channels(names, {})
        self._columns = [
            np.array(find_channels(names, r.channels, r.name)) for r in self.recordings
        ]
        raw = (self.raw(trial, slice(None)) for trial in self.trials)
        timing = self.trial_samples, self.rate_hz, self.step_samples
        seen = survey(raw, *timing, sum(self.band_hz) / 2, self.mains_hz)
        # Where a file is one trial, its fault is the trial's and not the electrode's.
        run_of = np.array([0 if trial.is_piece else trial.recording for trial in self.trials])
        dead = montage.dead_channels(seen, run_of)
        alive, faults = montage.alive_channels(names, dead)
        self.notes += notes + faults
        self.channels = tuple(names[channel] for channel in alive)
        self.points = montage.locate(self.recordings[0], self.channels, settings)
        self.survey = seen.of_channels(alive)
        self._columns = [columns[alive] for columns in self._columns]
        for run in np.unique(run_of):
            trials = np.flatnonzero(run_of == run)
            # A rhythm may show in one class alone.
            parts = [trials, *(trials[self.labels[trials] == k] for k in np.unique(self.labels))]
            if all(reasons := [self.survey.why_no_brain(part) for part in parts if len(part)]):
                files = {self.recordings[self.trials[trial].recording].name for trial in trials}
                others = ", or leave it out" if len(trials) < len(run_of) else ""
                reason = brain.or_muscle(reasons[0], self._slices(trials))
                raise BciError(
                    f"The signal of {listing(sorted(files))} has {reason} "
                    f"Then record again{others}."
                )

    def _drop_the_reference(self, settings: Settings) -> bool:
        """Take the channels' mean off re-referenced runs, if the model can then do so live too."""
        if not (changed := dict.fromkeys(r.name for r in self.recordings if r.rereferenced)):
            return False
        names = listing(changed)
        if why := montage.why_bound_to_reference(self.recordings[0], self.channels, settings):
            self.caveats.append(
                f"The signal of {names} was re-referenced, so the score holds only for one that is "
                f"referenced in the same way. The model cannot be made blind to that, as {why}. "
                "For live use, calibrate on the runs as they were recorded."
            )
            return False
        self.notes.append(
            f"The signal of {names} was re-referenced. To work on the live signal too, the model "
            f"takes the mean of its {len(self.channels)} electrodes off each, and needs them all."
        )
        self.recordings = list(map(montage.less_their_mean, self.recordings, self._columns))
        return True

    def _slices(self, trials: np.ndarray) -> np.ndarray:
        whole = self.survey.whole(trials)
        raw = (self.raw(self.trials[trial], slice(None))[-self.trial_samples :] for trial in whole)
        return np.concatenate([brain.slices_of(epoch, self.rate_hz) for epoch in raw])

    def raw(self, trial: Trial, channels: list[int] | slice) -> np.ndarray:
        """An epoch, after as much of the signal before it as the filter needs to settle."""
        recording = self.recordings[trial.recording]
        start = trial.stop - self._epoch_samples - round(_SETTLE_S * self.rate_hz)
        samples = recording.read(max(start, segment_of(recording, trial.start)[0]), trial.stop)
        columns = self._columns[trial.recording][channels]
        whole = np.array_equal(columns, np.arange(samples.shape[1]))
        return samples if whole else samples.take(columns, axis=1)

    def sos(self, band_hz: Band) -> np.ndarray:
        """The sections of a band's filter."""
        return design_band_pass(band_hz, self.rate_hz, self.mains_hz)

    def filtered(self, trial: int, band_hz: Band, channels: tuple[int, ...]) -> np.ndarray:
        raw = self.raw(self.trials[trial], list(channels))
        with np.errstate(invalid="ignore"):  # a damaged trial is filtered too, but never used
            epoch = band_pass(self.sos(band_hz), raw)[-self._epoch_samples :]
        if len(epoch) < self._epoch_samples:
            epoch = np.pad(epoch, [(self._epoch_samples - len(epoch), 0), (0, 0)])
        return epoch

    def epochs(self, band_hz: Band, channels: tuple[int, ...]) -> Sequence[np.ndarray]:
        epochs = _Epochs(self, band_hz, channels)
        n_bytes = 4 * len(self.trials) * self._epoch_samples * len(channels)
        if n_bytes > MAX_KEPT_BYTES:
            return epochs
        return self.cached(
            ("epochs", band_hz, channels), n_bytes, lambda: [x.astype(np.float32) for x in epochs]
        )

    def overlapping(self, index: np.ndarray) -> np.ndarray:
        return self._within(index, self._epoch_samples - self.lead_samples)

    def _within(self, index: np.ndarray, length: int) -> np.ndarray:
        recording, stop = np.array([(t.recording, t.stop) for t in self.trials]).T
        near = abs(stop[:, None] - stop[index]) < length
        return np.flatnonzero((near & (recording[:, None] == recording[index])).any(axis=1))


@dataclass(frozen=True)
class _Epochs(Sequence[np.ndarray]):
    source: RecordedTrials
    band_hz: Band
    channels: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.source.trials)

    def __getitem__(self, trial: Any) -> Any:
        return self.source.filtered(trial, self.band_hz, self.channels)


def in_memory(recordings: Sequence[Recording]) -> list[Recording]:
    """The same recordings, read once if they are small: a calibration goes over them many times."""
    if sum(4 * run.n_samples * len(run.channels) for run in recordings) > _MAX_HELD_BYTES:
        return list(recordings)
    return [_held(run) for run in recordings]


@np.errstate(invalid="ignore", over="ignore")
def _held(run: Recording) -> Recording:
    # Single precision is enough once the amplifier's offset is set aside.
    level = np.nan_to_num(np.median(run.read(0, 15), axis=0), posinf=0, neginf=0)
    samples, end = np.empty((run.n_samples, len(run.channels)), np.float32), 0
    for chunk in run.chunks(0, run.n_samples):
        np.subtract(chunk, level, out=samples[end : end + len(chunk)], casting="same_kind")
        end += len(chunk)

    def read(start: int, stop: int) -> np.ndarray:
        chunk = samples[max(start, 0) : max(stop, 0)].astype(np.float64)
        chunk += level
        return chunk

    return replace(run, read=read)


def _band(settings: Settings, rate_hz: float, intracranial: bool) -> Band:
    """The band that was asked for or, failing that, the usual one for the kind of signal."""
    band_hz = settings.band
    if not isinstance(band_hz, tuple):
        top_hz = min(ECOG_BAND_HZ[1], 0.4 * rate_hz)
        high_gamma = intracranial and top_hz >= 1.5 * ECOG_BAND_HZ[0]
        band_hz = (ECOG_BAND_HZ[0], top_hz) if high_gamma else EEG_BAND_HZ
    if band_hz[1] >= rate_hz / 2:
        raise BciError(
            f"The band {band_hz[0]:g}-{band_hz[1]:g} Hz reaches the Nyquist frequency, "
            f"{rate_hz / 2:g} Hz for a recording at {rate_hz:g} Hz. Give a --band below it."
        )
    return float(band_hz[0]), float(band_hz[1])


def _timing(window_s: float, settings: Settings, task: Task, rate_hz: float) -> tuple[int, int]:
    """The step in samples and the window in steps."""
    epoch_s = np.inf if is_continuous(task) else task.epoch_s[1] - task.epoch_s[0]
    if window_s > epoch_s + 1e-9:
        raise BciError(
            f"The window of {window_s:g} s is longer than the epoch of {epoch_s:g} s. "
            "Shorten --window or lengthen --epoch."
        )
    step = max(1, round(settings.step * rate_hz))
    if settings.step > window_s + 1e-9 or step > MAX_STEP_SAMPLES:
        raise BciError(
            f"The step of {settings.step:g} s is longer than the window of {window_s:g} s, or than "
            f"{MAX_STEP_SAMPLES} samples. Shorten --step."
        )
    n_steps = round(window_s * rate_hz / step)
    if n_steps * step > np.round(epoch_s * rate_hz):
        n_steps -= 1
    if n_steps * step < _MIN_WINDOW_SAMPLES:
        raise BciError(
            f"The window of {window_s:g} s has under {_MIN_WINDOW_SAMPLES} samples at "
            f"{rate_hz:g} Hz. Lengthen --window."
        )
    return step, n_steps
