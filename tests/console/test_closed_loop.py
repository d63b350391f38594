"""The demo's person, model and task in simulated time, which allows many trials."""

import random
from functools import cache

import numpy as np
import pytest
from scipy.stats import binomtest

from calibration.calibrate import calibrate
from calibration.demo.tasks import TASKS
from online_bci import Decoder
from online_bci.console.cursor.flight import RING
from online_bci.console.cursor.layout import lay_out
from online_bci.console.cursor.task import CursorTask
from online_bci.console.settings import Cursor
from online_bci.simulation.brain import Brain, make_anatomy
from online_bci.simulation.recording import simulate
from online_bci.streaming.messages import stamp


@cache
def demo_model(name):
    task = TASKS[name]
    recording = simulate(classes=task.classes, n_trials=task.n_trials, modulation=task.modulation)
    return calibrate([recording], task.settings).model


def play(name, modulation, n_trials):
    model, dimensions = demo_model(name), TASKS[name].dimensions
    brain = Brain(make_anatomy("eeg"), seed=1, modulation=modulation)
    decoder = Decoder(model, channels=brain.anatomy.channels)
    layout = lay_out(model.task.classes, model.task.outputs, dimensions, {})
    settings = Cursor(dimensions=dimensions, trials_per_target=n_trials // (2 * dimensions))
    task, now = CursorTask(settings, layout, lambda *_: None, 0.0, random.Random(0)), 0.0
    while not task.finished:
        scene, effort = task.scene(), brain.effort_for("rest")
        task.shown(scene.trial, now)
        if scene.phase in ("preview", "move"):
            way = RING * np.array(scene.direction) - np.array(scene.cursor) * (dimensions - 1)
            effort = brain.effort_toward(*way)
        now += 0.2
        for decision in decoder.push(brain.generate(np.tile(effort, (50, 1)))):
            task.receive(stamp(decision, now, now), now)
        task.advance(now)
    return task.scores()


@pytest.mark.parametrize("name", ["cursor", "cursor-2d"])
def test_the_person_hits_targets_and_without_modulation_only_by_chance(name):
    assert play(name, TASKS[name].modulation, 40).hit_rate >= 0.85
    blind = play(name, 0.0, 80)
    assert binomtest(blind.hits, blind.trials, blind.chance, "greater").pvalue > 0.01
