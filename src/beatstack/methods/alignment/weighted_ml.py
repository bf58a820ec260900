"""Noise-weighted maximum likelihood alignment, over all leads and below a sample."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beatstack.methods.alignment.problem import Problem


def weighted_ml(problem: Problem) -> np.ndarray:
    (start, stop), reach = problem.window, int(np.ceil(problem.max_shift)) + 1
    padded = np.pad(problem.ensemble, ((0, 0), (0, 0), (reach, reach)), mode="edge")
    views = sliding_window_view(padded[..., start : stop + 2 * reach], stop - start, axis=2)
    rows, lags = np.arange(len(views)), np.full(len(views), reach)
    for _ in range(3):
        trials = views[rows, :, lags]
        template = trials.mean(axis=0)
        template -= template.mean(axis=1, keepdims=True)
        noise = trials.var(axis=0).mean(axis=1, keepdims=True) + 1e-30
        score = np.einsum("mcln,cn->ml", views, template * (noise.min() / noise))
        lags = score[:, 1:-1].argmax(axis=1) + 1
    before, peak, after = (score[rows, lags + k].astype(float) for k in (-1, 0, 1))
    step = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-30)
    return np.clip(lags - reach + np.clip(step, -1, 1), -problem.max_shift, problem.max_shift)
