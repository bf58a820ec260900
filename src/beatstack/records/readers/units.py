"""Units as files spell them."""

import re
import unicodedata
from functools import lru_cache

COUNTS = "counts"
SECONDS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_UNCALIBRATED = re.compile(
    r"|[-*?1]|counts?|ad[cu]( (counts?|units?))?|lsb|bits?|raw|a\.?u\.?|nu|n/?a|none|unknown"
    r"|digital|no_units|arb\w*\.?( units?)?"
)
_OTHER = re.compile(
    r"mm ?hg|[cm]mh2o|[kh]?pa|m?bar|m?l(/(s|sec|min|m))?|bpm|hz|%|m?g|kg|n|m/s\^?2|(deg|°)(/s|c|f)?"
    r"|rad/s|k?(ohms?|ω)(/s(ec)?)?|[mu]?a|[cm]?m|samples?|hh:mm:ss\S*"
)
_SPELLED_OUT = dict.fromkeys(("hour", "hours", "hrs"), "h") | {"millis": "ms", "micros": "us"}
_SPELLED_OUT |= dict.fromkeys(("minute", "minutes", "mins"), "min")
_CYRILLIC = str.maketrans({"в": "v", "м": "m", "с": "s"})


def _plain(units: str) -> str:
    # µ comes as the micro sign, as Greek mu, or mangled by a DOS, Mac or Japanese code page.
    text = unicodedata.normalize("NFKC", re.sub("Â?µ|мк|Î¼|æ|\x83Ê|ƒÊ", "u", units))
    return text.strip(" \t'\"[]()").lower().replace("μ", "u").translate(_CYRILLIC)


def _prefixed(units: str, base: str) -> float | None:
    match = re.fullmatch(f"({'|'.join(_PREFIXES)}) ?(?:{base})", _plain(units))
    return _PREFIXES[match[1]] if match else None


@lru_cache
def standard(units: str) -> tuple[str, float]:
    """The unit that results are in, and the factor that leads there."""
    if volts := _prefixed(units, "v|volts?"):
        return "mV", volts * 1e3
    return (COUNTS if _UNCALIBRATED.fullmatch(_plain(units)) else units.strip()), 1.0


def conversion(units: str, into: str) -> float | None:
    """The factor from one unit into another, or None if they measure different things."""
    (own, factor), (other, other_factor) = standard(units), standard(into)
    return factor / other_factor if own == other else None


def seconds(units: str) -> float | None:
    """The length of a unit of time, or None for anything else."""
    text = _plain(units)
    text = _SPELLED_OUT.get(text, text)
    return SECONDS.get(text) or _prefixed(text, "s|secs?|seconds?|sek|sekunden")


def is_unit(text: str) -> bool:
    known = standard(text)[0] in ("mV", COUNTS) or seconds(text) or _OTHER.fullmatch(_plain(text))
    return bool(known)


def split_label(label: str) -> tuple[str, str]:
    """Name and unit of a heading such as `ECG (mV)`, `ECG [mV]`, `ECG/mV` or `ecg_mv`."""
    label = " ".join(label.strip(" \t'\"#%").split())
    match = re.fullmatch(r"(.+?) ?[(\[](?:in )?([^()\[\]]+)[)\]]", label)
    if match and is_unit(match[2]):
        return match[1], match[2]
    match = re.fullmatch(r"(.+?)(?: in |[ _/,.]+)([^ _/,.]+)", label)
    lead_v = re.fullmatch(r"(?i)(e[ck]g[ _]*)?lead[ _]v|e[ck]g v", label)  # is no voltage
    if match and not lead_v and (standard(match[2])[0] == "mV" or seconds(match[2])):
        return match[1], match[2]
    return label, ""
