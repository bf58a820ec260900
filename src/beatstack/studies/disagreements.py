"""The disagreements with the papers that we expect, each with its reason. Any other is a fault.

An entry covers a figure only while ours lies in the range that its reason accounts for.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from beatstack.studies.result import Comparison

UNEXPECTED = (
    "Not an expected disagreement. A small study, another seed or a waveform of your own can cause "
    "one; with the default settings it is a fault."
)


@dataclass(frozen=True)
class Expected:
    rows: dict[str, tuple[float, float]]  # a pattern of "table: quantity: condition"; our range
    reason: str

    def covers(self, row: Comparison) -> bool:
        name = f"{row.table}: {row.quantity}: {row.condition}"
        return any(
            fnmatchcase(name, pattern) and low <= row.ours <= high
            for pattern, (low, high) in self.rows.items()
        )


LAGUNA = (
    Expected(
        {
            "1990 Table 1: mean of integral_corrected: Gaussian, SNR 10*": (9.95, 10.05),
            "1990 Table 2: SD of integral_corrected: Gaussian, SNR 5": (1.0, 1.3),
            "1990 Table 2: SD of integral_corrected: Gaussian, SNR 10": (0.55, 0.67),
            "1990 Table 2: SD of integral_corrected: Gaussian, SNR 100": (0.10, 0.125),
        },
        "The 1990 paper does not state its trial shifts, and its corrected mean stays at 9.89 ms "
        "without noise. The 1994 paper, whose shifts we use, gives other values.",
    ),
    Expected(
        {
            "199*: SD of integral: QRS, SNR 1": (7.5, 9.5),
            "199*: SD of integral_corrected: *, SNR 1": (5, 7),
        },
        "A ratio with a noisy divisor has heavy tails: its SD does not settle.",
    ),
    Expected(
        {
            "1994 Table II: mean slope: QRS, SNR 1": (0.5, 0.56),
            "1994 Table II: SNR from the slope: QRS, SNR 1": (1, 1.3),
        },
        "The paper centres its shifts on the true delay. Ours follow the estimate, which in heavy "
        "noise leans towards a steeper part of the line.",
    ),
    Expected(
        {"Claim about mains: *: Gaussian, SNR 10, clean reference": (0.95, 1.05)},
        "The papers claim under 1. The two tie on a smooth pulse if the reference has no tone.",
    ),
)

GARDE = (
    Expected(
        {"Figure 2: error variance of eigen, rounded: 10 trials, from 25 dB": (0, 0.03)},
        "The rate depends steeply on the waveform's slopes, and the paper's are not available.",
    ),
    Expected(
        {"Claim: better than Woody: *: 10 trials, from 5 dB": (1, 3.5)},
        "The paper has Woody's method worsen faster as the SNR drops. Here the eigenvector follows "
        "the noisiest trial, once that trial's noise rivals the signal of all.",
    ),
    Expected(
        {"Claim: better than Woody: * eigen_simplex *: 10 trials, from 10 dB": (1, 1.6)},
        "The loss is in the search, since eigen beats Woody on the same ensembles.",
    ),
    Expected(
        {"Claim: simplex equals brute force: *": (1, 1.6)},
        "Nelder-Mead is a local search over real shifts, unlike brute force.",
    ),
)

CELKA = (
    Expected(
        {"Embedding: dimension m: *": (2.5, 3.5)},
        "We ask for under 5% false neighbours. The paper gives neither its threshold nor its "
        "variant of the test.",
    ),
    Expected(
        {"Embedding: lag J: *": (25, 40)},
        "The paper's rowers are not available, and its figure is that of a 40 Hz band; the P and T "
        "waves of a model beat put the first zero later.",
    ),
    Expected(
        {
            "Table 1, simulated: RMS error: [PQ][QT], projection, *": (5, 32),
            "Table 1, simulated: RMS error: [PQ][QT], nlms, *": (0, 4),
            "Table 1, real: RMS error: [PQ][QT], projection, *": (20, 55),
            "Table 1, real: RMS error: [PQ][QT], nlms, *": (5, 20),
            "Table 2, simulated: mean modified S index: projection, *": (0.7, 0.96),
            "Table 2, simulated: mean modified S index: nlms, *": (0.96, 1),
            "Table 2, real: mean modified S index: projection, *": (0.4, 0.8),
            "Table 2, real: mean modified S index: nlms, *": (0.75, 0.9),
        },
        "The paper does not give its noise, its wave detector or its projection's settings.",
    ),
    Expected(
        {"Table 1, *: RMS error: RR, projection, *": (0, 8), "Table 1, *: RR, nlms, *": (0, 1)},
        "The paper prints 5.1·10⁻³ ms and the like, which we read as s. Its RR errors hardly move "
        "with SNR or method, so they are likely its detector's own.",
    ),
    Expected(
        {
            "Table 2, simulated: mean modified S index: clean, *": (0.99, 1),
            "Table 2, real: mean modified S index: clean, *": (0.78, 0.92),
        },
        "S of a clean ECG shows how much its beats vary, which the paper does not give.",
    ),
    Expected(
        {
            "Rowing, simulated: mean modified S index: rest, *": (0.98, 1),
            "Rowing, simulated: mean modified S index: rowing_15, *": (0.5, 0.82),
            "Rowing, simulated: mean modified S index: rowing_25, *": (0.2, 0.65),
        },
        "The paper's rowers are not available, and it gives neither their heart rates nor their "
        "noise. As our simulated hearts speed up, P and T move against the resting template and "
        "the last beat's T enters the window, so S falls even with no noise.",
    ),
)


def explain(rows: Iterable[Comparison], expected: tuple[Expected, ...]) -> list[Comparison]:
    """The rows, with the listed reason, or else UNEXPECTED, added to each that disagrees."""
    explained = []
    for row in rows:
        if row.agrees is False:
            reason = next((entry.reason for entry in expected if entry.covers(row)), UNEXPECTED)
            row = replace(row, note=f"{row.note} {reason}".strip())
        explained.append(row)
    return explained
