"""From a fitted scikit-learn pipeline to a model that runs live."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from calibration.compile import by_channel, to_branch
from calibration.estimators import Head
from calibration.estimators.base import SpatialFilterEstimator
from calibration.limits import gross_limits, usual_ceiling
from online_bci import __version__
from online_bci.errors import BciError
from online_bci.model.parts import Model, Readout, Task
from online_bci.names import clean_label
from online_bci.recordings.units import stated_scale


def to_model(
    pipeline: Any,
    *,
    band: tuple[float, float],
    rate: float,
    channels: Sequence[str],
    unit: str | None = None,
    step: float = 0.05,
    outputs: Sequence[str] | None = None,
) -> Model:
    """A model that decodes each window as the pipeline would decode that trial.

    The model band-passes with a causal fourth-order Butterworth filter, so train on trials that
    were filtered alike. It does not adapt, and since the pipeline saw no raw signal, it notices
    only gross electrode faults. ``calibrate`` gives both.

    Parameters
    ----------
    pipeline : sklearn.pipeline.Pipeline
        Fitted: one of these spatial filters, any linear steps such as a scaler, and a linear
        classifier or regressor, or ``Head``.
    band : (float, float)
        In hertz, as the trials were filtered.
    rate : float
        In hertz.
    channels : sequence of str
    unit : "V", "mV" or "uV", optional
        Of the trials. By default volts or microvolts, whichever their size shows.
    step : float
        Seconds between decisions. The window is the trials' length, rounded to whole steps.
    outputs : sequence of str, optional
        Names for a regressor's outputs.

    Returns
    -------
    Model

    Examples
    --------
    >>> pipeline = make_pipeline(CSP(2), LogisticRegression()).fit(X, y)
    >>> to_model(pipeline, band=(8, 30), rate=100, channels=channels).classes
    ('0', '1')
    """
    first = pipeline[0] if hasattr(pipeline, "steps") and len(pipeline) > 1 else None
    if not isinstance(first, SpatialFilterEstimator) or not hasattr(first, "filters_"):
        raise BciError(
            f"{pipeline!r} is no fitted pipeline from a spatial filter to a classifier or "
            "regressor. Fit one like make_pipeline(calibration.CSP(), LogisticRegression())."
        )
    if len(channels) != first.n_features_in_:
        raise BciError(
            f"channels has {len(channels)} names, but the pipeline was fitted on "
            f"{first.n_features_in_}. Name each, in order."
        )
    if not 0 < band[0] < band[1] < rate / 2 or not step > 0:
        raise BciError(
            f"band {band} must lie below half the rate, {rate}, and step {step} above 0."
        )
    microvolts = stated_scale(unit or ("V" if first._scale < 0.01 else "uV"))
    if microvolts is None:
        raise BciError(f"unit is {unit!r}. Use V, mV or uV.")

    filters = first._fitted
    filters = replace(filters, view=replace(filters.view, band_hz=(float(band[0]), float(band[1]))))
    weights = by_channel(filters, len(channels)) / (first._scale * microvolts)
    used = np.flatnonzero(weights.any(axis=(0, 2)))
    covariance = first._covariance[np.ix_(used, used)] * microvolts**2
    ceiling = usual_ceiling(filters, first._powers)
    head, classes = _readout(pipeline[1:], filters.n_features)
    names = tuple(outputs or (f"y{i + 1}" for i in range(len(head.bias))))
    if outputs and (classes or len(names) != len(head.bias)):
        raise BciError(
            f"outputs is {outputs}. Give a name for each output of a regressor, or none."
        )
    n_step = int(np.clip(round(step * rate), 1, first._window_samples))
    return Model(
        rate_hz=float(rate),
        channels=tuple(str(channels[channel]) for channel in used.tolist()),
        step_samples=n_step,
        window_steps=round(first._window_samples / n_step),
        task=Task(classes=classes, cues={c: c for c in classes})
        if classes
        else Task(outputs=names),
        branches=(to_branch(filters, weights[:, used], float(rate), covariance, ceiling),),
        head=head,
        health=gross_limits(covariance.diagonal(), rate, sum(band) / 2),
        provenance={"package_version": __version__, "pipeline": repr(pipeline)},
    )


def _readout(steps: Any, n_features: int) -> tuple[Readout, tuple[str, ...]]:
    """Whatever the steps are, a linear map shows itself in its answers to the unit vectors."""
    last = steps[-1]
    classes = tuple(map(clean_label, getattr(last, "classes_", ())))
    if isinstance(last, Head) and len(steps) == 1:
        return last._head, classes
    checks = np.random.default_rng(0).normal(size=(8, n_features))
    x = np.vstack([np.zeros(n_features), np.eye(n_features), checks])
    if isinstance(last, Head) and last._head.support is None:
        scores = steps[:-1].transform(x) @ last._head.weights + last._head.bias
    elif not classes:
        scores = steps.predict(x).reshape(len(x), -1)
    elif hasattr(steps, "decision_function"):
        own = steps.decision_function(x)
        own = np.column_stack([0 * own, own]) if own.ndim == 1 else own
        scores = np.column_stack([a - b for a, b in combinations(own.T, 2)])
    else:
        scores = np.full((len(x), 1), np.nan)
    weights = scores[1 : 1 + n_features] - scores[0]
    error = abs(checks @ weights + scores[0] - scores[-len(checks) :]).max()
    if not error < 1e-6 * abs(weights).max():
        raise BciError(
            f"{steps!r} is not linear in the features, so it cannot run live. Use a linear model "
            'such as LogisticRegression or Ridge, or Head("svm") straight after the filter.'
        )
    return Readout(weights=weights, bias=scores[0]), classes
