"""Say when a lead's electrodes move, and how much of each band that can explain.

Most of motion's power lies below 3 Hz, where fibrillation and flutter have little. So its level is
a running percentile of what like beats leave there, which a few odd beats cannot raise. It counts
only where it is large beside the heart, and beyond what muscle noise explains. Nothing is put down
to motion in a pause, which may hide a P wave or a missed beat, nor above 3 Hz in a rhythm as
irregular as atrial fibrillation.
"""

import numpy as np
from scipy.ndimage import median_filter, percentile_filter

from beatstack.methods.denoising.likeness import Likeness, apart
from beatstack.methods.denoising.traces import TINY, Trace, muscle_power

# The constants were chosen on every second MIT-BIH record, as it is and in both kinds of noise.
_SLOW_HZ = 2  # the bands up to here measure the motion
_LEVEL_S, _PERCENTILE = 8.0, 35  # so a bout of under 5 s stays, as a run of ectopic beats must
_BY_MUSCLE = 2.0  # slow power over that of the muscle bands; less costs ST episodes
_MOVING = (0.012, 0.03)  # of the heart's power: from none to full; less costs alternans
_MOST_MOTION = {1: 20, 2: 15, 4: 8, 8: 4, 16: 1}  # in each band, over the level
_ATRIAL_HZ = (4, 8, 16)  # the bands of fibrillatory and flutter waves
_IRREGULAR = (0.08, 0.11)  # change of ln(interval): above sinus arrhythmia, below fibrillation
_RHYTHM_BEATS = 31
_PAUSE = 1.5  # times the usual interval: longer than that after an ectopic beat
_T_END_S = 0.4  # where a pause starts


def mark(lead: list[Trace], like: Likeness, times_s: np.ndarray) -> None:
    """Set `moving` and `most_motion` in each band. The slowest band comes last."""
    level, moving = _level(lead, like)
    intervals = np.diff(times_s)
    regular = np.interp(_irregularity(intervals, like), _IRREGULAR, (1, 0))
    paused = np.append(intervals > _PAUSE * median_filter(intervals, 9, mode="mirror"), False)
    for trace in lead:
        band, frames = trace.band, trace.frames
        in_pause = frames.spread(paused[:, None] & (frames.lag_s > _T_END_S))
        trace.moving = band.resample(moving) * (1 - in_pause)
        if band.centre_hz in _ATRIAL_HZ:
            trace.moving *= np.interp(np.arange(band.size) / band.rate_hz, times_s[1:], regular)
        trace.most_motion = (
            trace.moving * band.resample(level) * _MOST_MOTION.get(band.centre_hz, 0)
        )


def _level(lead: list[Trace], like: Likeness) -> tuple[np.ndarray, np.ndarray]:
    """The slow noise's power, and from 0 to 1 whether it is motion, along the slowest band."""
    band = lead[-1].band
    slow, heart = np.zeros(band.size, np.float32), TINY
    for trace in lead:
        model = trace.frames.lay(like.mean(trace, like.close))  # so a change of shape is no motion
        heart += np.mean(model**2)
        if trace.band.centre_hz <= _SLOW_HZ:
            slow += band.smooth((trace.signal - model) ** 2, 0.5)
    level = percentile_filter(slow, _PERCENTILE, round(_LEVEL_S * band.rate_hz), mode="mirror")
    level = np.abs(band.smooth(level, 1.0))
    beyond = level - _BY_MUSCLE * muscle_power(lead, band, 3.0)
    return level, np.interp(beyond / heart, _MOVING, (0, 1)).astype(np.float32)


def _irregularity(intervals: np.ndarray, like: Likeness) -> np.ndarray:
    """How far each interval usually differs from the nearest one between the same kinds of beat.

    So ectopic beats and false detections do not make a rhythm irregular.
    """
    same_kinds = like.shape[:-1, :-1] * like.shape[1:, 1:]
    nearest = np.argmax(same_kinds / (1 + np.abs(apart(np.arange(len(intervals))))), axis=1)
    change = np.abs(np.log(intervals / intervals[nearest]))
    return median_filter(change, _RHYTHM_BEATS, mode="mirror")
