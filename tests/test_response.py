"""The response time that a model states, against a step in power through the engine."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from online_bci import load_model
from online_bci.model.parts import Alignment, Readout
from online_bci.model.shaping import SelfPaced, Shaping
from online_bci.response import response_s
from online_bci.summary import model_fields, model_rows
from tests.random_models import noise, random_model
from tests.released.test_formats import gripping
from tools.checks.response_time import halfway_s, source_under

STORED = sorted(Path(__file__).parent.glob("released/version_*/*.bci"))
WIDE, NARROW = {"band_hz": (8, 90)}, {"band_hz": (8, 11)}


def with_head(model, weights, bias=0.0):
    weights = np.reshape(weights, (-1, 1))
    return replace(model, head=Readout(weights=weights, bias=np.full(1, bias)))


def plain(weights=(1.0,), **options):
    """A model that adds up the log-powers of each branch, with one weight for each."""
    return with_head(random_model(**{"branches": [WIDE]} | options), np.repeat(weights, 4))


def with_branch(model, slopes, **changes):
    branches = (replace(model.branches[0], **changes),)
    head = Readout(weights=np.reshape(slopes, (-1, 1)), bias=np.zeros(1))
    return replace(model, branches=branches, head=head)


def delayed():
    model = plain(branches=[WIDE | {"delays": (0, 60)}])
    weights = model.branches[0].weights * np.array([0.4, 1.0])[:, None, None]
    return with_branch(model, np.ones(4), weights=weights)


def lagged(*by_part):
    return with_branch(plain(outputs=("x",)), np.repeat(by_part, 4), parts=(1, 3, 6))


def aligned():
    """Three times as much weight in the narrow band, whose filter is slow."""
    model = random_model(branches=[NARROW | {"feature": "precision"}, {"feature": "precision"}])
    branches = []
    for branch in model.branches:
        reference = branch.weights[0].T @ branch.covariance @ branch.weights[0]
        alignment = Alignment(reference=reference, basis=np.eye(4))
        branches.append(replace(branch, alignment=alignment, ceiling=np.full(4, 100.0)))
    diagonal = np.eye(4)[np.triu_indices(4)]
    return with_head(replace(model, branches=tuple(branches)), [3 * diagonal, diagonal])


def self_paced():
    one = np.ones(1)
    paced = SelfPaced(
        rest="right",
        false_per_minute=1.0,
        **dict.fromkeys(("budgets", "thresholds", "true_shares", "spread"), one),
        centre=0 * one,
        limit=100 * one,
        accumulation_s=0.6,
        recent_share=0.0,
        idle_margin=0.0,
        lag_gain=0.0,
    )
    return plain(shaping=Shaping(self_paced=paced))


def support_vectors():
    """Only the narrow band differs between its two vectors."""
    model = plain((1.0, 1.0), branches=[NARROW, WIDE])
    usual = np.log([(b.covariance @ b.weights[0] * b.weights[0]).sum(0) for b in model.branches])
    support = 0.1 * (usual + np.array([[[2], [0]], [[-2], [0]]])).reshape(2, -1)
    head = Readout(weights=[[1.0], [-1.0]], bias=[0.0], support=support, scale=np.full(8, 0.1))
    return replace(model, head=head)


KINDS = {
    "a short window": plain(window_steps=4),
    "a long window and a long step": plain(step_samples=50, window_steps=6),
    "a narrow band": plain(branches=[NARROW]),
    "bands by their weights": plain((0.2, 1.0), branches=[NARROW, WIDE]),
    "aligned bands": aligned(),
    "support vectors": support_vectors(),
    "delays": delayed(),
    "smoothing": plain(shaping=Shaping(smoothing_s=0.4)),
    "self-paced evidence": self_paced(),
    "a regression on the latest part": lagged(1.0, 0.2, -0.1),
    "a regression on the oldest part": lagged(0.0, 0.2, 1.0),
}


def signal_for(model, seconds=90):
    return noise(round(seconds * model.rate_hz))


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_mean_of_a_fall_and_a_rise_through_the_engine(kind):
    model = KINDS[kind]
    signal = signal_for(model)
    measured = halfway_s(model, signal, signal, power=0.7, hold_s=4 if "self" in kind else 2.5)
    assert response_s(model) == pytest.approx(np.mean(measured), abs=0.03)


def test_a_label_waits_for_the_dwell_as_well():
    model = plain(shaping=Shaping(dwell_s=0.3))
    (branch,), signal = model.branches, signal_for(model, 60)
    usual = np.log((branch.covariance @ branch.weights[0] * branch.weights[0]).sum(axis=0))
    model = with_head(model, np.ones(4), -(usual + np.log(0.4) / 2).sum())
    # The new label comes a dwell after the old one has gone.
    fall, _ = halfway_s(model, signal, signal, power=0.4, output=lambda d: d.label == "right")
    _, rise = halfway_s(model, signal, signal, power=0.4, output=lambda d: d.label == "left")
    assert response_s(model) == pytest.approx((fall + rise) / 2, abs=0.03)


def test_a_model_that_decodes_nothing_or_smooths_for_ever_still_has_one():
    assert response_s(plain((0.0,))) == response_s(plain())
    assert 100 < response_s(plain(shaping=Shaping(smoothing_s=1e12))) < np.inf


@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_models_of_earlier_releases_state_it(path):
    model = load_model(path)
    stated = model_fields(model)["response"]
    assert 0 < stated < 2
    assert model_rows(model)["Response"].startswith(f"{stated:.2f} s from a change in band power")


def test_a_fitted_regression_with_lags_and_potentials_follows_as_it_states():
    model = load_model(Path(__file__).parent / "released/version_3/wiener.bci")
    signal = gripping(60)[0][:, [int(name[-1]) - 1 for name in model.channels]]
    measured = halfway_s(model, signal, source_under(signal, 1), power=0.7, hold_s=1.5)
    assert response_s(model) == pytest.approx(np.mean(measured), abs=0.02)
