"""Tell the user when an alignment, or the average that follows from it, is not to be believed."""

from collections.abc import Sequence

import numpy as np

from beatstack.errors import RecordError
from beatstack.methods.alignment import checks
from beatstack.methods.alignment.stage import FLAGS, Alignment, Ensemble

# Prominence, in SDs. The highest of some hundred samples of Gaussian noise is under 3.5;
# electrode motion, which has heavy tails, reaches 6.
_NOISE = 3.5
_DOUBTFUL = 8
_SIGNIFICANT = 0.01
_MOST_LOST = 0.1
_HUM = 0.05  # of a lead's height: as tall as a small P wave


def about_primary(method: str, flag: np.ndarray, skipped: dict[str, str]) -> list[str]:
    """Raises RecordError if the method that the later stages use leaves them nothing."""
    mend = "raise align.max_shift_ms, or keep them with align.primary=fiducial"
    if method in skipped:
        raise RecordError(f"{skipped[method]}. Choose another align.primary")
    offered = np.sum(flag != FLAGS.index("gap"))
    lost = offered - np.sum(flag == FLAGS.index("aligned"))
    message = f"{method} finds no delay for {lost} of {offered} beats: {mend}"
    if offered - lost < 2:
        raise RecordError(message)
    return [message] if lost > _MOST_LOST * offered else []


def about_waveform(
    beats: Ensemble, result: Alignment, positions: np.ndarray, *, by_events: bool, sharp: bool
) -> list[str]:
    """Whether there is a waveform. `by_events` says that the beats were not picked from the signal.

    A `sharp` waveform, such as a QRS complex, is not found unless it stands above the noise, so one
    that does not is a RecordError. Breaths may differ as much as slow noise does,
    but then they keep a rhythm.
    """
    height = checks.prominence(result.guided)
    if height >= _DOUBTFUL:
        return []
    if by_events:
        chance = checks.chance_of_mean(beats.values[..., slice(*beats.core)])
        if chance > _SIGNIFICANT:
            return [
                f"no waveform stands above the noise (p = {chance:.2f}): do not take any of the "
                "averages for a response"
            ]
        return [
            f"the fiducial average stands above the noise (p = {chance:.3f}), but single trials do "
            "not: the other methods' averages are partly aligned noise"
        ]
    if not sharp and (height >= _NOISE or checks.keeps_a_rhythm(positions)):
        return []
    weak = f"the beats stand only {max(height, 0):.1f} SDs above the noise"
    if sharp and height < _NOISE:
        raise RecordError(
            f"{weak}, as peaks picked from pure noise do, so there is no waveform to average. "
            "The signal is too noisy or clipped, or no ECG: look at it with `beatstack inspect`"
        )
    return [f"{weak}, and may be peaks picked from noise: look at them in the report"]


def about_mains(methods: Sequence[str], left: dict[int, np.ndarray], primary: str) -> list[str]:
    """`left` is the tone in each method's average, as a share of the waveform's height."""
    if not left:
        return []
    hz = max(left, key=lambda hz: left[hz].max())
    hurt = {name: share for name, share in zip(methods, left[hz], strict=True) if share > _HUM}
    if not hurt:
        return []
    named = primary if primary in hurt else max(hurt, key=hurt.__getitem__)
    return [
        f"a {hz} Hz mains tone stays in the average by {named}, at {hurt[named]:.0%} of a lead's "
        f"height: set filter.notch_hz to {hz}"
    ]


def about_filter(
    beats: Ensemble, result: Alignment, fs_hz: float, band_hz: Sequence[float | None]
) -> list[str]:
    cores = result.guided[..., slice(*beats.core)]
    share = checks.share_on_skirts(cores, fs_hz / beats.step, *band_hz)
    if share <= 0.5:
        return []
    return [
        f"the filter drives the alignment: {share:.0%} of the waveform's squared slope lies at or "
        "beyond its edges. Lower filter.highpass_hz or raise filter.lowpass_hz"
    ]
