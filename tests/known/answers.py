"""What every published figure should be. A new figure needs one entry in one of these lists."""

from typing import NamedTuple

import numpy as np
from known import theory
from known.circulation import CIRCULATION, Ejection
from known.records import (
    BELT,
    EXERCISE,
    FLOW,
    HEARTS,
    LATE,
    MUSCLE,
    MUSE,
    ODDBALL,
    SHORT,
    TRIGGERED,
)
from known.shapes import TWELVE, Beat, Spike, degrees_between, frontal_deg, limb_deg
from pytest import approx
from scipy.stats import norm

# Cardiologists mark a boundary outside a sharp corner, and so does the product.
OUTSIDE_MS = 18
EARLIER, LATER = (-OUTSIDE_MS, 1), (-1, OUTSIDE_MS)
LONGER, EITHER = (-2, 2 * OUTSIDE_MS), (-OUTSIDE_MS, OUTSIDE_MS)


def off_by(truth, errors):
    """Equal to whatever errs from `truth` by between the two `errors`."""
    return approx(truth + np.mean(errors), abs=np.ptp(errors) / 2)


# EXERCISE keeps 22 quiet beats, two of which follow a pause, and 16 that weigh a quarter as much.
WEIGHT = 22 + 16 / 4
RR_MS = (20 * 1000 + 2 * 1300 + 16 / 4 * 800) / WEIGHT
CORE = Spike().leads(theory.lags_ms(-75, 75, 500))
LEAST_JITTER_MS = theory.least_jitter_ms(Spike().leads, TRIGGERED.noise, 500)
LATE_NOISE_UV = 1000 * LATE.noise * np.sqrt(3 * theory.simson_noise_share(1000) / 16)

# MUSCLE's noise in each half. A template is the mean of 16 beats of the quieter half.
BEFORE, AFTER = np.hypot(MUSCLE.OWN_MV, MUSCLE.MUSCLE_MV), np.array(MUSCLE.OWN_MV)
SCORED = Spike().leads(theory.lags_ms(-300, 300, 500))[1]
S_BEFORE, S_AFTER, CARMELI_BEFORE, CARMELI_AFTER = (
    [index(SCORED, sds[0] / 4, sd) for sd in sds]
    for index in (theory.s_index, theory.carmeli_index)
    for sds in (BEFORE, AFTER)
)
WEAKEST_LEAD_POWER = Spike().leads(theory.lags_ms(-400, 400, 500))[2].var()
COHERENT_SHARE = np.mean(np.square(MUSCLE.MUSCLE_MV)) / (np.mean(BEFORE**2) + WEAKEST_LEAD_POWER)

