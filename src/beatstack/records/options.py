"""The `input` section of the settings: what a recording's file leaves unsaid."""

import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

Waveform = Literal["ecg", "evoked", "respiration"]
MAX_RATE_HZ = 1_000_000
MAX_CHANNELS = 1024
MAX_DAYS = 31
MAX_VALUES = 2**31  # channels times samples: a week of three leads at 1 kHz, or twelve at 250 Hz
_SIGNS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "point": "."}
_TIME = r"\d+(?:[.,]\d+)?"
_NEXT_SPAN = re.compile(rf"((?:-|–|to) *{_TIME} *s?), ")
# For every section of the settings.
STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


def split_list(text: str) -> list[str]:
    return [part.strip() for part in re.split("[;,|]", text) if part.strip()]


def _stretches(given: str | list[Any] | tuple[Any, ...]) -> list[Any]:
    """From `10-12; 60-75`, `[10-12, 60-75]`, `[[10, 12], [60, 75]]` or just `[10, 12]`."""
    if isinstance(given, str):
        given = list(filter(str.strip, re.split(r"[;|\n]", _NEXT_SPAN.sub(r"\1;", given))))
    elif given and re.fullmatch(r"-?[\d.]+", str(given[0])):
        return [given]
    return [read_span(x.strip(), "a stretch") if isinstance(x, str) else x for x in given]


def read_span(text: str, column: str) -> tuple[float, float]:
    if unclear := re.search(r"(?<![\d.,\[(])[1-9]\d?(,\d{3}|\.\d\d0)(?![\d.,])", text):
        raise ValueError(
            f"{unclear[0]} in {column} may have a decimal or a thousands mark. Drop it"
        )
    match = re.fullmatch(
        rf"[\[(]?({_TIME})(?: *s)? *(?:-|–|to|\.\.|, | ) *({_TIME}) *s?[\])]?", text
    )
    match = match or re.fullmatch(r"\[([\d.]+),([\d.]+)[\])]", text)
    start, stop = (float(time.replace(",", ".")) for time in match.groups()) if match else (0, 0)
    if start >= stop:
        raise ValueError(f"{column} is {text!r}. Write rising seconds, such as 10-70")
    return start, stop


class Input(BaseModel):
    model_config = STRICT

    sampling_rate: Annotated[float, Field(gt=0, le=MAX_RATE_HZ)] | None = None
    channels: list[str] = []
    reference: list[str] = []
    companions: list[str] = []
    units: str | None = None
    time_range_s: tuple[float, float] | None = None
    variable: str | None = None
    annotations: str | None = "atr"
    marker: str | None = None
    marker_mask: Annotated[int, Field(gt=0, lt=2**32)] | None = None
    marker_rest: float | None = None
    bad_labels: list[str] = []
    bad_stretches_s: list[tuple[float, float]] = []
    time_column: str | None = None
    time_unit: Literal["h", "min", "s", "ms", "us", "ns"] | None = None
    delimiter: Literal["\t", ",", ";", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: list[str] = []

    @field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: Any) -> Any:
        name = info.field_name
        is_list = cls.model_fields[name].default == []
        if value in (None, "", "null", "~"):
            return [] if is_list else None
        if name == "missing" and isinstance(value, str):
            if re.fullmatch(r"[-+]?\d+,\d+", value):
                raise ValueError("it may be one value or two. Write -999.9, or '0, 255'")
            return split_list(value)
        if name == "bad_labels" and isinstance(value, str):
            return split_list(value)
        if name == "bad_stretches_s" and isinstance(value, str | list | tuple):
            return _stretches(value)
        if is_list and not isinstance(value, list | tuple):
            return [value]
        if not isinstance(value, str):
            return value
        if name in ("delimiter", "decimal"):
            return _SIGNS.get(value.lower(), value)
        if name == "marker_mask" and re.fullmatch(r"0x[\da-f]+|0b[01]+", value.lower()):
            return int(value, 0)
        if name == "time_range_s":
            return [part.strip() for part in value.strip("[]() ").split(",")]
        return value.strip()

    @field_validator("time_range_s", "bad_stretches_s")
    @classmethod
    def _rises(cls, given: Any) -> Any:
        for span in given if isinstance(given, list) else [given]:
            if span and not 0 <= span[0] < span[1]:
                raise ValueError("it should be [start, stop] with 0 <= start < stop")
        return given

    @field_validator("annotations")
    @classmethod
    def _is_extension(cls, extension: str | None) -> str | None:
        if extension is None or extension.lower() == "none":
            return None
        if not re.fullmatch(r"[.]?\w[\w.-]*", extension):
            raise ValueError("it should be a file extension, such as atr")
        return extension.lstrip(".")

    @field_validator("encoding")
    @classmethod
    def _is_encoding(cls, name: str | None) -> str | None:
        try:
            b"a".decode(name or "utf-8", errors="replace")
        except (LookupError, UnicodeError):
            raise ValueError("it should name an encoding, such as cp1252") from None
        return name
