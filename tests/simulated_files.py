"""Simulated recordings saved as a lab would have them."""

import edfio
import mne


def save_fif(recording, path):
    info = mne.create_info(recording.channels, recording.rate_hz, recording.kinds[0])
    raw = mne.io.RawArray(recording.read(0, recording.n_samples).T * 1e-6, info, verbose=False)
    onsets = [event.sample / recording.rate_hz for event in recording.events]
    raw.set_annotations(mne.Annotations(onsets, 0, [event.label for event in recording.events]))
    raw.save(path, verbose="error")
    return path


def save_edf(recording, path, labels):
    """``labels`` renames the cues."""
    rate_hz = recording.rate_hz
    signals = [
        edfio.EdfSignal(samples, rate_hz, label=name, physical_dimension="uV")
        for name, samples in zip(
            recording.channels, recording.read(0, recording.n_samples).T, strict=True
        )
    ]
    cues = [
        edfio.EdfAnnotation(e.sample / rate_hz, None, labels[e.label]) for e in recording.events
    ]
    edfio.Edf(signals, annotations=cues).write(path)
    return path