# summary.csv: the column, the record, and the answer.
SUMMARY = [
    ("data_origin", EXERCISE, "recorded"),
    ("species", EXERCISE, "human"),
    ("analysed_signal", EXERCISE, "filtered"),
    ("primary_method", EXERCISE, "weighted_ml"),
    ("primary_method", HEARTS, "fiducial"),
    ("scored_lead", EXERCISE, "I"),
    ("scored_lead", MUSCLE, "V1"),
    ("fs_hz", ODDBALL, 250),
    ("duration_s", EXERCISE, approx(37.8)),
    ("n_leads", MUSCLE, 3),
    ("lowpass_hz", MUSE, 250),
    ("lowpass_hz", FLOW, 50),
    ("n_beats", EXERCISE, 42),
    ("n_kept", EXERCISE, 38),
    # Its beats at 2.5, 3.3 and 4.1 s.
    ("n_marked_bad", SHORT.but({"input.bad_stretches_s": [(2.4, 4.2)]}), 3),
    ("rate_per_min", EXERCISE, approx(60 * 41 / 37.6, abs=0.02)),
    ("sensitivity", EXERCISE, approx(100 * 41 / 45)),
    ("precision", EXERCISE, approx(100 * 41 / 42)),
    ("snr_estimate", TRIGGERED, approx(CORE.var(axis=1).sum() / np.sum(TRIGGERED.noise**2), 0.03)),
    ("coherent_share", MUSCLE, approx(COHERENT_SHARE, abs=0.01)),
    ("s_before", MUSCLE, approx(np.mean(S_BEFORE), abs=0.015)),
    ("s_before_easy", MUSCLE, approx(S_BEFORE[0], abs=0.015)),
    ("s_before_hard", MUSCLE, approx(S_BEFORE[1], abs=0.015)),
    ("s_after", MUSCLE, approx(np.mean(S_AFTER), abs=0.015)),
    ("s_after_easy", MUSCLE, approx(S_AFTER[0], abs=0.015)),
    ("s_after_hard", MUSCLE, approx(S_AFTER[1], abs=0.015)),
    ("carmeli_before", MUSCLE, approx(np.mean(CARMELI_BEFORE), abs=0.008)),
    ("carmeli_after", MUSCLE, approx(np.mean(CARMELI_AFTER), abs=0.008)),
    ("noise_before_uv", MUSCLE, approx(1000 * np.sqrt(np.mean(BEFORE**2)), 0.015)),
    ("noise_before_uv_easy", MUSCLE, approx(1000 * BEFORE[0], 0.02)),
    ("noise_before_uv_hard", MUSCLE, approx(1000 * BEFORE[1], 0.02)),
    ("noise_after_uv", MUSCLE, approx(1000 * np.sqrt(np.mean(AFTER**2)), 0.015)),
    ("noise_after_uv_easy", MUSCLE, approx(1000 * AFTER[0], 0.02)),
    ("noise_after_uv_hard", MUSCLE, approx(1000 * AFTER[1], 0.02)),
    # Each end is that of a mean over 5 ms, and so lies up to half of that outside.
    ("filtered_qrs_ms", LATE, off_by(80 + 45, (0, 5))),
    ("las40_ms", LATE, off_by(45, (0, 4))),
    ("rms40_uv", LATE, off_by(12, (-1, 0))),
    ("noise_uv", LATE, off_by(LATE_NOISE_UV, (-0.3 * LATE_NOISE_UV, 0))),  # in the quietest 40 ms
    ("late_criteria_met", LATE, 3),
    ("p_ms", EXERCISE, off_by(100, LONGER)),
    ("pr_ms", EXERCISE, off_by(170, EITHER)),
    ("qrs_ms", EXERCISE, off_by(90, LONGER)),
    ("qt_ms", EXERCISE, off_by(Beat().qt, LONGER)),
    ("qtc_ms", EXERCISE, off_by(Beat().qt / np.cbrt(RR_MS / 1000), LONGER)),
    (
        "companions",
        CIRCULATION,
        "dZ/dt as impedance | ABP as pressure | PPG as pulse | PCG as sounds",
    ),
    ("pep_ms", CIRCULATION, off_by(Ejection().b - Ejection.qrs_onset, LATER)),
    ("lvet_ms", CIRCULATION, approx(Ejection.x - Ejection().b, abs=2)),
    ("arrival_ms", CIRCULATION, off_by(300 - 2 * 50 - Ejection.qrs_onset, LATER)),  # ABP's
    ("systolic", CIRCULATION, approx(120, abs=0.2)),
    ("diastolic", CIRCULATION, approx(75, abs=0.1)),
    ("s1_ms", CIRCULATION, approx(45, abs=0.3)),
    ("s2_ms", CIRCULATION, approx(360, abs=0.3)),
    ("device_rate_per_min", MUSE, 71),
    ("device_pr_ms", MUSE, 152),
    ("device_qrs_ms", MUSE, 84),
    ("device_qt_ms", MUSE, 388),
    ("device_qtc_ms", MUSE, 422),
]

