"""What a reader met and did not use, although it can change the answer."""

from collections import Counter
from dataclasses import dataclass, field

from railcliques.transforms.core.errors import counted
from railcliques.transforms.core.remarks import Remarks

_MOST_NAMED = 30


@dataclass
class Unread:
    """By a name as the format has it, such as `<timebands> in <DayType>`."""

    counts: Counter[str] = field(default_factory=Counter)
    first_places: dict[str, str] = field(default_factory=dict)
    remedies: dict[str, str] = field(default_factory=dict)
    """For those that the user can have read."""

    def add(self, name: str, file: str, row: int | None, count: int = 1) -> None:
        self.counts[name] += count
        self.first_places.setdefault(name, f"{file}, row {row or 1}")

    def warn(self, remarks: Remarks) -> None:
        names = sorted(self.counts, key=lambda name: (-self.counts[name], name))
        for name in names[:_MOST_NAMED]:
            remarks.warn(
                "unread_data",
                f"{self.first_places[name]}: {name} is not heeded "
                f"({counted(self.counts[name], 'time')}). It can change whether, when or where a "
                "train runs, or with which vehicle, so check the conflicts of those trains."
                + self.remedies.get(name, ""),
            )
        if rest := names[_MOST_NAMED:]:
            remarks.warn("unread_data", f"Not heeded either: {', '.join(rest)[:2000]}.")
