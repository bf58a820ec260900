"""From a time stamp on each row to the rate and the gaps, and their agreement with a stated rate.

Stamps may be rounded more coarsely than the step, or be a computer's times of arrival, which come
in bursts. So a long step is a gap only if the stamps stay late after it.
"""

from dataclasses import dataclass

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.readers.units import SECONDS, seconds

UNKNOWN = -1  # in place of a count of lost samples, where time starts again
_WINDOW = 2000  # rows: longer than a packet or a tick of a coarse clock
_MOST = 1 << 22  # rows that are enough to show the usual step
_DRIFT = 2e-4  # between two quartz clocks
_AGREE = 0.01
_EXACT = 1e-3  # an error of the rate that moves no interval of an ECG by a millisecond
_STRAY_S = 0.05  # a computer's stamps stray by less, unless samples are lost
_FASTEST_HZ = 20_000
_UNIX_S = (5e8, 4e9)  # 1985 to 2096
# Rates at which a bare unit is believed. The ranges leave no step with two readings.
_LIKELY_HZ = {"s": (5.001, _FASTEST_HZ), "ms": (20, 5000), "us": (20, 5000), "ns": (20, 5000)}
_IGNORE = "set input.time_column to none and input.sampling_rate to take rows as evenly spaced"


@dataclass
class Steps:
    step: float  # between rows, in the stamps' unit
    error: float  # of the step, relative
    stray: float  # the range of the stamps about the even grid
    rows: np.ndarray  # the first row of each stretch
    lost: np.ndarray  # samples missing before each stretch, or UNKNOWN


def rate_from_time(
    columns: list[tuple[str, str, np.ndarray]],
    restarts: list[int],
    stated_hz: float | None,
    options: Input,
    warnings: list[str],
) -> tuple[str, float, Steps]:
    """The name of the evenest of the (name, units, stamps) `columns`, the rate, and the gaps."""
    found, faults = [], []
    known_hz = stated_hz or options.sampling_rate
    for name, units, stamps in columns:
        said: list[str] = []
        unit_s = seconds(units) or seconds(options.time_unit or "")
        first = float(stamps[np.isfinite(stamps).argmax()]) if stamps.size else 0
        try:
            steps = even_steps(stamps, restarts, bursts=False)
            likely_s = unit_s or _unit(name, first, steps.step, None, [])
            fastest_hz = 2 * known_hz if known_hz else _FASTEST_HZ
            if steps.rows.size > 3 and steps.step * (likely_s or 0) * fastest_hz < 1:
                steps = even_steps(stamps, restarts, bursts=True)
        except RecordError as error:
            faults.append(f"its time column, {name}, {error}. Mend it, or {_IGNORE}.")
            continue
        unit_s = unit_s or _unit(name, first, steps.step, known_hz, said)
        if unit_s:
            rate = _roundest(1 / (steps.step * unit_s), steps.error)
            found.append((round(steps.stray / steps.step, 2), name, rate, steps, said))
        else:
            faults.append(
                f"its time column, {name}, rises by {steps.step:.4g} a row in a unit that it does "
                "not state. Set input.time_unit, or input.sampling_rate."
            )
    if not found:
        raise RecordError(faults[0])
    stray, name, rate, steps, said = min(found, key=lambda entry: entry[0])
    for _, other, other_hz, other_steps, _ in found:
        if abs(other_hz / rate - 1) > 5 * _AGREE + steps.error + other_steps.error:
            raise RecordError(
                f"its time columns disagree: {name} gives {rate:g} Hz and {other} {other_hz:g} Hz. "
                "Set input.time_column, and input.channels to the columns that go with it."
            )

    def agrees(nominal: float | None) -> bool:
        return abs((nominal or 0) / rate - 1) <= _AGREE + steps.error

    if stated_hz and not agrees(stated_hz) and not agrees(options.sampling_rate):
        raise RecordError(
            f"it states {stated_hz:g} Hz, but its time column, {name}, gives {rate:g} Hz. Set "
            "input.sampling_rate to the latter, or input.time_column to none for the former."
        )
    nominal = next(filter(agrees, (stated_hz, options.sampling_rate)), None)
    warnings += said
    # Samples are even whatever their stamps are, so only a rate that rests on these is in doubt.
    if stray > 0.98 and not nominal and (steps.error > _EXACT or stray / rate > _STRAY_S):
        warnings.append(
            f"The times in {name} are coarse or uneven, by {1000 * stray / rate:.3g} ms. Rows are "
            f"taken as evenly spaced at {rate:g} Hz. Give the true rate in input.sampling_rate."
        )
    return name, nominal or rate, steps


def _unit(
    name: str, first: float, step: float, known_hz: float | None, warnings: list[str]
) -> float | None:
    """Seconds in the unit of a column that states none, where only one reading makes sense."""
    for unit, (low, high) in _LIKELY_HZ.items():
        rate = 1 / (step * SECONDS[unit])
        if _UNIX_S[0] < first * SECONDS[unit] < _UNIX_S[1] and 1 <= rate <= _FASTEST_HZ:
            return SECONDS[unit]
        if known_hz and abs(rate / known_hz - 1) <= _AGREE:
            return SECONDS[unit]
        # Steps of one may as well count samples, as may any whole step beside a known rate.
        if low <= rate <= high and abs(step - 1) > _AGREE and (unit == "s" or not known_hz):
            if unit != "s" or rate <= 20:
                warnings.append(
                    f"{name} states no unit and is taken to be in {unit}, which gives {rate:.6g} "
                    "Hz. input.time_unit sets it."
                )
            return SECONDS[unit]
    return 1 / (step * known_hz) if known_hz else None


