"""The disruptions of one railway: what they add to its holds, its steps and its tables."""

import polars as pl
from railcliques.transforms.blocking.disruptions import given
from railcliques.transforms.blocking.disruptions import holds as held
from railcliques.transforms.blocking.disruptions.found import Disruption, Finder
from railcliques.transforms.blocking.disruptions.from_now import from_now, given_way
from railcliques.transforms.blocking.disruptions.progress import Progress, planned_events
from railcliques.transforms.blocking.disruptions.slowed import slowed
from railcliques.transforms.blocking.disruptions.stated import source_of
from railcliques.transforms.blocking.resources import Resources
from railcliques.transforms.blocking.traffic import Traffic
from railcliques.transforms.candidates.paths.steps import Steps
from railcliques.transforms.cliques.rule import gap_ms, meets
from railcliques.transforms.core import schemas, shapes
from railcliques.transforms.core.durations import DAY_MS
from railcliques.transforms.core.errors import first_few
from railcliques.transforms.core.frames import codes_for
from railcliques.transforms.core.remarks import Remarks
from railcliques.transforms.core.settings import Settings, Touching
from railcliques.transforms.network.laying import as_segments, at_calls
from railcliques.transforms.timetable.events import (
    NEXT_ARRIVAL,
    arrival_at,
    call_of,
    departure_from,
    lasting,
)
from railcliques.transforms.timetable.schedule import CONNECTION

_MARKS = schemas.schema_of(
    is_waived=pl.Boolean,  # only a path that is fitted like this train holds it
    is_own=pl.Boolean,  # and this, only the train itself
    slow=pl.String,  # the label of its slow section
    extra_ms=pl.Int64,  # what a train loses there
)
_NEXT = pl.col("next_event")
_PAST = "the past"


