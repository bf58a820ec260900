"""A methods paragraph, written from the settings that a run used."""

from collections.abc import Iterator

from beatstack.methods.alignment.table import METHODS
from beatstack.pipeline.cache.results import Row
from beatstack.pipeline.plan import Plan
from beatstack.pipeline.settings import Settings

_DETECTORS = {
    "qrs": "QRS complexes were detected in all leads, each weighted by its local quality",
    "sleepecg": "QRS complexes were detected in the first lead with SleepECG",
    "events": "Repetitions were taken from each record's annotations or markers",
    "breaths": "Breaths were detected in the signal",
}
_AVERAGES = {
    "mean": "their mean",
    "weighted": "their mean, weighted by inverse noise variance",
    "median": "their median",
}
_MEASURES = {
    "ecg": "The onsets and ends of P, QRS and T were found in each average from all leads "
    "together, and gave the intervals (QTc by Fridericia's formula) and the amplitudes",
    "evoked": "Peak latency and mean amplitude were measured in each average",
    "respiration": "Inspiration, expiration and the swing were measured in each average",
}
_ENSEMBLE = (
    "estimating each beat from the beats like it, and keeping of its own residual what stood above "
    "the noise in each octave band"
)
_DENOISERS = {
    "nlms": "Where a record had a noise reference, its leads were cleaned by {nlms}.",
    "ensemble": "The leads were cleaned by {ensemble}.",
    "nlms_then_ensemble": "The leads were cleaned by {nlms} where a record had a noise "
    "reference, and then by {ensemble}.",
    "projection": "The leads were cleaned by local nonlinear projection (Celka 2007).",
    "nlms_or_projection": "The leads were cleaned by {nlms} where a record had a noise "
    "reference, and otherwise by local nonlinear projection.",
}


def methods(plan: Plan, done: list[Row]) -> list[str]:
    text = " ".join(_sentences(plan.settings, done))
    changed = [source for source in plan.sources if source.overrides]
    if any("denoise" in source.overrides for source in changed):
        text += (
            " The demo's MIT-BIH excerpt, which has no reference, was cleaned by the ensemble "
            "method."
        )
    if any("denoise" not in source.overrides for source in changed):
        text += " The sample sheet gave some records their own channels, rate, range or phases."
    return [text]


def _sentences(settings: Settings, done: list[Row]) -> Iterator[str]:
    yield f"Records were processed with beatstack, and {len(done)} finished."
    yield _filtering(settings, done)
    if any("denoise" not in row.skipped for row in done):
        own = settings.denoise
        nlms = f"NLMS with {own.taps} taps and a step of {own.mu:g} (Celka 2007)"
        nlms += ", kept only where it lowered the beats' scatter and left their average in place"
        yield _DENOISERS[own.method].format(nlms=nlms, ensemble=_ENSEMBLE)
        read = {"filtered": "filtered signal", "denoised": "denoised signal, where there was one"}
        yield f"The following steps read the {read[settings.analysis_signal]}."
    beats = settings.beats
    shape = (
        f", and those of shape class {beats.shape_class} (0 is the commonest) were kept, "
        f"with a correlation threshold of {beats.min_correlation:g}"
    )
    yield f"{_DETECTORS[beats.detector]}{shape * beats.by_shape}."
    align = settings.align
    names = "; ".join(
        f"{name} ({', '.join(filter(None, [METHODS[name].description, METHODS[name].citation]))})"
        for name in align.methods
    )
    yield (
        f"They were aligned on {_span(align.window_ms)} about the fiducial point, with shifts of "
        f"up to {align.max_shift_ms:g} ms, by: {names}."
    )
    yield (
        f"The delays were applied by band-limited interpolation, and the beats were averaged from "
        f"{_span(beats.window_ms)} as {_AVERAGES[settings.average.kind]}."
    )
    yield f"{_MEASURES[settings.waveform]}, with 95% intervals from resampling the repetitions."
    yield (
        f"With the delays of {align.primary}, the waveform was tracked by LMS with a step of "
        f"{settings.adaptive.mu:g} (bases: {', '.join(settings.adaptive.bases)}; Jané et al. "
        f"1991), and each beat was scored from {_span(settings.scores.window_ms)} with the "
        "modified S index (Celka 2007)."
    )
    if any("noise_uv" in row.figures for row in done):
        yield (
            "Late potentials were measured in the vector magnitude of the averaged X, Y and Z "
            "leads after Simson's bidirectional filter at 40-250 Hz, with the limits of "
            "Breithardt et al. 1991."
        )


def _filtering(settings: Settings, done: list[Row]) -> str:
    own = settings.filter
    edges = {"high-pass": own.highpass_hz, "low-pass": own.lowpass_hz, "notch": own.notch_hz}
    used = ", ".join(f"{kind} at {hz:g} Hz" for kind, hz in edges.items() if hz)
    if not used:
        return "No filter was applied."
    slow = sum(row.figures["lowpass_hz"] < (own.lowpass_hz or 0) for row in done)
    lowered = f"; the low-pass was left out in {slow} whose sampling rate is too low for it" * bool(
        slow
    )
    return f"They were filtered with zero phase ({used}{lowered})."


def _span(window_ms: tuple[float, float]) -> str:
    return f"{window_ms[0]:g} to {window_ms[1]:g} ms"
