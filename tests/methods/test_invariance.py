"""A figure does not depend on what should not matter. docs/methods/invariance.md has the table.

A new figure joins with a row in TOLERANCES, and a new stage by its name in STAGES.
"""

from dataclasses import dataclass
from functools import cache

import changes
import numpy as np
import pytest
from heartbeats import primary

from beatstack import analyse
from beatstack.chain.row import columns, method_columns
from beatstack.chain.settings.config import load_settings

CHANGES = {
    "order": changes.reordered,
    "gain": changes.amplified,
    "polarity": changes.inverted,
    "one polarity": changes.last_lead_inverted,
    "lead": changes.without_last_lead,
    "notch": lambda signals: signals,
    "rate": changes.resampled,
    "crop": changes.cropped,
    "gap": changes.with_gap,
    "gap in a lead": changes.with_gap_in_last_lead,
}
EXACT = ("order", "gain", "polarity", "one polarity")  # these get a tenth of the tolerance
LOSING = ("crop", "gap")  # these take beats away, too many for a record of 10 s


@dataclass(frozen=True)
class Within:
    """The larger of the two applies. `but` names changes that the figure rightly follows."""

    absolute: float = 0
    relative: float = 0
    but: tuple[str, ...] = ()


TOLERANCES = {
    "n_beats": Within(3),
    "n_kept": Within(3, 0.03),
    "n_averaged": Within(3, 0.03),
    "rate_per_min": Within(relative=0.01),
    "sensitivity": Within(0.1, but=("gap",)),
    "precision": Within(0.1),
    "height_uv": Within(0.5, 0.03),
    "snr_estimate": Within(relative=0.2, but=("lead",)),
    "delay_sd_ms": Within(0.5, 0.2, but=("lead", "rate")),
    "jitter_ms": Within(0.02, 0.25, but=("lead",)),
    "bandwidth_hz": Within(relative=0.4, but=("lead",)),
    "residual_noise_uv": Within(relative=0.15, but=("lead",)),
    "eigenvalue_ratio": Within(relative=0.25, but=("lead",)),
    "coherent_share": Within(0.02),
    "s_before": Within(0.015),
    "s_after": Within(0.015),
    "carmeli_before": Within(0.015),
    "carmeli_after": Within(0.015),
    "noise_before_uv": Within(relative=0.15),
    "noise_after_uv": Within(relative=0.15),
    "filtered_qrs_ms": Within(3, but=("gain",)),
    "rms40_uv": Within(1, 0.05, but=("gain",)),
    "las40_ms": Within(3, but=("gain",)),
    "noise_uv": Within(relative=0.15),
    "late_criteria_met": Within(0, but=("gain",)),
    "p_ms": Within(6, but=("lead",)),
    "pr_ms": Within(6, but=("lead",)),
    "qrs_ms": Within(4, but=("lead",)),
    "qt_ms": Within(8, but=("lead",)),
    "qtc_ms": Within(8, but=("lead",)),
    # test_companions_invariance.py holds these to theirs.
    **dict.fromkeys(("pep_ms", "lvet_ms", "arrival_ms", "s1_ms", "s2_ms"), Within(3)),
    **dict.fromkeys(("systolic", "diastolic"), Within(relative=0.01)),
}
FIGURES = {name for name, (units, _) in (columns([]) | method_columns()).items() if units != "text"}
ABOUT_THE_INPUT = {"fs_hz", "duration_s", "n_leads", "lowpass_hz", "n_marked_bad"}
ABOUT_THE_INPUT |= {name for name in FIGURES if name.startswith("device_")}

