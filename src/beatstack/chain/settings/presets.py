"""What `auto` stands for in each setting, by kind of waveform and by species."""

from typing import Any

from beatstack.methods.species import Species, species_of

PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "ecg": {
        "filter": {"highpass_hz": 0.5, "lowpass_hz": 250.0},
        "beats": {
            "detector": "qrs",
            "window_ms": (-300, 450),
            "shape_window_ms": (-100, 100),
            "by_shape": True,
        },
        "align": {"window_ms": (-75, 75), "max_shift_ms": 20, "primary": "weighted_ml"},
        "scores": {"window_ms": (-300, 300)},
    },
    "evoked": {
        # At 1 Hz the high-pass halves a P300, and puts a false trough before it.
        "filter": {"highpass_hz": 0.1, "lowpass_hz": 30.0},
        "beats": {
            "detector": "events",
            "window_ms": (-200, 800),
            "shape_window_ms": (0, 600),
            "by_shape": False,
        },
        # The stimulus gives the time, and single trials are too noisy to improve on it.
        "align": {"window_ms": (100, 600), "max_shift_ms": 50, "primary": "fiducial"},
        "scores": {"window_ms": (0, 600)},
    },
    "respiration": {
        "filter": {"highpass_hz": 0.05, "lowpass_hz": 10.0},
        "beats": {
            "detector": "breaths",
            "window_ms": (-2000, 3000),
            "shape_window_ms": (-1000, 1500),
            # Breaths vary by degrees, and their rise is a better mark than their flat top.
            "by_shape": False,
        },
        "align": {"window_ms": (-1000, 1500), "max_shift_ms": 500, "primary": "weighted_ml"},
        "scores": {"window_ms": (-1500, 2500)},
    },
}


def preset(waveform: str, species: str = "human") -> dict[str, dict[str, Any]]:
    """The waveform's preset, by section. An ECG's windows and bands are scaled to the species."""
    animal = species_of({"waveform": waveform, "species": species})
    return {
        section: {name: _scaled(name, value, animal) for name, value in values.items()}
        for section, values in PRESETS[waveform].items()
    }


def _scaled(name: str, value: Any, species: Species) -> Any:
    if isinstance(value, tuple):
        return tuple(_scaled(name, edge, species) for edge in value)
    if value and name.endswith("_ms"):
        return round(species.duration(value), 3)
    if value and name.endswith("_hz"):
        return round(species.frequency(value), 3)
    return value
