"""Heartbeats whose boundaries are known, and what is measured in their average."""

import numpy as np

from beatstack.methods.measures import ecg
from beatstack.methods.measures.figure import Missing
from beatstack.methods.measures.resampling import replicates
from beatstack.methods.species import SPECIES

P, QRS, T = (-200, -100), (-45, 45), (150, 350)


def hump(lag, span):
    return np.sin(np.pi * np.clip((lag - span[0]) / (span[1] - span[0]), 0, 1))


def heartbeat(lag, p=P, t=T, st=0.0):
    """X, Y and Z. P points at 45 degrees, the QRS's area along X, and T's at 60 degrees to it."""
    qrs = np.outer([1, 0, 0], np.interp(lag, (-45, -10, 20, 45), (0, 1.5, -0.4, 0)))
    qrs += np.outer([0, 1, 0.5], np.interp(lag, (-45, -20, 20, 45), (0, 0.5, -0.5, 0)))
    plateau = np.interp(lag, (20, 45, *t), (0, st, st, 0))
    waves = qrs + np.outer([0.2, 0.2 * 3**0.5, 0], hump(lag, t)) + plateau
    return waves + np.outer([0.1, 0.1, 0], hump(lag, p)) if p else waves


def measured(shape, fs_hz=1000, rr_ms=1000, irregular=0.0, species="human", atrial=None):
    scale, rng = SPECIES[species].scale, np.random.default_rng(0)
    lag = np.arange(round(-0.5 * fs_hz), round(0.75 * fs_hz)) * 1000 / fs_hz
    beats = shape(lag) + 0.01 * rng.standard_normal((32, 3, len(lag))) + [[[3], [-1], [0]]]
    if atrial:
        beats += np.array([atrial(lag, rng) for _ in beats])
    signal, places = np.concatenate(beats, axis=1), len(lag) * np.arange(32)
    waves = replicates(beats.mean(axis=0), signal, places, 0, np.ones((32, 3), bool))
    rr = scale * rr_ms * (1 + irregular * rng.standard_normal(32))
    result = ecg.measure(waves, scale * lag, (rr, rr), "xyz", ["mV"] * 3, SPECIES[species])
    figures = result.whole | result.by_lead
    return {name: own if isinstance(own, Missing) else own[0] for name, own in figures.items()}


def one_lead(*humps, qrs=((-45, -10, 20, 45), (0, 1.5, -0.4, 0))):
    """The same wave in each lead: a QRS, and humps given as (height, start, stop)."""
    return lambda lag: np.tile(
        np.interp(lag, *qrs) + sum(height * hump(lag, span) for height, *span in humps), (3, 1)
    )