PTB = {"input.channels": "ii,vx,vy,vz,v3", "filter.notch_hz": 50}
MIT = {"input.time_range_s": "0,120", "filter.notch_hz": 60}
EVOKED = {"waveform": "evoked", "beats.labels": "1", "input.units": "uV", "filter.notch_hz": 60}
# Each record's settings. Its notch is set only as a change.
RECORDS = {
    "ptbdb/s0010_re.hea": PTB,
    "mitdb/100.hea": MIT,
    "ptbdb/s0022lre.hea": PTB,
    "ptbdb/s0292lre.hea": PTB,
    "mitdb/109.hea": MIT,
    "mitdb/119.hea": MIT,
    "mitdb/208.hea": MIT,
    "qtdb/sel51.hea": MIT,
    "ludb/1.hea": {"filter.notch_hz": 50},
    "ludb/52.hea": {"filter.notch_hz": 50},
    "ecg_emg/breathing.hea": {"filter.notch_hz": 50},
    "physiozoo/Dog_example.hea": MIT | {"species": "dog"},
    "evoked/muse_p300/data_2017-02-04-15_45_13.csv": EVOKED,
}
QUICK = list(RECORDS)[:2]


def figures_of(signals, settings, gain=1):
    """The figures of every stage, as if recorded at a gain of 1."""
    analysis = analyse(signals, settings=settings)
    figures = analysis.summary | analysis["aligned"].figures["by_method"][settings["align.methods"]]
    scored = primary(analysis).sel(channel=settings["scores.lead"]).values
    figures["height_uv"] = 1000 * np.ptp(scored)
    return {
        name: value / gain if name.endswith("_uv") else value
        for name, value in figures.items()
        if not isinstance(value, str)
    }


@cache
def as_recorded(data, record):
    settings = RECORDS[record] | {"filter.notch_hz": None}
    analysis = analyse(data / record, settings=settings)
    signals = analysis["signals"]
    settings = {key: value for key, value in settings.items() if not key.startswith("input.")}
    settings["align.methods"] = load_settings(overrides=settings).align.primary
    settings["scores.lead"] = str(signals["channel"].values[0])
    return signals, settings, figures_of(signals, settings)


def cases():
    for record in RECORDS:
        one_lead = record.startswith(("ecg_emg", "physiozoo"))
        for change in CHANGES:
            if one_lead and change in ("order", "lead", "gap in a lead"):
                continue
            if record.startswith("ludb") and change in LOSING:
                continue
            yield pytest.param(record, change, marks=[] if record in QUICK else pytest.mark.slow)


@pytest.mark.parametrize(("record", "change"), list(cases()))
def test_every_figure_stays_within_its_tolerance(data, record, change):
    signals, settings, before = as_recorded(data, record)
    if change == "notch":
        settings = settings | {"filter.notch_hz": RECORDS[record]["filter.notch_hz"]}
    after = figures_of(CHANGES[change](signals), settings, changes.GAIN if change == "gain" else 1)
    moved = {}
    for name in (before.keys() | after.keys()) - ABOUT_THE_INPUT:
        within, old, new = TOLERANCES[name], before.get(name, np.nan), after.get(name, np.nan)
        limit = max(within.absolute, within.relative * abs(old)) * (0.1 if change in EXACT else 1)
        if change not in within.but and new != pytest.approx(old, abs=limit, nan_ok=True):
            moved[name] = f"{old:.4g} to {new:.4g}"
    assert moved == {}


def test_every_figure_of_the_summary_has_a_tolerance():
    assert TOLERANCES.keys() >= FIGURES - ABOUT_THE_INPUT


def test_a_lead_that_is_off_for_45_percent_of_the_time_costs_the_others_nothing(data):
    settings = {"align.methods": "weighted_ml"}
    whole = analyse(data / "ptbdb/s0275lre.hea", settings=settings)
    signals = whole["signals"].copy(deep=True)
    v6 = list(signals["channel"].values).index("v6")
    every, clear, _ = changes.beats_about(signals, 30_000, 82_000)
    signals["signal"].values[v6, 30_000:82_000] = 0
    partial = analyse(signals, settings=settings)
    lost = primary(whole, "n_in_lead").values - primary(partial, "n_in_lead").values
    assert lost[v6] == every - clear
    assert not np.delete(lost, v6).any()
    heights = [np.delete(np.ptp(primary(one).values, axis=1), v6) for one in (whole, partial)]
    np.testing.assert_allclose(*heights, atol=0.003)
