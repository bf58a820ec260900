"""Clean ECG and muscle noise to mix, and the measures of what cleaning makes of the mixture."""

from dataclasses import dataclass

import numpy as np

from beatstack.errors import UsageError
from beatstack.methods import simulate
from beatstack.methods.beats.qrs import detect_qrs
from beatstack.methods.denoising.cancellation import cancel
from beatstack.methods.denoising.nlms import nlms
from beatstack.methods.filters import band_limit
from beatstack.methods.interpolation import cut
from beatstack.methods.simulate import FS_HZ
from beatstack.studies import waveforms
from beatstack.studies.result import Trace

DURATION_S = 120
SHORTEST_S = 30
CROSSTALKS = (0.03, 0.3, 1.0)
REST_DB = 25.0


@dataclass(frozen=True)
class Mixture:
    """Two minutes at 1 kHz, or as much as the traces hold."""

    clean: np.ndarray
    beats: np.ndarray  # sample indices of the beats of the usual shape
    muscle: np.ndarray  # as strong as `clean`
    unrelated: np.ndarray  # noise of the same kind

    def source(self, snr_db: float) -> np.ndarray:
        return self.muscle * 10 ** (-snr_db / 20)

    def gain_db(self, noisy: np.ndarray, cleaned: np.ndarray) -> float:
        """The rise in SNR, with the time that NLMS takes to converge counted in."""
        before, after = (np.mean((x - self.clean) ** 2) for x in (noisy, cleaned))
        return float(10 * np.log10(before / after))

    def qrs_percent(self, cleaned: np.ndarray) -> float:
        """The change in the mean QRS's amplitude.

        It is the least-squares gain from the clean QRS, since any noise left would swell a peak.
        """
        ours, true = (cut(x, self.beats, -60, 61)[:, 0].mean(axis=0) for x in (cleaned, self.clean))
        return float(100 * (np.polyfit(true, ours, 1)[0] - 1))


def filtered(signal: np.ndarray) -> np.ndarray:
    return band_limit(signal, FS_HZ, highpass_hz=0.5, lowpass_hz=250.0)


def prepared(trace: Trace) -> np.ndarray:
    """A recording at 1 kHz, filtered."""
    if trace.samples.size < SHORTEST_S * trace.fs_hz:
        raise UsageError(f"{trace.label}: Celka's study needs at least {SHORTEST_S} s of it")
    return filtered(waveforms.resample(trace, FS_HZ).samples)


def draw(rng: np.random.Generator, ecg: np.ndarray | None, noise: np.ndarray | None) -> Mixture:
    """Random stretches of `prepared` recordings. What is None is simulated."""
    size = min([round(DURATION_S * FS_HZ), *(x.size for x in (ecg, noise) if x is not None)])
    if ecg is None:
        times_s = simulate.beat_times(np.full(int(size / FS_HZ), 70.0), rng)
        clean = filtered(simulate.mcsharry(times_s, size / FS_HZ))
    else:
        clean = ecg[rng.integers(ecg.size - size + 1) :][:size]
    if noise is None:
        noise = filtered(simulate.muscle_noise(2 * size / FS_HZ, 20, rng))
    stretch = rng.integers(noise.size - size + 1) + np.arange(size)
    muscle, unrelated = noise[stretch], noise.take(stretch + noise.size // 2, mode="wrap")

    beats = detect_qrs(clean, FS_HZ)
    beats = beats[(beats > FS_HZ) & (beats < size - FS_HZ)]
    if beats.size > 1:
        alike = np.corrcoef(cut(clean, beats, -100, 101)[:, 0]) > 0.9
        beats = beats[alike[alike.sum(axis=1).argmax()]]
    if beats.size < 10 or muscle.std() == 0:
        raise UsageError(
            "Celka's study drew a stretch with under 10 like beats, or with no noise; "
            "check studies.waveform and studies.noise"
        )
    return Mixture(clean, beats, muscle * clean.std() / muscle.std(), unrelated)


def clean_up(noisy: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """NLMS as the workflow runs it."""
    return cancel(noisy, reference, FS_HZ).cleaned[0]


def reference_gains_db(mixture: Mixture, rng: np.random.Generator) -> list[float]:
    """At -2.5 dB: with a clean reference and a fixed path, and with an unrelated reference."""
    noise, reference = simulate.couple(
        mixture.source(-2.5), mixture.clean, rng, sensor=0, drift=0, crosstalk=0
    )
    noisy = mixture.clean + noise
    return [mixture.gain_db(noisy, clean_up(noisy, x)) for x in (reference, mixture.unrelated)]


def qrs_changes_percent(mixture: Mixture, rng: np.random.Generator) -> np.ndarray:
    """(-2.5 dB or rest, crosstalk, guarded or plain NLMS)."""
    changes = np.empty((2, len(CROSSTALKS), 2))
    for i, j in np.ndindex(changes.shape[:2]):
        source = mixture.source((-2.5, REST_DB)[i])
        noise, reference = simulate.couple(source, mixture.clean, rng, crosstalk=CROSSTALKS[j])
        noisy = mixture.clean + noise
        changes[i, j] = [mixture.qrs_percent(run(noisy, reference)) for run in (clean_up, nlms)]
    return changes