class Disrupted:
    def __init__(
        self,
        traffic: Traffic,
        options: shapes.PlatformOptions,
        settings: Settings,
        touching: Touching,
        remarks: Remarks,
    ) -> None:
        self._traffic, self._settings, self._touching = traffic, settings, touching
        self._remarks, self._finder = remarks, Finder(traffic, options, settings, remarks)
        self._found = list({each.label: each for each in self._finder}.values())
        if not self._found:
            nothing = f"{source_of(settings)} states nothing that is closed, late or slow."
            remarks.warn("unused_setting", f"{nothing} The plan is trusted all the same.")
        self._resources: dict[str, str] = {}
        """By label."""
        self._progress = None
        if (now_ms := self._finder.now_ms) is not None:
            late = [each for each in self._found if each.kind == "late"]
            self._progress = Progress(traffic, late, now_ms)
        self.waived = pl.DataFrame()

    def still_open(self, options: shapes.PlatformOptions) -> shapes.PlatformOptions:
        """A train keeps the platforms that it has come to."""
        if not self._progress:
            return options
        ahead = self._progress.with_trains(options).filter(arrival_at("visit") >= _NEXT)
        return ahead.select(options.columns)

    def with_holds(self, holds: shapes.Holds, resources: Resources) -> shapes.Holds:
        """Those that are `waived` are set aside."""
        segments, kinds = as_segments(self._traffic.points), resources.table()

        def is_of(kind: str) -> pl.Expr:
            return (
                pl.col("resource")
                .cast(pl.String)
                .is_in(kinds.filter(kind=kind)["resource"].implode())
            )

        parts = [self._holds_of(each, segments, holds) for each in self._found]
        if self._progress:
            exits = holds.filter(is_of("exit"))
            order = held.in_order(segments, exits, self._progress, self._settings.waits_ms)
            labels = {t: f"the line behind {self._name(t)}" for t in order["leader"].unique()}
            label = pl.col("leader").cast(pl.String).replace_strict(labels, return_dtype=pl.String)
            parts.append(order.with_columns(label=label, is_own=pl.col("state") == held.AHEAD))
        columns = schemas.schema_of(
            schemas.HOLDS, _MARKS, train=holds.schema["train"], label=pl.String
        )
        added = pl.concat([columns.to_frame(), *(schemas.padded(rows, columns) for rows in parts)])
        added = resources.named(added, "disruption", label="label").with_columns(
            pl.col("state").fill_null(held.SHARED),
            pl.col("is_platform", "is_waived", "is_own").fill_null(False),
        )
        stated = pl.DataFrame({"label": [_PAST, *(each.label for each in self._found)]})
        self._resources = dict(resources.named(stated, "disruption", label="label").rows())
        self._added = added
        self._warn_of_idle(added)
        both = pl.concat(
            [holds.with_columns(is_midway=is_of("midway")), added.drop("label")],
            how="diagonal_relaxed",
        )
        both = both.with_columns(pl.col("is_midway", "is_waived", "is_own").fill_null(False))
        both = both.cast({"resource": codes_for(resources.table()["resource"])})
        self.waived, self._limits = both.filter("is_waived"), kinds["resource", "capacity"]
        return both.filter(~pl.col("is_waived"))

    def with_holds_of_runs(self, holds: shapes.Table, visits: shapes.Table) -> shapes.Table:
        """Likewise for given candidates, which have these `visits`."""
        events = given.events_of(visits, planned_events(self._traffic))
        of_plans = self._added.filter(~pl.col("is_waived"), pl.col("track").is_null())
        parts = [given.retimed(of_plans, events, self._finder.now_ms)]
        for closed in (each for each in self._found if each.track):
            resource = self._resources[closed.label]
            rows = given.on_track(
                closed, visits, self._added.filter("is_waived", resource=resource)
            )
            parts.append(rows.with_columns(resource=pl.lit(resource)))
        if self._progress:
            rows = given.against_the_past(visits, events, self._progress)
            parts.append(rows.with_columns(resource=pl.lit(self._resources[_PAST])))
        columns = schemas.schema_of(holds.schema, resource=self.waived.schema["resource"])
        return pl.concat(schemas.padded(rows, columns).cast(columns) for rows in (holds, *parts))

    def _warn_of_idle(self, holds: pl.DataFrame) -> None:
        """It may be written for the wrong day."""
        for each in self._found:
            is_met = meets(pl.lit(each.start_ms), pl.lit(each.end_ms), self._touching)
            is_over = (
                self._progress and each.kind != "late" and each.end_ms <= self._progress.now_ms
            )
            if is_over or holds.filter(is_met, label=each.label).is_empty():
                why = "that is before `now`" if is_over else "no train is planned there then"
                self._remarks.warn(
                    "unused_setting",
                    f"{each.description}, but {why}. A clock time is one of the first day: write "
                    'a later one like "24:10", or with its date.',
                )

    def _holds_of(
        self, disruption: Disruption, segments: pl.DataFrame, holds: pl.DataFrame
    ) -> pl.DataFrame:
        traffic, label = self._traffic, pl.lit(disruption.label)
        if disruption.kind == "late":
            return held.of_late_train(disruption, traffic).with_columns(label=label, is_own=True)
        if disruption.kind == "slow":
            return self._slow_holds(disruption, segments)
        if disruption.track:
            rows = held.on_closed_track(disruption, holds, traffic)
        elif len(disruption.ways[0]) == 1:
            rows = held.at_closed_place(disruption, traffic)
        else:
            rows = held.on_closed_line(disruption, segments, traffic)
        return self._sparing_the_caught(rows.with_columns(label=label), disruption)

    def _sparing_the_caught(self, rows: pl.DataFrame, closed: Disruption) -> pl.DataFrame:
        """A train that is there already, and cannot be gone in time, is allowed to get clear."""
        if not (progress := self._progress):
            return rows
        clear_ms = pl.col("clear_ms") + progress.late_ms(rows, pl.col("clear_event"))
        start_ms = pl.col("start_ms") + progress.late_ms(rows, pl.col("from_event"))
        is_caught = clear_ms + gap_ms(self._touching) > closed.start_ms
        is_caught &= pl.lit(progress.is_past(rows, pl.col("since_event")))
        rows = rows.with_columns(is_waived=is_caught)
        caught = rows.filter("is_waived", start_ms < closed.end_ms)["train"].unique().sort()
        if len(caught):
            self._remarks.warn(
                "caught_by_closure",
                f"{closed.description}, which comes too late to keep out "
                f"{first_few(map(self._name, caught))}. A train that is there waits, or gets "
                "clear of the segment that it is on.",
            )
        return rows

    def _slow_holds(self, slow: Disruption, segments: pl.DataFrame) -> pl.DataFrame:
        """With a second resource, on which no train arrives ahead of one that is slowed."""
        rows = held.on_line(slow, segments, self._traffic).drop("visit", "track")
        is_past = self._progress.is_past(rows, pl.col("until_event")) if self._progress else False
        rows = rows.with_columns(
            label=pl.lit(slow.label), slow=pl.lit(slow.label), is_waived=is_past
        )
        guards = rows.drop("extra_ms").with_columns(
            **lasting(NEXT_ARRIVAL, NEXT_ARRIVAL + 1),
            label=pl.format("{}, behind slowed trains from {} to {}", "label", "place", "to_place"),
        )
        return pl.concat([rows, guards], how="diagonal")

    def links(self, links: shapes.VisitLinks) -> shapes.VisitLinks:
        """A vehicle that has waited for longer than planned is counted from now on."""
        is_waiting = ~self._is_overdue(links)
        return links.with_columns(pl.col("is_wait", "is_stand") & is_waiting)

    def _is_overdue(self, links: pl.DataFrame) -> pl.Series:
        """Whether it has arrived, and the train that it goes on as is behind its plan."""
        if not (progress := self._progress):
            return pl.repeat(False, len(links), eager=True)
        is_behind = links["other_train"].is_in(progress.where("is_behind").implode())
        return progress.is_past(links, arrival_at("visit")) & is_behind

    def tables(self, tables: dict[str, shapes.Trains]) -> dict[str, shapes.Table]:
        """From the railway's side tables, those that change or are new."""
        graph, holds, prices, calls = (tables[name] for name in Steps._fields)
        graph = graph.with_columns(
            slowed_ms=pl.lit(None, pl.Int64), slowed_call=pl.lit(None, pl.Int64)
        )
        for_paths = Steps(graph, holds.filter(pl.col("is_own").ne_missing(True)), prices, calls)
        for_search = for_paths._replace(
            step_holds=holds.filter(pl.col("is_waived").ne_missing(True)),
            step_calls=_with_passes(calls, self._traffic, self._losing_time_on_the_line(holds)),
        )
        changed = {"disruptions": self._table(), "closures": self._closures()}
        if progress := self._progress:
            for_search = self._from_now(for_search, progress)
            is_over = pl.col("train").is_in(
                progress.where("has_ended", ~pl.col("is_behind")).implode()
            )
            changed["journeys"] = tables["journeys"].with_columns(pl.col("is_fixed") | is_over)
            changed["under_way"] = progress.where("has_left").to_frame()
        for slow in (each.label for each in self._found if each.kind == "slow"):
            for_paths, for_search = slowed(for_paths, slow), slowed(for_search, slow)
        searched = {f"disrupted_{name}": rows for name, rows in for_search._asdict().items()}
        return changed | for_paths._asdict() | searched

    def _losing_time_on_the_line(self, holds: pl.DataFrame) -> pl.Series:
        """The trains that may: on a slow section, or by waiting where they are at `now`."""
        trains = holds.drop_nulls("slow")["train"].unique()
        if self._progress:
            trains = pl.concat([trains, self._progress.where("has_left", ~pl.col("has_ended"))])
        return trains

    def _from_now(self, steps: Steps, progress: Progress) -> Steps:
        links = self._traffic.links.filter(~pl.col("is_cut"))
        waits = links.filter("is_wait")
        waits = waits.filter(~progress.is_past(waits, departure_from("other_visit")))
        is_overdue = self._is_overdue(waits)
        standing, waiting = (
            waits.filter(is_overdue)["other_visit"],
            waits.filter(~is_overdue)["visit"],
        )
        steps = from_now(steps, progress, standing, waiting)
        ends = links.filter(pl.col("kind") != CONNECTION).select("train", "other_train")
        partners = pl.concat([ends, ends.select(train="other_train", other_train="train")])
        limits = self._limits.cast({"resource": steps.step_holds.schema["resource"]})
        steps, clashes = given_way(steps, progress, limits, partners)
        if len(clashes):
            pairs = (f"{self._name(one)} with {self._name(other)}" for one, other in clashes.rows())
            self._remarks.warn(
                "doubtful_times",
                "By what is stated, late trains share a track at `now` with others that are taken "
                f"to be on time: {first_few(pairs)}. They are kept apart only once the other has "
                "left it. If that one is late too, say so.",
            )
        return steps

    def _name(self, train: str) -> str:
        return self._finder.trains[train].name

    def _closures(self) -> pl.DataFrame:
        """A late train's is closed until it can leave, and from before any candidate does."""
        rows = []
        for each in self._found:
            start_ms, end_ms = each.start_ms, each.end_ms
            if each.kind == "late":
                start_ms -= DAY_MS + self._settings.shift_range_ms
                end_ms -= gap_ms(self._touching)
            rows.append((self._resources[each.label], start_ms, end_ms))
        if (now_ms := self._finder.now_ms) is not None:
            rows.append((self._resources[_PAST], now_ms - 1, now_ms))
        return pl.DataFrame(rows, schemas.CLOSURES, orient="row")

    def _table(self) -> pl.DataFrame:
        rows = [
            vars(each)
            | {
                "description": each.description,
                "places": way,
                "resource": self._resources[each.label],
            }
            for each in self._found
            for way in each.ways
        ]
        if self._progress:
            now_ms = self._progress.now_ms
            said = f"It is now {self._traffic.clock.short(now_ms)}"
            now = {"kind": "now", "description": said, "places": [], "one_way": False}
            rows.insert(
                0, now | {"start_ms": now_ms, "end_ms": now_ms, "resource": self._resources[_PAST]}
            )
        return pl.DataFrame(rows, schemas.DISRUPTIONS)


def _with_passes(calls: pl.DataFrame, traffic: Traffic, trains: pl.Series) -> pl.DataFrame:
    """Add the places that these trains skip. Each moves as the departure before it does."""
    event = pl.col("event")
    passes = traffic.points.filter(
        pl.col("visit").is_null(), pl.col("train").is_in(trains.implode())
    )
    left_ms = pl.lit(traffic.visits["departure_ms"]).gather(call_of(event))
    passes = passes.select(
        pl.col("arrival_ms", "departure_ms") - left_ms,
        "event",
        visit=call_of(event),
        passed_place="place",
        **at_calls(event, traffic.visits),
    )
    before = calls.drop("arrival_ms", "event", "sequence").rename({"departure_ms": "leaves_ms"})
    passes = passes.join(before, "visit", maintain_order="left").with_columns(
        pl.col("arrival_ms", "departure_ms") + pl.col("leaves_ms"),
        arrives_at_exit="departs_at_exit",
    )
    return pl.concat([calls, passes.drop("leaves_ms")], how="diagonal_relaxed")
