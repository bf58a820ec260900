"""Every setting, with its type and limits. config.yaml says what each one means.

Those with no default here take one from the preset of the chosen waveform.
"""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    field_serializer,
    model_validator,
)

from beatstack.methods.alignment.table import METHODS
from beatstack.methods.species import SPECIES
from beatstack.records.options import STRICT, Input

STUDIES = ("laguna", "garde", "jane", "celka")
_SECONDS = {"s": 1, "min": 60, "h": 3600}


def as_list(value: Any) -> Any:
    """Let `a, b` stand for `[a, b]`."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value or []


def length_s(text: str) -> float:
    """The seconds in a length of time such as `60s`, `5min` or `1h`."""
    found = re.fullmatch(r"(\d+\.?\d*) ?(s|min|h)", text)
    if not found or not float(found[1]):
        raise ValueError("it should be phase, label, class, or a length such as 60s, 5min or 1h")
    return float(found[1]) * _SECONDS[found[2]]


def _splits(names: list[str]) -> list[str]:
    lengths = [length_s(name) for name in names if name not in ("phase", "label", "class")]
    if len(set(lengths)) < len(lengths):
        raise ValueError("it should name each length of time once")
    return list(dict.fromkeys(names))


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value or []


def _off(value: Any) -> Any:
    return None if str(value).lower() in ("none", "off") else value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("it should be [start, stop], with the start before the stop")
    return pair


def _long_enough(window_ms: tuple[float, float]) -> tuple[float, float]:
    if window_ms[1] - window_ms[0] < 2:
        raise ValueError("it should span 2 ms or more; the unit is ms, not s")
    return window_ms


def _one_of(names: Iterable[str]) -> AfterValidator:
    valid = list(names)

    def check(name: str) -> str:
        if name not in valid:
            nearest = get_close_matches(name, valid, n=1, cutoff=0)[0]
            raise ValueError(f"it should be one of {', '.join(valid)}; the nearest is {nearest}")
        return name

    return AfterValidator(check)


T = TypeVar("T")
Maybe = Annotated[T | None, BeforeValidator(_off)]
Texts = Annotated[list[str], BeforeValidator(_listed)]
Several = Annotated[
    list[T],
    BeforeValidator(as_list),
    Field(min_length=1),
    AfterValidator(lambda names: list(dict.fromkeys(names))),
]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Range = Annotated[tuple[float, float], BeforeValidator(as_list), AfterValidator(_rising)]
Window = Annotated[Range, AfterValidator(_long_enough)]
Ranges = Annotated[dict[str, Range], BeforeValidator(lambda value: value or {})]
Labels = Annotated[Several[str], BeforeValidator(lambda one: str(one) if type(one) is int else one)]
WindowName = Annotated[str, Field(pattern="^[A-Za-z][A-Za-z0-9_]*$")]
MethodName = Annotated[str, _one_of(METHODS)]


class Section(BaseModel):
    model_config = STRICT


class Download(Section):
    base_url: Annotated[str, Field(pattern="^https?://")] = "https://physionet.org/files"
    cache: str | None = None
    retries: Annotated[int, Field(ge=0, le=20)] = 3


class Filter(Section):
    highpass_hz: Maybe[Positive]
    lowpass_hz: Maybe[Positive]
    notch_hz: Maybe[Positive] = None


class Denoise(Section):
    method: Literal[
        "nlms", "ensemble", "nlms_then_ensemble", "projection", "nlms_or_projection"
    ] = "nlms"
    taps: Annotated[int, Field(ge=1, le=1024)] = 5
    mu: Annotated[float, Field(gt=0, lt=2)] = 0.0049
    eps: Maybe[Positive] = None


class Beats(Section):
    detector: Literal["qrs", "sleepecg", "events", "breaths"]
    labels: Annotated[list[str], BeforeValidator(as_list)] = []
    conditions: Annotated[dict[str, Labels], BeforeValidator(lambda value: value or {})] = {}
    window_ms: Window
    shape_window_ms: Window
    by_shape: bool
    shape_class: Annotated[int, Field(ge=0)] = 0
    min_correlation: Annotated[float, Field(gt=0, lt=1)] = 0.9


class Align(Section):
    methods: Several[MethodName] = [name for name, method in METHODS.items() if method.default]
    primary: MethodName
    window_ms: Window
    max_shift_ms: Positive
    woody_subsample: bool = True


class Average(Section):
    kind: Literal["mean", "weighted", "median"] = "weighted"
    baseline: bool = True
    baseline_ms: Maybe[Window] = None
    by: Annotated[
        list[str], BeforeValidator(lambda value: as_list(_off(value))), AfterValidator(_splits)
    ] = ["phase", "label"]
    phases: Ranges = {}  # no setting of its own: a copy of scores.phases, for this stage to see


class Measures(Section):
    series: bool = True
    series_method: Maybe[MethodName] = None
    windows_ms: Annotated[dict[WindowName, Window], BeforeValidator(lambda value: value or {})] = {}
    difference: Maybe[Annotated[tuple[str, str], BeforeValidator(as_list)]] = None
    breath_signal: Literal["flow", "volume"] | None = None


class Adaptive(Section):
    bases: Several[Literal["impulse", "fourier", "hermite"]] = ["impulse", "fourier", "hermite"]
    mu: Annotated[float, Field(gt=0, le=0.5)] = 0.01
    fourier_size: Count = 91
    hermite_size: Count = 80


class LatePotentials(Section):
    leads: Maybe[Annotated[tuple[str, str, str], BeforeValidator(as_list)]] = None


class Scores(Section):
    lead: str | None = None
    window_ms: Window
    template_range_s: Maybe[Range] = None
    phases: Ranges = {}


class Report(Section):
    max_pages: Annotated[int, Field(ge=0)] = 50
    records: Texts = []


class Studies(Section):
    names: Several[Annotated[str, _one_of(STUDIES)]] = list(STUDIES)
    seed: Annotated[int, Field(ge=0)] = 1
    size: Positive = 1.0
    waveform: str | None = None
    noise: str | None = None


class Settings(Section):
    format_version: Annotated[int, Field(ge=1, le=1)] = 1
    inputs: Texts = []
    sample_sheet: str | None = None
    path_column: str | None = None
    output: str = "results"
    waveform: Literal["ecg", "evoked", "respiration"] = "ecg"
    species: Annotated[str, AfterValidator(str.lower), _one_of(SPECIES)] = "human"
    analysis_signal: Literal["filtered", "denoised"] = "filtered"
    detail: Literal["full", "lean"] = "full"
    keep_signals: bool = True
    batches: Maybe[Annotated[int, Field(ge=1, le=65_536)]] = None
    download: Download = Download()
    input: Input = Input()
    filter: Filter
    denoise: Denoise = Denoise()
    beats: Beats
    align: Align
    average: Average = Average()
    measures: Measures = Measures()
    adaptive: Adaptive = Adaptive()
    late_potentials: LatePotentials = LatePotentials()
    scores: Scores
    report: Report = Report()
    studies: Studies = Studies()

    @model_validator(mode="after")
    def _share_phases(self) -> Self:
        self.__dict__["average"] = self.average.model_copy(update={"phases": self.scores.phases})
        return self

    @field_serializer("average")
    def _without_phases(self, average: Average) -> dict[str, Any]:
        return average.model_dump(exclude={"phases"})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.path_column and not self.sample_sheet:
            raise ValueError("path_column has no effect without sample_sheet")
        low, high = self.filter.highpass_hz, self.filter.lowpass_hz
        if low and high and low >= high:
            raise ValueError(f"filter.highpass_hz ({low:g}) must be below lowpass_hz ({high:g})")
        if self.align.primary not in self.align.methods:
            raise ValueError(f"align.primary ({self.align.primary}) must be in align.methods")
        beats, leads = self.beats, self.late_potentials.leads
        if (beats.labels or beats.conditions) and beats.detector != "events":
            key = "labels" if beats.labels else "conditions"
            raise ValueError(f"beats.{key} has no effect without beats.detector=events")
        grouped = [label for labels in beats.conditions.values() for label in labels]
        if len(set(grouped)) < len(grouped):
            raise ValueError("beats.conditions must put each label in one condition only")
        if self.average.baseline_ms and not self.average.baseline:
            raise ValueError("average.baseline_ms has no effect without average.baseline=true")
        if beats.shape_class and not beats.by_shape:
            raise ValueError("beats.shape_class has no effect without beats.by_shape=true")
        if leads and len(set(leads)) < 3:
            raise ValueError("late_potentials.leads must name three different leads")
        if self.align.max_shift_ms >= self.align.window_ms[1] - self.align.window_ms[0]:
            raise ValueError("align.max_shift_ms must be less than the length of align.window_ms")
        windows, pair = self.measures.windows_ms, self.measures.difference
        if self.waveform == "ecg" and (self.input.companions or self.sample_sheet):
            windows = {}  # they are the companions', whose averages are longer
        if (windows or pair) and self.waveform != "evoked":
            key, more = ("windows_ms", " or input.companions") if windows else ("difference", "")
            raise ValueError(f"measures.{key} has no effect without waveform=evoked{more}")
        if pair and (pair[0] == pair[1] or "label" not in self.average.by):
            raise ValueError("measures.difference needs two different labels, and average.by=label")
        if "class" in self.average.by and not beats.by_shape:
            raise ValueError("average.by=class has no effect without beats.by_shape=true")
        start, stop = beats.window_ms
        for key, inner in (
            ("beats.shape_window_ms", self.beats.shape_window_ms),
            ("align.window_ms", self.align.window_ms),
            ("average.baseline_ms", self.average.baseline_ms or beats.window_ms),
            *((f"measures.windows_ms.{name}", window) for name, window in windows.items()),
        ):
            if inner[0] < start or inner[1] > stop:
                raise ValueError(
                    f"{key} {list(inner)} must lie inside beats.window_ms {[start, stop]}"
                )
        return self

    @model_validator(mode="after")
    def _ask_less(self) -> Self:
        if self.detail == "lean":
            alone = {"methods": [self.align.primary]}
            self.__dict__["align"] = self.align.model_copy(update=alone)
            self.__dict__["measures"] = self.measures.model_copy(update={"series": False})
        return self
