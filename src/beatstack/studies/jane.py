"""Jané, Laguna, Thakor and Caminal: LMS estimation of a beat whose time is known with error."""

from itertools import product

import numpy as np
import xarray as xr

from beatstack.methods import lms
from beatstack.methods.interpolation import cut
from beatstack.records.store import labelled
from beatstack.studies import statistics, waveforms
from beatstack.studies.disagreements import explain
from beatstack.studies.result import Comparison, Plot, Series, Study, Trace

FS_HZ = 1000.0
SAMPLES = 200
BEATS = 500
MU = 0.002
SIZES: dict[lms.Basis, int] = {"impulse": SAMPLES, "fourier": 121, "hermite": 120}
PUBLISHED_HZ = {1.0: 132.5, 5.0: 26.5}  # by the SD of the jitter in ms
MUS = (0.002, 0.005, 0.01, 0.02, 0.05)
TOLERANCE = 0.05
_NOISY_BEATS = 2500  # ten time constants at the smallest μ; the second half has settled


def run(*, seed: int, runs: int = 200, waveform: Trace | None = None) -> Study:
    """`runs` ensembles for each jitter, and a fifth as many for the noise experiment."""
    if runs < 2:
        raise ValueError(f"an interval needs at least two runs, not {runs}")
    qrs = waveforms.pulse(waveform, FS_HZ, 0.15) if waveform else waveforms.real_qrs(FS_HZ, 0.15)
    beat = np.pad(qrs.samples / np.abs(qrs.samples).max(), 25)
    beat[190:] = 0.5
    # The same train of beats, cut 25 ms later: Hermite functions hold no detail at a span's end.
    beat = np.roll(beat, -25)
    rng = np.random.default_rng(seed)
    noisy_runs = max(runs // 5, 2)
    data = xr.merge([_jitter(beat, runs, rng), _noise(beat, noisy_runs, rng)], compat="equals")
    description = (
        f"Jané, Laguna, Thakor and Caminal. As in the paper, 150 ms of a waveform ({qrs.label}) "
        f"at 1 kHz are extended to 200 ms, with a step at 190 ms, and repeated {BEATS} times with "
        f"Gaussian jitter and no noise. LMS runs with μ = {MU} over {SIZES['impulse']} impulses, "
        f"{SIZES['fourier']} Fourier or {SIZES['hermite']} Hermite functions, {runs} times. The "
        "cutoff is where the estimate's spectrum falls 3 dB below that of the estimate without "
        f"jitter. Convergence and misadjustment come from {noisy_runs} runs in white noise at 0 dB "
        "with no jitter; the paper gives no figures for them, and theory is Widrow's. "
        f"A mean over runs agrees if it lies within {TOLERANCE:.0%} of theory."
    )
    comparisons = explain(_comparisons(data), expected=())
    return Study("LMS under misalignment", description, data, comparisons, _plots(data))


def cutoff_hz(estimate: np.ndarray, steady: np.ndarray) -> float:
    """Where the spectrum of `estimate` first falls 3 dB below that of `steady`."""
    spectrum = np.abs(np.fft.rfft(steady))
    # A ratio says nothing in a notch of the waveform's own spectrum.
    kept = spectrum > 0.01 * spectrum.max()
    squared_hz = np.fft.rfftfreq(steady.size, 1 / FS_HZ)[kept] ** 2
    loss_db = 20 * np.log10(spectrum[kept] / np.abs(np.fft.rfft(estimate))[kept])
    return float(np.sqrt(_crossing(squared_hz, loss_db, 10 * np.log10(2))))


def _crossing(x: np.ndarray, y: np.ndarray, level: float) -> float:
    """The x at which y first rises through `level`; NaN if it never does."""
    after = int(np.argmax(y >= level))
    pair = slice(after - 1, after + 1)
    return float(np.interp(level, y[pair], x[pair])) if after else np.nan


def _jitter(beat: np.ndarray, runs: int, rng: np.random.Generator) -> xr.Dataset:
    train = np.tile(beat, 3)
    cutoffs = np.empty((len(SIZES), len(PUBLISHED_HZ), runs))
    examples = np.empty((len(SIZES), len(PUBLISHED_HZ), SAMPLES))

    def estimates(delays_ms: np.ndarray) -> list[np.ndarray]:
        beats = cut(train, SAMPLES + delays_ms * FS_HZ / 1000, 0, SAMPLES)
        return [lms.estimate(beats, b, mu=MU, size=n).estimate[0] for b, n in SIZES.items()]

    steady = estimates(np.zeros(BEATS))
    for (j, sd_ms), k in product(enumerate(PUBLISHED_HZ), range(runs)):
        examples[:, j] = estimates(rng.normal(0, sd_ms, BEATS))
        cutoffs[:, j, k] = list(map(cutoff_hz, examples[:, j], steady))
    return xr.Dataset(
        {
            "waveform": labelled("time", beat, "1", "waveform, over its peak"),
            "estimate": labelled("basis jitter time", examples, "1", "last run's estimate"),
            "cutoff": labelled("basis jitter run", cutoffs, "Hz", "-3 dB frequency"),
        },
        {
            "basis": labelled("basis", list(SIZES), "1", "basis"),
            "jitter": labelled("jitter", list(PUBLISHED_HZ), "ms", "SD of the jitter"),
            "time": labelled("time", np.arange(SAMPLES) * 1000 / FS_HZ, "ms", "time"),
        },
    )


def _noise(beat: np.ndarray, runs: int, rng: np.random.Generator) -> xr.Dataset:
    constant, excess = np.empty((2, len(SIZES), len(MUS), runs))
    for k in range(runs):
        beats = (beat + rng.normal(0, beat.std(), (_NOISY_BEATS, 1, SAMPLES))).astype(np.float32)
        for (i, (basis, size)), (j, mu) in product(enumerate(SIZES.items()), enumerate(MUS)):
            weights = lms.estimate(beats, basis, mu=mu, size=size).weights[:, 0]
            goal = beat if basis == "impulse" else lms.basis_functions(basis, size, SAMPLES) @ beat
            reached = np.r_[0, weights @ goal / (goal @ goal)]
            constant[i, j, k] = _crossing(np.arange(reached.size), reached, 1 - 1 / np.e)
            settled = weights[_NOISY_BEATS // 2 :] - goal
            excess[i, j, k] = np.vecdot(settled, settled).mean() / SAMPLES / beat.var()
    dims = "basis mu noisy_run"
    return xr.Dataset(
        {
            "time_constant": labelled(dims, constant, "beats", "time constant"),
            "misadjustment": labelled(dims, excess, "1", "misadjustment"),
        },
        {"mu": labelled("mu", list(MUS), "1", "step size μ")},
    )


def _theory(name: str, basis: lms.Basis, mu: float) -> float:
    trace = mu * SIZES[basis] / SAMPLES  # μ tr R
    return float(-1 / np.log(1 - 2 * mu)) if name == "time_constant" else trace / (1 - trace)


def _comparisons(data: xr.Dataset) -> list[Comparison]:
    def row(runs: xr.DataArray, condition: str, theory: float, paper: float | None) -> Comparison:
        ours = statistics.mean(runs)
        off = ours.value / theory - 1
        agrees = bool(abs(off) <= TOLERANCE)
        note = "" if agrees else f"{off:+.1%} from theory."
        table = "Figure 2" if paper else "Step size"
        return Comparison(
            table, runs.long_name, condition, runs.units, *ours, paper, theory, agrees, note
        )

    theory_hz_ms = 1000 * np.sqrt(np.log(2)) / (2 * np.pi)
    return [
        row(data.cutoff.sel(basis=basis, jitter=sd), f"{basis}, σ {sd:g} ms", theory_hz_ms / sd, hz)
        for basis, (sd, hz) in product(SIZES, PUBLISHED_HZ.items())
    ] + [
        row(data[name].sel(basis=basis, mu=mu), f"{basis}, μ {mu}", _theory(name, basis, mu), None)
        for name, basis, mu in product(("time_constant", "misadjustment"), SIZES, MUS)
    ]


def _plots(data: xr.Dataset) -> list[Plot]:
    time = data.time.values
    plots = [
        Plot(
            f"jitter_{sd:g}ms",
            f"LMS estimate under {sd:g} ms of jitter",
            "Time (ms)",
            "Amplitude over the peak",
            [Series("waveform", time, data.waveform.values, "dashed")]
            + [Series(b, time, data.estimate.sel(basis=b, jitter=sd).values) for b in SIZES],
        )
        for sd in PUBLISHED_HZ
    ]
    for name, label in (
        ("time_constant", "Time constant (beats)"),
        ("misadjustment", "Excess error over noise power"),
    ):
        means = data[name].mean("noisy_run")
        series = [Series(b, MUS, means.sel(basis=b).values, "points") for b in SIZES]
        series += [
            Series(f"{b}, theory", MUS, [_theory(name, b, mu) for mu in MUS], "dashed")
            for b in SIZES
        ]
        title = f"{data[name].long_name.capitalize()} against step size"
        plots.append(Plot(name, title, "Step size μ", label, series, log_x=True, log_y=True))
    return plots