def even_steps(stamps: np.ndarray, restarts: list[int], bursts: bool) -> Steps:
    """Raises RecordError with the cause. `restarts` are rows at which a stretch surely begins.

    With `bursts`, even steps between long ones are not trusted to be the true step.
    """
    stamps = _filled(stamps)
    steps = np.diff(stamps)
    tick = _median(steps[:_MOST][steps[:_MOST] > 0])
    size = int(np.clip(steps.size // 16, 1, _WINDOW))
    longest = steps[: steps.size // size * size].reshape(-1, size).max(axis=1, initial=0)
    usual = max(_median(longest[longest > 0]), tick)
    back = steps < -10 * usual
    back[np.array(restarts, int) - 1] = True
    if not tick or back.sum() > len(restarts) + steps.size / 100 or (steps < 0).mean() > 0.5:
        raise RecordError("does not rise")
    regular = not bursts and not ((steps < 0.55 * tick) & ~back).any()
    if regular:
        usual, gaps = tick, np.flatnonzero(steps > 1.55 * tick) + 1
    else:
        gaps = _lasting(stamps, np.flatnonzero(steps > 1.8 * usual) + 1, usual)
    again = np.flatnonzero(back) + 1
    rows = np.unique(np.concatenate([[0], again, gaps]))
    doubles = gaps[steps[gaps - 1] < 2.1 * tick]
    del steps
    if regular and doubles.size > 2:
        # Rounding to about the step also doubles a step now and then, but at even intervals.
        fewer = np.union1d(np.setdiff1d(rows, doubles), again)
        rows = fewer if fit(stamps, fewer)[1] < 1.05 * tick else rows
    step, stray, offsets = fit(stamps, rows)
    span = step * np.diff(rows, append=stamps.size).max()
    if step <= 0 or stray > 4 * usual + _DRIFT * span or rows.size > stamps.size / 10 + 1:
        raise RecordError("does not rise in even steps")
    lost = np.maximum(np.round(np.diff(offsets, prepend=offsets[0]) / step), 0)
    lost[np.isin(rows, again)] = UNKNOWN
    error = max(stray / span * (1 if regular else 2), 1e-9)
    return Steps(step, error, stray, rows, np.minimum(lost, 2**50).astype(int))


def _roundest(rate: float, error: float) -> float:
    """The rate with the fewest digits among those that the stamps allow."""
    rounded = (round(rate, digits) for digits in range(10))
    return next((near for near in rounded if near and abs(near - rate) <= error * rate), rate)


def _median(values: np.ndarray) -> float:
    return float(np.median(values[:: values.size // 100_001 + 1])) if values.size else 0.0


def _filled(stamps: np.ndarray) -> np.ndarray:
    """Stamps from zero, with one for each row that has none."""
    held = np.isfinite(stamps)
    if held.sum() < 2:
        raise RecordError("holds too few times")
    if held.all():
        return stamps - stamps[0]
    rows, known = np.flatnonzero(held), stamps[held] - stamps[held][0]
    step = _median(np.diff(known) / np.diff(rows))
    line = step * np.arange(stamps.size)
    return line + np.interp(np.arange(stamps.size), rows, known - line[rows])


def _lasting(stamps: np.ndarray, rows: np.ndarray, usual: float) -> np.ndarray:
    """Those of `rows` from which on even the earliest stamps are late."""
    lag = int(np.clip(stamps.size // 8, 1, _WINDOW))
    step = _median(stamps[lag::7] - stamps[:-lag:7]) / lag

    def earliest(start: int, stop: int) -> float:
        return float((stamps[start:stop] - step * np.arange(start, stop)).min())

    delays = [
        earliest(row, min(row + lag, stamps.size)) - earliest(max(row - lag, 0, before), row)
        for before, row in zip([0, *rows.tolist()], rows.tolist(), strict=False)
    ]
    return rows[np.array(delays) > 0.7 * usual]


def fit(stamps: np.ndarray, rows: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Least squares with one slope for all stretches: slope, range of residuals, offsets."""
    lengths = np.diff(rows, append=stamps.size)
    middles, means = rows + (lengths - 1) / 2, np.add.reduceat(stamps, rows) / lengths
    index = np.arange(stamps.size, dtype=float)
    stretches = np.split(index, rows[1:])  # views, since a day of stamps is large
    for stretch, middle in zip(stretches, middles, strict=True):
        stretch -= middle
    # einsum, since the order of a threaded BLAS sum depends on the cores.
    step = float(np.einsum("i,i", index, stamps) / (np.einsum("i,i", index, index) or 1))
    index *= step
    for stretch, mean in zip(stretches, means, strict=True):
        stretch += mean
    index -= stamps
    return step, float(np.ptp(index)), means - step * middles
