"""When the runs of a NeTEx template journey start."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

from railcliques.transforms.core.durations import DAY_MS, UNIT_MS
from railcliques.transforms.readers.netex.dataset import Dataset, FaultError, Spot
from railcliques.transforms.readers.netex.journeys import Journey, Repeats
from railcliques.transforms.readers.netex.nodes import Time
from railcliques.transforms.timetable.schedule import MAX_JOURNEYS_OF_A_FREQUENCY


class Frequencies:
    def __init__(self, data: Dataset) -> None:
        self._data = data
        self._groups_naming = defaultdict[str, list[str]](list)
        for own_id, group in data.repeats.values.items():
            for member in group.journeys:
                self._groups_naming[member].append(own_id)

    def starts_of(self, journey: Journey, spot: Spot) -> list[Time]:
        """In order; none for a journey without frequencies."""
        return sorted({*self._starts(journey, spot)}, key=lambda start: start.ms)

    def _starts(self, journey: Journey, spot: Spot) -> Iterator[Time]:
        naming_it = self._groups_naming[journey.id] if journey.is_template else ()
        for named in journey.repeats or naming_it:
            group = self._data.repeats.get(named, spot)
            starts = self._starts_ms(group, spot)
            if (count := sum(map(len, starts))) > MAX_JOURNEYS_OF_A_FREQUENCY:
                limit = MAX_JOURNEYS_OF_A_FREQUENCY
                raise FaultError(spot, f"a frequency makes {count:,} runs, more than {limit:,}")
            yield from (Time(at, group.first.utc_offset_ms) for at in chain(*starts))

    def _starts_ms(self, group: Repeats, spot: Spot) -> list[range]:
        """On the clock of the first departure. The last is included."""
        (first_ms, first_offset_ms), (last_ms, last_offset_ms) = group.first, group.last
        if first_offset_ms is not None and last_offset_ms is not None:
            last_ms += first_offset_ms - last_offset_ms
        stop_ms, hour_ms = last_ms + DAY_MS * (last_ms < first_ms) + 1, UNIT_MS["h"]
        if group.step_ms:
            return [range(first_ms, stop_ms, group.step_ms)]
        bands = (self._data.timebands.get(band, spot).ms for band in group.timebands)
        return [range(first_ms + (at - first_ms) % hour_ms, stop_ms, hour_ms) for at in bands]
