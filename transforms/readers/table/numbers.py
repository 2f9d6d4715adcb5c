"""Numbers as people write them: `1.5`, `1,5`, `28 800`, `1.234,5`."""

from dataclasses import dataclass

import polars as pl
from railcliques.transforms.core.messages import naming

_SPACERS = "[ '\u2019]"
_MARKS = {"point": (r"\.", ","), "comma": (",", r"\.")}
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"

AMBIGUOUS = naming(
    "its mark may be a decimal or a thousands mark; say which with {decimal:point|comma}"
)


@dataclass
class NumberReader:
    """Reads one file's numbers, and remembers the decimal mark that the file has shown."""

    decimal: str | None
    separator: str | None

    def learn(self, text: pl.Series) -> None:
        if self.decimal is None:
            marked = text.filter(text.str.contains("[.,]"))
            point, comma = (marked.str.contains(_pattern(mark)) for mark in ("point", "comma"))
            only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
            if only_point or only_comma:
                self.decimal = "point" if only_point >= only_comma else "comma"

    def read(self, text: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The values, null where unreadable; and which are null for being ambiguous."""
        whole = text.cast(pl.Int64, strict=False)
        if whole.null_count() == text.null_count():
            return whole, pl.repeat(False, len(text), eager=True)
        mark = self.decimal or ("comma" if self.separator == ";" else "point")
        decimal, thousands = _MARKS[mark]
        is_ambiguous = (
            text.str.contains(_EITHER_WAY) & text.str.contains(thousands) & (self.decimal is None)
        ).fill_null(False)
        plain = (
            text.str.replace_all(f"{thousands}|{_SPACERS}", "")
            .str.replace(decimal, ".")
            .cast(pl.Float64, strict=False)
        )
        is_good = text.str.contains(_pattern(mark)) & ~is_ambiguous
        return pl.select(pl.when(is_good).then(plain)).to_series(), is_ambiguous


def _pattern(mark: str) -> str:
    decimal, thousands = _MARKS[mark]
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:{thousands}|{_SPACERS})\d{{3}})+"
    return rf"^[+-]?(?:(?:{whole})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][+-]?\d+)?$"
