"""Tell the user when the beats that were found or kept are not what a reader would assume."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from beatstack.methods.beats.selection import REASONS, Selection
from beatstack.methods.species import SPECIES, Species
from beatstack.methods.stretches import runs

_FEWEST = 5  # beats for an average
_FEW = 0.5  # of the beats
_FEW_IN_LEAD = 0.75  # of the kept beats
_STRETCH = 10  # beats in a row...
_STRETCH_SHARE = 0.05  # ...and this share of all
_MUCH_CLIPPED = 0.05  # of the time
_RARE = 1.5  # times the slowest rate; below it, a wrong sampling rate is the likelier cause
_MENDS = {
    "other_shape": "lower beats.min_correlation to keep more",
    "edge": "use a longer recording, or a shorter beats.window_ms",
}


def about_rate(rate: float, species: Species) -> list[str]:
    slowest, fastest = species.rates_per_min
    if not slowest <= rate <= fastest:
        return [off_rate(rate, species)]
    if rate < _RARE * slowest:
        return [
            f"a rate of {rate:.0f} a minute is rare in a {species.name}: check input.sampling_rate"
        ]
    return []


def off_rate(rate: float, species: Species) -> str:
    slowest = species.rates_per_min[0]
    fit = [s.name for s in SPECIES.values() if s.rates_per_min[0] <= rate <= s.rates_per_min[1]]
    mend = f"set species ({', '.join(fit)}), or " if fit else ""
    return (
        f"a rhythm of {rate:.0f} a minute is too {'slow' if rate < slowest else 'fast'} for a "
        f"{species.name}: {mend}check input.sampling_rate"
    )


def why_none(clipped_share: float) -> str:
    """Why a record may hold no beat, given the share of its samples that are clipped."""
    if clipped_share > _MUCH_CLIPPED:
        return (
            f"The signal is clipped for {clipped_share:.0%} of the time. Choose a better stretch "
            "with input.time_range_s, or record with less gain"
        )
    return (
        "The signal is too noisy, or of another kind: look at it with `beatstack inspect`, and "
        "check input.channels, input.sampling_rate, waveform and species"
    )


def about_count(chosen: Selection) -> Iterator[str]:
    """Beats at the ends or in bad stretches are sure to be lost, and count only if few are left."""
    kept = np.count_nonzero(chosen.reason == 0)
    lost = np.isin(chosen.reason, [REASONS.index("edge"), REASONS.index("marked_bad")])
    if kept < max(_FEW * np.count_nonzero(~lost), _FEWEST):
        why = _commonest(chosen.reason) or "edge"
        mend = _MENDS.get(why, "choose a better stretch with input.time_range_s")
        yield f"only {kept} of {len(chosen.reason)} beats are kept ({why}): {mend}"


def about_stretch(chosen: Selection, times_s: np.ndarray) -> Iterator[str]:
    """The longest stretch that is left out for its shape."""
    other = chosen.reason == REASONS.index("other_shape")
    stretches = runs(chosen.reason != 0)
    counts = [np.count_nonzero(other[start:stop]) for start, stop in stretches]
    if max(counts, default=0) < max(_STRETCH, _STRETCH_SHARE * len(other)):
        return
    start, stop = stretches[np.argmax(counts)]
    ((usual, _),) = Counter(chosen.shape_class[start:stop].tolist()).most_common(1)
    mend = f": beats.shape_class={usual} averages them instead" if usual > 0 else ""
    yield (
        f"the beats from {times_s[start]:.0f} to {times_s[stop - 1]:.0f} s have another shape, and "
        f"are left out{mend}"
    )


def about_leads(chosen: Selection, names: np.ndarray) -> Iterator[str]:
    """Leads that miss many of the kept beats. A dead lead has had its warning from the filter."""
    reasons = chosen.lead_reason[chosen.reason == 0]
    counts = np.count_nonzero(reasons == 0, axis=0)
    dead = (reasons == REASONS.index("gap")).all(axis=0)
    poor = (counts < _FEW_IN_LEAD * len(reasons)) & (len(reasons) - counts >= _FEWEST) & ~dead
    if poor.any():
        listed = ", ".join(f"{counts[n]} in {names[n]}" for n in np.flatnonzero(poor))
        yield (
            f"of the {len(reasons)} beats kept, only {listed} can be used "
            f"({_commonest(reasons[:, poor])}): for the same beats in every lead, set "
            "input.time_range_s or input.channels"
        )
    if chosen.mostly_clipped.any():
        yield (
            f"most beats are clipped in {', '.join(names[chosen.mostly_clipped])}, so "
            "the average's peaks are too low there: record with less gain"
        )


def _commonest(reasons: np.ndarray) -> str:
    counts = np.bincount(reasons[reasons != 0], minlength=1)
    return REASONS[counts.argmax()] if counts.any() else ""