# methods.csv: the column, the record, the method, and the answer.
RATIOS = [theory.eigenvalue_ratio(*lead) for lead in zip(CORE, TRIGGERED.noise[:, 0], strict=True)]
METHODS = [
    ("n_averaged", EXERCISE, "eigen", 38),
    ("delay_sd_ms", TRIGGERED, "fiducial", 0),
    ("delay_sd_ms", TRIGGERED, "woody", approx(3, abs=0.03)),
    ("jitter_ms", TRIGGERED, "fiducial", approx(3, abs=0.05)),
    # The estimate sees two thirds of the timing information.
    ("jitter_ms", TRIGGERED, "weighted_ml", approx(LEAST_JITTER_MS * 1.5**0.5, 0.25)),
    ("bandwidth_hz", TRIGGERED, "fiducial", approx(theory.half_power_hz(3), 0.02)),
    ("residual_noise_uv", TRIGGERED, "woody", approx(30 / 120**0.5, 0.04)),
    ("residual_noise_uv", EXERCISE, "woody", approx(4 / WEIGHT**0.5, 0.1)),
    ("eigenvalue_ratio", TRIGGERED, "woody", approx(np.median(RATIOS), 0.06)),
]


class Figure(NamedTuple):
    """A figure of measures.csv. Its value is the mean of the repetitions' `truth`, and its interval
    is Student's."""

    name: str
    units: str
    truth: object  # from one repetition; a number, or one for each lead
    within: object  # the largest error, or the least and the largest
    margin: float = 0.1  # how far the interval's width may err, as a share
    channel: str = ""  # a companion's


def largest(waves):
    return np.where(waves.max(axis=1) > -waves.min(axis=1), waves.max(axis=1), waves.min(axis=1))


def t_amplitude(beat):
    return largest(beat.leads(np.arange(beat.t_onset, beat.t_end)))


def s_amplitude(beat):
    """A dip before the only R is a Q."""
    first, second = TWELVE @ beat.r, TWELVE @ beat.s
    return np.where((first < 0) & (second > 0), 0, np.minimum(np.minimum(first, second), 0))


def st_level(beat):
    """The QRS's end is marked outside its corner, and the tolerance covers how far."""
    return beat.leads(np.array([beat.qrs_end + OUTSIDE_MS / 2 + 60]))[:, 0]


def mean_between(trial, start, stop):
    def area(height, centre, sd):
        return height * sd * np.sqrt(2 * np.pi) * np.diff(norm.cdf([start, stop], centre, sd))

    n1, p3 = area(trial.n1, trial.n1_at, trial.N1_SD), area(trial.p3, trial.p3_at, trial.P3_SD)
    return trial.SCALP * (n1 + p3) / (stop - start)


