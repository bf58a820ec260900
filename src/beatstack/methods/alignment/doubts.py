"""Tell the user when an alignment, or the average that follows from it, is not to be believed."""

from collections.abc import Sequence

import numpy as np

from beatstack.errors import RecordError
from beatstack.methods.alignment import checks
from beatstack.methods.alignment.stage import FLAGS, Alignment, Beats

# Prominence, in SDs. The highest of some hundred samples of Gaussian noise is under 3.5;
# electrode motion, which has heavy tails, reaches 6.
_NOISE = 3.5
_DOUBTFUL = 8
_SIGNIFICANT = 0.01
_MOST_LOST = 0.1


def about_primary(method: str, flag: np.ndarray, skipped: dict[str, str]) -> list[str]:
    """Raises RecordError if the method that the later stages use leaves them nothing."""
    mend = "choose another align.primary, or raise align.max_shift_ms"
    if method in skipped:
        raise RecordError(f"{skipped[method]}. Choose another align.primary")
    offered = np.sum(flag != FLAGS.index("gap"))
    lost = offered - np.sum(flag == FLAGS.index("aligned"))
    message = f"{method} finds no delay for {lost} of {offered} beats: {mend}"
    if offered - lost < 2:
        raise RecordError(message)
    return [message] if lost > _MOST_LOST * offered else []


def about_waveform(
    beats: Beats, result: Alignment, positions: np.ndarray, *, by_events: bool, sharp: bool
) -> list[str]:
    """Whether there is a waveform. `by_events` says that the beats were not picked from the signal.

    A `sharp` waveform, such as a QRS complex, is not found unless it stands above the noise, so one
    that does not is a RecordError. Breaths differ from one another as much as slow noise does,
    but they keep a rhythm.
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
    if not sharp and checks.keeps_a_rhythm(positions):
        return []
    weak = f"the beats stand only {max(height, 0):.1f} SDs above the noise"
    if sharp and height < _NOISE:
        raise RecordError(
            f"{weak}, as peaks picked from pure noise do, so there is no waveform to average. "
            "Check the channels with `beatstack inspect`"
        )
    return [f"{weak}: they may be peaks picked from noise, and the averages no real waveform"]


def about_mains(methods: Sequence[str], locked_hz: np.ndarray, primary: str) -> list[str]:
    # The detector's point is only where the other methods start.
    names = [m for m, hz in zip(methods, locked_hz, strict=True) if hz]
    if names in ([], ["fiducial"]) and primary not in names:
        return []
    hz = locked_hz.max()
    return [
        f"a {hz} Hz mains tone drives the alignment by {', '.join(names)}, and stays in the "
        f"average: set filter.notch_hz to {hz}"
    ]


def about_filter(
    beats: Beats, result: Alignment, fs_hz: float, band_hz: Sequence[float | None]
) -> list[str]:
    cores = result.guided[..., slice(*beats.core)]
    share = checks.share_on_skirts(cores, fs_hz / beats.step, *band_hz)
    if share <= 0.5:
        return []
    return [
        f"the filter drives the alignment: {share:.0%} of the waveform's squared slope lies at or "
        "beyond its edges. Lower filter.highpass_hz or raise filter.lowpass_hz"
    ]
