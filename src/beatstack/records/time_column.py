"""The rate that a table's time columns give, and its agreement with a stated rate."""

import numpy as np

from beatstack.errors import RecordError
from beatstack.records.options import Input
from beatstack.records.timing import Steps, even_steps, roundest
from beatstack.records.units import SECONDS, seconds

_AGREE = 0.01
_FASTEST_HZ = 20_000
_UNIX_S = (5e8, 4e9)  # 1985 to 2096
# Rates at which a bare unit is believed. The ranges leave no step with two readings.
_LIKELY_HZ = {"s": (5.001, _FASTEST_HZ), "ms": (20, 5000), "us": (20, 5000), "ns": (20, 5000)}
_IGNORE = "set input.time_column to none and input.sampling_rate to take rows as evenly spaced"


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
        if unit_s := unit_s or _unit(name, first, steps.step, known_hz, said):
            rate = roundest(1 / (steps.step * unit_s), steps.error)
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
    if stray > 0.98:
        warnings.append(
            f"The times in {name} are coarse or uneven, by {1000 * stray / rate:.3g} ms. Rows are "
            f"taken as evenly spaced at {nominal or rate:g} Hz; input.sampling_rate refines that."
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