ECG = [
    Figure("p_onset_ms", "ms", lambda b: b.p_onset, EARLIER, 0.3),
    Figure("p_end_ms", "ms", lambda b: b.p_end, LATER, 0.3),
    Figure("qrs_onset_ms", "ms", lambda b: b.qrs_onset, EARLIER, 0.3),
    Figure("qrs_end_ms", "ms", lambda b: b.qrs_end, LATER, 0.3),
    Figure("t_onset_ms", "ms", lambda b: b.t_onset, EARLIER, 0.3),
    Figure("t_end_ms", "ms", lambda b: b.t_end, LATER, 0.3),
    Figure("p_ms", "ms", lambda b: b.p_end - b.p_onset, LONGER, 0.3),
    Figure("pr_ms", "ms", lambda b: b.qrs_onset - b.p_onset, EITHER, 0.3),
    Figure("qrs_ms", "ms", lambda b: b.qrs_end - b.qrs_onset, LONGER, 0.3),
    Figure("qt_ms", "ms", lambda b: b.qt, LONGER, 0.3),
    Figure("qtc_ms", "ms", lambda b: b.qt / np.cbrt(b.before / 1000), LONGER, 0.3),
    Figure("rr_ms", "ms", lambda b: b.before, 0.001, 0.001),
    Figure("p_axis_deg", "degree", lambda b: b.p_deg, 0.3),
    Figure("qrs_axis_deg", "degree", lambda b: frontal_deg(b.qrs_area), 0.2),
    Figure("t_axis_deg", "degree", lambda b: b.t_deg, 0.2),
    Figure("qrs_t_angle_deg", "degree", lambda b: degrees_between(b.qrs_area, b.t), 0.3),
    Figure("limb_p_axis_deg", "degree", lambda b: limb_deg(b.p), 0.4),
    Figure("limb_qrs_axis_deg", "degree", lambda b: limb_deg(b.qrs_area), 0.3),
    Figure("limb_t_axis_deg", "degree", lambda b: limb_deg(b.t), 0.3),
    Figure("p_amplitude", "mV", lambda b: TWELVE @ b.p, 0.001),
    Figure("r_amplitude", "mV", lambda b: np.maximum(TWELVE @ b.r, TWELVE @ b.s).clip(0), 0.004),
    Figure("s_amplitude", "mV", s_amplitude, 0.004),
    Figure("st_level", "mV", st_level, 0.008, 0.3),
    Figure("t_amplitude", "mV", t_amplitude, 0.002),
]
EVOKED = [
    Figure("N1_latency_ms", "ms", lambda t: [t.n1_at] * 2, 0.2),
    Figure("P3_latency_ms", "ms", lambda t: [t.p3_at] * 2, 0.2),
    # The samples at a window's ends stand for half a step beyond it.
    Figure("N1_amplitude", "mV", lambda t: mean_between(t, 78, 182), 5e-6, 0.02),
    Figure("P3_amplitude", "mV", lambda t: mean_between(t, 298, 502), 5e-6, 0.02),
]
BREATH = [
    Figure("inspiration_onset_ms", "ms", lambda b: b.onset, 8),
    Figure("inspiration_end_ms", "ms", lambda b: b.end, 8),
    Figure("inspiration_ms", "ms", lambda b: b.end - b.onset, 6, 0.15),
    Figure("cycle_ms", "ms", lambda b: b.after, 0.001, 0.001),
    Figure("expiration_ms", "ms", lambda b: b.after - (b.end - b.onset), 6),
]
COMPANIONS = [
    Figure("b_ms", "ms", lambda e: e.b, 1.5, 0.15, "dZ/dt"),
    Figure("c_ms", "ms", lambda e: e.c, 0.3, channel="dZ/dt"),
    Figure("x_ms", "ms", lambda e: e.x, 0.3, channel="dZ/dt"),
    # The peaks lie apart, and the high-pass takes a little.
    Figure("dzdt_max", "Ohm/s", lambda e: e.dzdt_max, (-0.04, 0), channel="dZ/dt"),
    Figure("pep_ms", "ms", lambda e: e.b - e.qrs_onset, LATER, 0.15, "dZ/dt"),
    Figure("lvet_ms", "ms", lambda e: e.x - e.b, 1.5, 0.15, "dZ/dt"),
    Figure("pulse_foot_ms", "ms", lambda e: e.foot, 0.5, channel="PPG"),
    Figure("pulse_peak_ms", "ms", lambda e: e.pulse_peak, 0.1, channel="PPG"),
    Figure("arrival_ms", "ms", lambda e: e.foot - e.qrs_onset, LATER, channel="PPG"),
    Figure("pulse_peak_ms", "ms", lambda e: e.pressure_peak, 0.3, channel="ABP"),
    Figure("systolic", "mmHg", lambda e: e.systolic, 0.2, channel="ABP"),
    Figure("diastolic", "mmHg", lambda e: e.diastolic, 0.1, channel="ABP"),
    Figure("s1_ms", "ms", lambda e: e.s1, 0.3, channel="PCG"),
    Figure("s2_ms", "ms", lambda e: e.s2, 0.3, channel="PCG"),
]
# measures.csv: each record's figures.
MEASURES = {
    HEARTS: ECG,
    ODDBALL: EVOKED,
    CIRCULATION: COMPANIONS,
    # The breaths' peaks lie apart, which rounds their average's.
    FLOW: [*BREATH, Figure("swing", "L/s", lambda b: [b.peak * (1 + 1 / b.OUT)], (-0.03, 0))],
    BELT: [*BREATH, Figure("swing", "L", lambda b: [b.peak * (b.end - b.onset) / 2000], 0.002)],
}
