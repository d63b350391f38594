"""Draw docs/rhythms.png, the figure of "How it works", from PhysioNet's runs 4, 8 and 12."""

import argparse
from itertools import groupby
from pathlib import Path

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

FIGURE = Path(__file__).parents[2] / "docs/rhythms.png"
NEIGHBOURS = {"C3": ["F3", "T7", "Cz", "P3"], "C4": ["F4", "T8", "Cz", "P4"]}
HERTZ = np.arange(81)
BAND = (HERTZ >= 8) & (HERTZ <= 30)
BLUE, ORANGE, GREY = "#1f6fb2", "#d9730d", "#999999"


def read_person(files: list[Path]) -> tuple[np.ndarray, np.ndarray, mne.Info]:
    """Epochs (trials, channels, samples) in µV, whether each is of the right hand, and the cap."""
    epochs, right = [], []
    for file in files:
        raw = mne.io.read_raw_edf(file, preload=True, verbose="error")
        mne.datasets.eegbci.standardize(raw)
        signal = raw.get_data(units="uV")
        for cue in raw.annotations:
            start = round((cue["onset"] + 0.5) * 160)
            if cue["description"] != "T0" and start + 480 <= signal.shape[1]:
                epochs.append(signal[:, start : start + 480])
                right.append(cue["description"] == "T2")
    raw.set_montage("standard_1005", verbose="error")
    return np.array(epochs), np.array(right), raw.info


def decibels(epochs: np.ndarray) -> np.ndarray:
    return 10 * np.log10(welch(epochs, 160, nperseg=160)[1])


def separation(pair: np.ndarray, right: np.ndarray) -> float:
    """Cohen's d between the hands, of the band's power at C4 less that at C3."""
    c3, c4 = decibels(pair)[..., BAND].mean(-1).T
    a, b = (c4 - c3)[right], (c4 - c3)[~right]
    return (a.mean() - b.mean()) / np.sqrt((a.var(ddof=1) + b.var(ddof=1)) / 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds S001R04.edf and so on")
    files = sorted(parser.parse_args().folder.glob("S???R??.edf"))
    files = [file for file in files if file.stem[-2:] in ("04", "08", "12")]
    if not files:
        parser.error("the folder has no file such as S001R04.edf")
    maps, spectra, plain, filtered = [], [], [], []
    for _, runs in groupby(files, lambda file: file.name[:4]):
        epochs, right, info = read_person(list(runs))
        at = dict(zip(info.ch_names, epochs.swapaxes(0, 1), strict=True))
        laplacian = np.stack(
            [at[name] - np.mean([at[n] for n in ring], 0) for name, ring in NEIGHBOURS.items()], 1
        )
        power = decibels(epochs - epochs.mean(1, keepdims=True))[..., BAND].mean(-1)
        maps.append(power[right].mean(0) - power[~right].mean(0))
        spectrum = decibels(laplacian)
        spectra.append(spectrum[right].mean(0) - spectrum[~right].mean(0))
        plain.append(separation(np.stack([at["C3"], at["C4"]], 1), right))
        filtered.append(separation(laplacian, right))

    figure = Figure(figsize=(11, 3.5), layout="constrained")
    scalp, bands, people = figure.subplots(1, 3, width_ratios=[1, 1.15, 1.3])
    names = [name if name in NEIGHBOURS else "" for name in info.ch_names]
    image, _ = mne.viz.plot_topomap(
        np.mean(maps, 0), info, axes=scalp, names=names, contours=0, show=False
    )
    for label in scalp.texts:
        label.set(fontsize=10, color="white", fontweight="bold")
    figure.colorbar(image, ax=scalp, shrink=0.7, label="8-30 Hz power (dB)")
    scalp.set_title("A. Where: right hand less left hand", loc="left")
    bands.axvspan(8, 30, color="#f0f0f0")
    bands.axhline(0, color=GREY, linewidth=0.8)
    for change, name, colour in zip(np.mean(spectra, 0), NEIGHBOURS, (BLUE, ORANGE), strict=True):
        bands.plot(HERTZ[4:41], change[4:41], color=colour, label=name)
    bands.set(xlabel="Frequency (Hz)", ylabel="Right hand less left hand (dB)")
    bands.set_title("B. Which frequencies", loc="left")
    rank = np.arange(1, len(plain) + 1)
    people.axhline(0, color=GREY, linewidth=0.8)
    people.plot(rank, sorted(filtered), "o", color=BLUE, markersize=4, label="Laplacian filters")
    people.plot(rank, sorted(plain), "o", color=GREY, markersize=4, label="C3 and C4 as recorded")
    people.set(
        xlabel=f"The {len(plain)} people, in rising order",
        ylabel="Separation of the hands (Cohen's d)",
    )
    people.set_title("C. How well, in whom", loc="left")
    for axes in (bands, people):
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(FIGURE, dpi=110)
    print(f"Median d: {np.median(plain):.2f} as recorded, {np.median(filtered):.2f} filtered")


if __name__ == "__main__":
    main()
