"""Sort repetitions into classes of shape, by correlation with templates learnt from them.

The densest group of beats gives the first template, the densest of the rest the second, and so on.
A correlation is taken over all the leads in which the beat is seen, at the best shift, with each
lead's straight-line trend removed, so that neither wander nor a detector's choice of peak splits a
class.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatstack.methods.arrays import detrend, lines, median_of, scattered, shifted

MAX_CLASSES = 8
_SEEDS = 12  # beats tried as the seed of a class
_VOTERS = 128  # beats that choose among the seeds
_SIZE_RATIO = 2.0  # a beat this much larger or smaller than a template has another shape
_BETWEEN = 0.5  # the share of a class's beats that may follow a beat of the class that it joins
# Of the mismatch allowed. It trades normal beats lost to a near twin of their class against fusion
# beats kept, and was chosen on MIT-BIH.
_CLEARLY = 0.2
_NOISE_SPREAD = 3.0  # times the typical mismatch, which noise alone may reach


@dataclass(frozen=True)
class Shapes:
    label: np.ndarray  # (beats,), the index of the template, or -1
    correlation: np.ndarray  # (beats, templates)
    shift: np.ndarray  # (beats, templates), samples by which the beat is later
    min_correlation: float  # as applied: lowered where noise keeps like beats apart


def classify(windows: np.ndarray, seen: np.ndarray, reach: int, min_correlation: float) -> Shapes:
    """Classify finite (beats, leads, samples), which have `reach` spare samples at each end.

    `seen` is (beats, leads), and says by which leads each beat is judged.
    """
    windows = detrend(windows)
    some = scattered(len(windows), _VOTERS)
    gains = _lead_weights(windows[some, :, reach:-reach], seen[some])
    windows *= (gains * seen)[..., None]
    typical = median_of(windows[some, :, reach:-reach], seen[some])
    energy = _energies(windows, reach)
    free = np.arange(len(windows))
    fits: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    while len(free) and len(fits) < MAX_CLASSES:
        voters = free[scattered(len(free), _VOTERS)]
        sample = windows[voters], energy[voters], seen[voters]
        tried = voters[scattered(len(voters), _SEEDS)]
        seeds = np.where(seen[tried, :, None], windows[tried, :, reach:-reach], typical)
        correlation, shift, alike = _compare(*sample, seeds)
        if not fits and len(voters) > 4:
            # Two noisy beats differ twice as much as one does from a clean template.
            mismatch = (1 - np.quantile(correlation, 0.7, axis=0).max()) / 2
            min_correlation = min(min_correlation, 1 - _NOISE_SPREAD * float(mismatch))
        closeness = np.maximum(correlation - (2 * min_correlation - 1), 0) * alike
        best = closeness.sum(axis=0).argmax()
        members, shift = closeness[:, best] > 0, shift[:, best]
        template = seeds[best]
        for _ in range(2):
            if members.any():
                cores = sliding_window_view(sample[0], template.shape[1], axis=2)
                cores = detrend(cores[members, :, shift[members] + reach])
                template = median_of(cores, sample[2][members], otherwise=template)
            correlation, shift, alike = (a[:, 0] for a in _compare(*sample, template[None]))
            members = alike & (correlation >= min_correlation)
        if fits and members.sum() < 2:
            break
        fits.append(_compare(windows, energy, seen, template[None]))
        correlation, _, alike = fits[-1]
        free = free[~(alike & (correlation >= min_correlation))[free, 0]]
    correlation, shift, alike = (np.hstack(parts) for parts in zip(*fits, strict=True))
    fit = np.where(alike, correlation, -np.inf)
    # Templates come densest first. A later one takes only the beats that it fits clearly better.
    about_best = fit.max(axis=1, keepdims=True) - _CLEARLY * (1 - min_correlation)
    good = fit >= np.maximum(about_best, min_correlation)
    label = np.where(good.any(axis=1), good.argmax(axis=1), -1)
    return Shapes(_join(label, fit, min_correlation), correlation, shift, min_correlation)


def _join(label: np.ndarray, fit: np.ndarray, min_correlation: float) -> np.ndarray:
    """Join each class to a commoner one that it is like, if it takes that one's place for a time.

    Posture and breathing change a shape in runs, while ectopic and fusion beats come in between.
    """
    order = np.argsort(-np.bincount(label + 1, minlength=fit.shape[1] + 1)[1:], kind="stable")
    for rank, minor in enumerate(order):
        for major in order[:rank]:
            members = np.flatnonzero(label == minor)
            if (
                len(members)
                and np.any(label == major)
                and np.mean(fit[members, major] >= min_correlation) > 0.5
                and np.mean(label[members - 1] == major) < _BETWEEN
            ):
                label[members] = major
    return label


def _lead_weights(cores: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Gains that favour steady leads, whatever their units; clean leads count about equally."""
    typical = median_of(cores, seen)
    scatter = median_of(np.mean((cores - typical) ** 2, axis=2), seen)
    power = scatter + 0.02 * np.mean(typical**2, axis=1)
    return np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=power > 0)


def _energies(windows: np.ndarray, reach: int) -> np.ndarray:
    """The energy of each beat's detrended core at each shift, (beats, shifts)."""
    size = windows.shape[2] - 2 * reach
    box = shifted(np.ones(size), 2 * reach).T
    trends = shifted(lines(size).T, 2 * reach)
    energy = np.zeros((len(windows), 2 * reach + 1), dtype=np.float32)
    for lead in windows.transpose(1, 0, 2):
        for line in trends:
            energy -= (lead @ line.T) ** 2
    energy += np.einsum("bcn,bcn->bn", windows, windows) @ box
    return np.maximum(energy, np.float32(1e-12))


def _compare(
    windows: np.ndarray, energy: np.ndarray, seen: np.ndarray, templates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Best correlation, its shift, and whether the sizes agree, each (beats, templates)."""
    shifts = energy.shape[1]
    templates = detrend(templates)
    norm = np.sqrt(seen @ np.sum(templates**2, axis=2).T) + np.float32(1e-12)
    bank = shifted(templates, shifts - 1).transpose(0, 2, 1, 3)
    products = windows.reshape(len(windows), -1) @ bank.reshape(len(templates) * shifts, -1).T
    products = products.reshape(len(windows), len(templates), shifts) / norm[..., None]
    correlations = products / np.sqrt(energy)[:, None]
    best = correlations.argmax(axis=2)
    at = np.arange(best.size).reshape(best.shape) * shifts + best
    size = products.take(at) / norm
    alike = (size > 1 / _SIZE_RATIO) & (size < _SIZE_RATIO)
    # The top of a parabola, since the best shift lies between samples.
    inner = (best > 0) & (best < shifts - 1)
    left, top, right = (correlations.take(at + side * inner) for side in (-1, 0, 1))
    top += (left - right) ** 2 / (8 * (2 * top - left - right) + 1e-6)
    return np.minimum(top, 1), best - shifts // 2, alike
