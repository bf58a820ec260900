"""A methods paragraph, written from the settings that a run used."""

from collections.abc import Iterator

from beatstack.chain.settings import Settings
from beatstack.methods.alignment.table import METHODS
from beatstack.methods.species import SPECIES
from beatstack.pipeline.cache.results import Row
from beatstack.pipeline.plan import Plan
from beatstack.report.naming import REPETITIONS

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
_BASELINES = {
    "ecg": "Amplitudes were counted from the PR segment, and what a high-pass against wander had "
    "taken from the beats was restored.",
    "evoked": "Amplitudes were counted from the mean before the stimulus.",
}
_MEASURES = {
    "ecg": "The onsets and ends of P, QRS and T were found in each average from all leads "
    "together, and gave the amplitudes and the intervals (in humans, QTc by Fridericia's formula)",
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
    settings = plan.settings
    sentences = [
        f"Of {len(plan.active)} records processed with beatstack, {len(done)} finished.",
        *_cleaning(settings, done),
        *_averaging(settings),
        *_scoring(settings, done),
        *_exceptions(settings, done),
    ]
    return [" ".join(sentences)]


def _cleaning(settings: Settings, done: list[Row]) -> Iterator[str]:
    yield _filtering(settings, done)
    if hum_hz := settings.filter.notch_hz:
        yield f"Mains hum at {hum_hz:g} Hz was estimated in the quiet stretches and subtracted."
    if any("denoise" not in row.skipped for row in done):
        own = settings.denoise
        nlms = f"NLMS with {own.taps} taps and a step of {own.mu:g} (Celka 2007)"
        nlms += ", kept only where it lowered the beats' scatter and left their average in place"
        yield _DENOISERS[own.method].format(nlms=nlms, ensemble=_ENSEMBLE)
        read = {"filtered": "filtered signal", "denoised": "denoised signal, where there was one"}
        yield f"The following steps read the {read[settings.analysis_signal]}."


def _filtering(settings: Settings, done: list[Row]) -> str:
    own = settings.filter
    # Without a low-pass, a record's band ends at its Nyquist frequency.
    slow = sum(row.figures["lowpass_hz"] >= row.figures["fs_hz"] / 2 for row in done)
    lowpass_hz = None if done and slow == len(done) else own.lowpass_hz
    edges = {"high-pass": own.highpass_hz, "low-pass": lowpass_hz}
    used = ", ".join(f"{kind} at {hz:g} Hz" for kind, hz in edges.items() if hz)
    if not used:
        return "No high-pass or low-pass filter was applied."
    if lowpass_hz and slow:
        used += f"; the low-pass was left out in {slow} whose sampling rate is too low for it"
    return f"The signals were filtered with zero phase ({used})."


def _averaging(settings: Settings) -> Iterator[str]:
    beats, align = settings.beats, settings.align
    repetitions = REPETITIONS[settings.waveform].lower()
    yield f"{_DETECTORS[beats.detector]}."
    if beats.by_shape:
        yield (
            f"Those of shape class {beats.shape_class} (0 is the commonest) were kept, with a "
            f"correlation threshold of {beats.min_correlation:g}, unless they were premature."
        )
    yield f"Incomplete, clipped and noisy {repetitions} were left out, lead by lead."
    search = f"on {_span(align.window_ms)}, with shifts of up to {align.max_shift_ms:g} ms"
    if align.primary == "fiducial":
        yield "The rest were left at their fiducial points."
    else:
        yield f"The rest were aligned by {_cited(align.primary)} {search}."
    yield (
        f"They were averaged from {_span(beats.window_ms)}, with band-limited interpolation, as "
        f"{_AVERAGES[settings.average.kind]}."
    )
    if settings.average.baseline_ms:
        yield f"Amplitudes were counted from the mean from {_span(settings.average.baseline_ms)}."
    elif settings.average.baseline and settings.waveform in _BASELINES:
        yield _BASELINES[settings.waveform]
    yield f"{_MEASURES[settings.waveform]}, with 95% intervals from resampling the {repetitions}."
    if others := [_cited(name) for name in align.methods if name != align.primary]:
        yield f"For comparison, they were also aligned {search}, by: {'; '.join(others)}."


def _scoring(settings: Settings, done: list[Row]) -> Iterator[str]:
    if any("adaptive" not in row.skipped for row in done):
        yield (
            f"The waveform was tracked by LMS with a step of {settings.adaptive.mu:g} "
            f"(bases: {', '.join(settings.adaptive.bases)}; Jané et al. 1991)."
        )
    yield (
        f"Each repetition was scored in one lead from {_span(settings.scores.window_ms)} with the "
        "modified S index (Celka 2007)."
    )
    if any("noise_uv" in row.figures for row in done):
        yield (
            "Late potentials were measured in the vector magnitude of the averaged X, Y and Z "
            "leads after Simson's bidirectional filter at 40-250 Hz, with the limits of "
            "Breithardt et al. 1991."
        )


def _exceptions(settings: Settings, done: list[Row]) -> Iterator[str]:
    """What the settings do not tell of some records."""
    animals = sorted({row.figures["species"] for row in done} | {settings.species})
    if settings.waveform == "ecg" and animals != ["human"]:
        scales = ", ".join(f"{name} {SPECIES[name].scale:g}" for name in animals)
        yield (
            f"The windows and bands above are for a {settings.species}; default time constants "
            f"were scaled to each record's species ({scales})."
        )
    if any("companions" in row.figures for row in done):
        yield "Companion signals were filtered by their kind, and averaged on the same beats."
    overrides = [row.source.overrides for row in done]
    if any("denoise" in own for own in overrides):
        yield "The demo's MIT-BIH excerpt has no reference, and was cleaned by the ensemble method."
    if any("input" in own or "average" in own for own in overrides):
        yield "The sample sheet gave some records their own channels, rate, range or phases."


def _cited(name: str) -> str:
    method = METHODS[name]
    return f"{name} ({', '.join(filter(None, [method.description, method.citation]))})"


def _span(window_ms: tuple[float, float]) -> str:
    return f"{window_ms[0]:g} to {window_ms[1]:g} ms"
