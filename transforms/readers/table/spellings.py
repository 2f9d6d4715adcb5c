"""Clock times as planners type them: `8h05`, `08.05`, `0755`."""

from dataclasses import dataclass
from typing import Literal

import polars as pl

_WITH_UNITS = {
    r"^((?:.*[ t])?\d\d?) ?h ?(\d\d) ?(?:m|min|'|:) ?(\d\d) ?s?$": "$1:$2:$3",
    r"^((?:.*[ t])?\d\d?) ?h ?(\d\d) ?(?:m|min)?$": "$1:$2",
    r"^((?:.*[ t])?\d\d?) ?(?:h|uhr)$": "$1:00",
    r"^((?:.*[ t])?\d\d?)[.:](\d\d) ?(?:h|hrs|uhr)$": "$1:$2",
    r"^((?:.*[ t])?\d\d?)\.(\d\d) ?([ap]\.?m\.?)$": "$1:$2 $3",
}
"""Spellings that can only be clock times, in lower case, and how each reads with colons."""

_Form = Literal["H.MM", "H.MM.SS", "HMM", "HMMSS"]
_HOUR, _SIXTY = r"(?:[0-3]?\d|4[0-7])", r"[0-5]\d"
_FITS: dict[_Form, str] = {
    "H.MM.SS": rf"^{_HOUR}\.{_SIXTY}\.{_SIXTY}$",
    "H.MM": rf"^{_HOUR}[.,]{_SIXTY}$",
    "HMMSS": rf"^{_HOUR}{_SIXTY}{_SIXTY}$",
    "HMM": rf"^{_HOUR}{_SIXTY}$",
}
_SHORTENED: dict[_Form, str] = {"H.MM": rf"^{_HOUR}(?:[.,][0-5])?$", "HMM": r"^[0-5]?\d$"}
"""What a spreadsheet makes of 8.10, 8.00 and 0015."""
_BARE = r"^\d+(?:[.,]\d+){0,2}$"
_ALSO_A_DATE = r"^(?:0?[1-9]|[12]\d|3[01])\.(?:0[1-9]|1[0-2])\."
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class BareClock:
    """How one file's times of digits and dots alone are read."""

    form: _Form | None = None
    """None where they are numbers."""
    example: str = ""
    is_doubtful: bool = False
    """They are read as numbers, but would make clock times as well."""

    @classmethod
    def shown_by(cls, times: pl.Series, style: str | None) -> "BareClock":
        """Seconds are seldom padded, so an hour with a leading zero shows a clock."""
        bare = times.filter(times.str.contains(_BARE))
        if style == "number" or bare.is_empty():
            return cls()
        form = _form_of(bare)
        fitting = bare.filter(bare.str.contains(_FITS[form]))
        shortened = bare.str.contains(_SHORTENED.get(form, "^$")).sum() * bool(len(fitting))
        share = (len(fitting) + min(shortened, 2 * len(fitting))) / len(bare)
        example = (fitting if len(fitting) else bare)[0]
        if form == "H.MM.SS":
            is_shown = not fitting.str.contains(_ALSO_A_DATE).all()
        else:
            is_among_clocks = form == "H.MM" and times.str.contains(r"^\d+[:h]").any()
            in_full = fitting.filter(fitting.str.len_chars() == len(form) + 1)
            # Padded seconds begin with 00 as well, but they do not stand beside a late evening.
            is_padded = in_full.str.contains("^0[1-9]").any() or (
                in_full.str.starts_with("00").any() and in_full.str.starts_with("2").any()
            )
            is_shown = is_among_clocks or is_padded
        if style == "clock" or (is_shown and share >= _NEARLY_ALL):
            return cls(form, example)
        is_mostly_whole = form == "H.MM" or 2 * len(fitting) > len(bare)
        return cls(None, example, share > 0.5 if is_shown else share == 1 and is_mostly_whole)

    def with_colons(self, text: pl.Series) -> pl.Series:
        """A bare value that makes no clock time becomes one that no reader takes."""
        value = pl.col("text")
        if self.form in ("HMM", "HMMSS"):
            digits = value.str.strip_suffix(".0").str.zfill(len(self.form) + 1)
            clock = digits.str.replace(r"^(\d\d)(\d\d)$", "$1:$2")
            clock = clock.str.replace(r"^(\d\d)(\d\d)(\d\d)$", "$1:$2:$3")
        else:  # a spreadsheet shortens 8.10 to 8.1, and 8.00 to 8
            padded = value.str.replace(r"^(\d+[.,]\d)$", "${1}0").str.replace(r"^\d\d?$", "$0.00")
            clock = padded.str.replace_all("[.,]", ":")
        spoilt = pl.when(clock.str.contains(":")).then(clock).otherwise(value + "?")
        spelt = pl.when(value.str.contains(_BARE)).then(spoilt).otherwise(value)
        return text.to_frame("text").select(spelt).to_series()


def _form_of(bare: pl.Series) -> _Form:
    marks = bare.str.count_matches("[.,]")
    if (marks == 2).any():
        return "H.MM.SS"
    if (marks == 1).any() and not bare.str.contains(r"^\d{3,}(\.0)?$").all():
        return "H.MM"
    has_seconds = bare.str.contains(r"^\d{5}")
    return "HMMSS" if 2 * has_seconds.sum() > len(bare) else "HMM"


def with_colons(text: pl.Series) -> pl.Series:
    """In lower case, and with the spellings `_WITH_UNITS` made usual."""
    text = text.str.to_lowercase()
    if text.str.contains("[hm]").any():
        for spelling, usual in _WITH_UNITS.items():
            text = text.str.replace(spelling, usual)
    return text
