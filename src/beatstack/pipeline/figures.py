"""The figures that stages hand to the summary: each column's units and meaning."""

BY_RECORD = {
    "fs_hz": ("Hz", "sampling rate"),
    "duration_s": ("s", "length of the record"),
    "n_leads": ("1", "leads analysed"),
    "lowpass_hz": ("Hz", "upper band edge applied"),
    "n_beats": ("1", "beats detected"),
    "n_kept": ("1", "beats kept for the ensemble"),
    "rate_per_min": ("1/min", "beats a minute, from the mean interval"),
    "sensitivity": ("%", "labelled beats that were detected"),
    "precision": ("%", "detections that are labelled beats"),
    "snr_estimate": ("1", "power of the waveform over that of one beat's noise"),
    "coherent_share": ("1", "largest share of a lead's power that a reference explains"),
    "s_before": ("1", "mean modified S index of the filtered signal"),
    "s_after": ("1", "mean modified S index of the denoised signal"),
    "noise_before_uv": ("uV", "RMS noise of the filtered signal's kept beats"),
    "noise_after_uv": ("uV", "RMS noise of the denoised signal's kept beats"),
    "carmeli_before": ("1", "mean of Carmeli's S index of the filtered signal"),
    "carmeli_after": ("1", "mean of Carmeli's S index of the denoised signal"),
    "filtered_qrs_ms": ("ms", "filtered QRS duration"),
    "rms40_uv": ("uV", "RMS of the last 40 ms of the filtered QRS"),
    "las40_ms": ("ms", "time for which the end of the filtered QRS is under 40 uV"),
    "noise_uv": ("uV", "noise in the filtered vector magnitude"),
    "late_criteria_met": ("1", "late-potential criteria met, of three; for research only"),
    "p_ms": ("ms", "P duration"),
    "pr_ms": ("ms", "PR interval"),
    "qrs_ms": ("ms", "QRS duration"),
    "qt_ms": ("ms", "QT interval"),
    "qtc_ms": ("ms", "QT corrected by Fridericia's formula"),
    "device_rate_per_min": ("1/min", "heart rate, as the electrocardiograph measured it"),
    "device_pr_ms": ("ms", "PR interval, as the electrocardiograph measured it"),
    "device_qrs_ms": ("ms", "QRS duration, as the electrocardiograph measured it"),
    "device_qt_ms": ("ms", "QT interval, as the electrocardiograph measured it"),
    "device_qtc_ms": ("ms", "corrected QT, by the electrocardiograph's own formula"),
}

BY_METHOD = {
    "n_averaged": ("1", "beats in the average"),
    "delay_sd_ms": ("ms", "standard deviation of the delays"),
    "jitter_ms": ("ms", "remaining jitter, from data that the method did not see"),
    "bandwidth_hz": ("Hz", "bandwidth that this jitter leaves"),
    "residual_noise_uv": ("uV", "noise left in the average, median over calibrated leads"),
    "eigenvalue_ratio": ("1", "eigenvalue ratio of the aligned beats, median over leads"),
}


def label(column: str) -> tuple[str, str]:
    """Units and meaning of a record's figure. One of a protocol phase is `<figure>_<phase>`."""
    if column in BY_RECORD:
        return BY_RECORD[column]
    figure = next(name for name in BY_RECORD if column.startswith(f"{name}_"))
    units, meaning = BY_RECORD[figure]
    return units, f"{meaning}, in the phase {column.removeprefix(f'{figure}_')}"
