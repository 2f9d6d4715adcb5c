"""The disruptions of one railway: what they add to its holds, its steps and its tables."""

import polars as pl
from railcliques.transforms.blocking.disruptions import holds as held
from railcliques.transforms.blocking.disruptions import steps as changed
from railcliques.transforms.blocking.disruptions.found import PAST, Disruption, Finder
from railcliques.transforms.blocking.disruptions.progress import Progress, planned_events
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
from railcliques.transforms.network.laying import as_segments
from railcliques.transforms.timetable import events
from railcliques.transforms.timetable.schedule import CONNECTION

_STATED = ("closed", "late", "slow")
_MARKS = schemas.schema_of(
    label=pl.String,  # of its resource
    is_waived=pl.Boolean,  # only a path that is fitted like this train holds it
    is_own=pl.Boolean,  # and this, only the train itself
    slow=pl.String,  # the label of its slow section
    extra_ms=pl.Int64,  # what a train loses there
)
_IS_HELD = pl.col("is_waived").ne_missing(True)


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
        if not self._of_kinds(*_STATED):
            nothing = f"{source_of(settings)} states nothing that is closed, late or slow."
            remarks.warn("unused_setting", f"{nothing} The plan is trusted all the same.")
        now_ms, late = self._finder.now_ms, self._of_kinds("late")
        self._progress = None if now_ms is None else Progress(traffic, late, now_ms)

    def still_open(self, options: shapes.PlatformOptions) -> shapes.PlatformOptions:
        """A train keeps the platforms that it has come to."""
        if not self._progress:
            return options
        return options.filter(~self._progress.is_past(events.arrival_at("visit")))

    def with_holds(self, holds: shapes.Holds, resources: Resources) -> shapes.Holds:
        """Those that are `waived` are set aside."""
        segments, stated = as_segments(self._traffic.points), self._of_kinds(*_STATED)
        parts = [self._holds_of(each, segments, holds) for each in stated]
        if self._progress:
            names = resources.table().filter(kind="exit")["resource"].implode()
            exits = holds.filter(pl.col("resource").cast(pl.String).is_in(names))
            order = held.in_order(segments, exits, self._progress, self._settings.waits_ms)
            labels = {t: f"the line behind {self._name(t)}" for t in order["leader"].unique()}
            label = pl.col("leader").cast(pl.String).replace_strict(labels, return_dtype=pl.String)
            parts.append(order.with_columns(label=label, is_own=pl.col("state") == held.AHEAD))
        columns = schemas.schema_of(schemas.HOLDS, _MARKS, train=holds.schema["train"])
        added = pl.concat([columns.to_frame(), *(schemas.padded(rows, columns) for rows in parts)])
        added = resources.named(added, "disruption", label="label")
        self._added = added.with_columns(pl.col("state").fill_null(held.SHARED))
        labelled = pl.DataFrame({"label": [PAST, *(each.label for each in stated)]})
        self._resources = dict(resources.named(labelled, "disruption", label="label").rows())
        for each in stated:
            self._warn_if_idle(each)
        both = pl.concat([holds, self._added.drop("label")], how="diagonal_relaxed")
        both = both.with_columns(pl.col("is_platform", "is_waived", "is_own").fill_null(False))
        both = both.cast({"resource": codes_for(resources.table()["resource"])})
        self.waived = both.filter("is_waived")
        return both.filter(~pl.col("is_waived"))

    def with_holds_of_runs(self, holds: shapes.Table, visits: shapes.Table) -> shapes.Table:
        """Likewise for given candidates, which have these `visits`."""
        times = pl.concat(
            visits.select("run", "train", event=moment.event, time_ms=moment.time_ms)
            for moment in (events.ARRIVAL, events.DEPARTURE)
        ).join(planned_events(self._traffic).drop("train"), "event", maintain_order="left")
        times = times.with_columns(delay_ms=pl.col("time_ms") - pl.col("planned_ms"))
        of_plans = self._added.filter(_IS_HELD, pl.col("track").is_null())
        parts = [held.of_given_runs(of_plans, times, self._finder.now_ms)]
        for closed in (each for each in self._found if each.track):
            waived = self._added.filter("is_waived", label=closed.label)
            rows = held.given_on_track(closed, visits, waived)
            parts.append(rows.with_columns(resource=pl.lit(self._resources[closed.label])))
        if self._progress:
            rows = held.against_the_past(visits, times, self._progress)
            parts.append(rows.with_columns(resource=pl.lit(self._resources[PAST])))
        columns = schemas.schema_of(holds.schema, resource=self.waived.schema["resource"])
        return pl.concat(schemas.padded(rows, columns).cast(columns) for rows in (holds, *parts))

    def _of_kinds(self, *kinds: str) -> list[Disruption]:
        return [each for each in self._found if each.kind in kinds]

    def _warn_if_idle(self, each: Disruption) -> None:
        """It may be written for the wrong day."""
        is_met = meets(pl.lit(each.start_ms), pl.lit(each.end_ms), self._touching)
        is_over = self._progress and each.kind != "late" and each.end_ms <= self._progress.now_ms
        if is_over or self._added.filter(is_met, label=each.label).is_empty():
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
        clear_ms = pl.col("clear_ms") + progress.late_ms(pl.col("clear_event"))
        start_ms = pl.col("start_ms") + progress.late_ms(pl.col("from_event"))
        is_caught = clear_ms + gap_ms(self._touching) > closed.start_ms
        is_caught &= progress.is_past(pl.col("since_event"))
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
        rows = held.on_line(slow, segments, self._traffic)
        is_past = self._progress.is_past(pl.col("until_event")) if self._progress else False
        rows = rows.with_columns(slow=pl.lit(slow.label), is_waived=is_past)
        guards = rows.drop("extra_ms").with_columns(
            **events.lasting(events.NEXT_ARRIVAL, events.NEXT_ARRIVAL + 1),
            label=pl.format("{}, behind slowed trains from {} to {}", "slow", "place", "to_place"),
        )
        return pl.concat([rows.with_columns(label="slow"), guards], how="diagonal")

    def links(self, links: shapes.VisitLinks) -> shapes.VisitLinks:
        """A vehicle that has waited for longer than planned is counted from now on."""
        if not self._progress:
            return links
        return links.with_columns(pl.col("is_wait", "is_stand") & ~_is_overdue(self._progress))

    def tables(self, tables: dict[str, shapes.Trains]) -> dict[str, shapes.Table]:
        """From the railway's side tables, those that change or are new."""
        graph, holds, prices, calls = (tables[name] for name in Steps._fields)
        unslowed = pl.lit(None, pl.Int64)
        graph = graph.with_columns(slowed_ms=unslowed, slowed_call=unslowed)
        for_paths = Steps(graph, holds.filter(pl.col("is_own").ne_missing(True)), prices, calls)
        # A train may lose time on the line where that is slow, or by waiting where it is at `now`.
        losing = holds.drop_nulls("slow")["train"].unique()
        if progress := self._progress:
            losing = pl.concat([losing, progress.where("has_left", ~pl.col("has_ended"))])
        calls = changed.with_passes(calls, self._traffic, losing)
        for_search, new = Steps(graph, holds.filter(_IS_HELD), prices, calls), self._own_tables()
        if progress:
            for_search = self._from_now(for_search, progress)
            over = progress.where("has_ended", ~pl.col("is_behind")).implode()
            is_fixed = pl.col("is_fixed") | pl.col("train").is_in(over)
            new["journeys"] = tables["journeys"].with_columns(is_fixed)
            new["under_way"] = progress.where("has_left").to_frame()
        for slow in self._of_kinds("slow"):
            for_paths, for_search = (changed.slowed(s, slow.label) for s in (for_paths, for_search))
        searched = {f"disrupted_{name}": rows for name, rows in for_search._asdict().items()}
        return new | for_paths._asdict() | searched

    def _from_now(self, steps: Steps, progress: Progress) -> Steps:
        links, is_overdue = self._traffic.links.filter(~pl.col("is_cut")), _is_overdue(progress)
        waits = links.filter("is_wait", ~progress.is_past(events.departure_from("other_visit")))
        standing = waits.filter(is_overdue)["other_visit"]
        steps = changed.from_now(steps, progress, standing, waits.filter(~is_overdue)["visit"])
        ends = links.filter(pl.col("kind") != CONNECTION).select("train", "other_train")
        partners = pl.concat([ends, ends.select(train="other_train", other_train="train")])
        steps, clashes = changed.given_way(steps, progress.now_ms, partners)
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

    def _own_tables(self) -> dict[str, pl.DataFrame]:
        """A late train's resource is closed until it can leave, and from before any candidate does.
        That of the past is closed just before `now`."""
        rows = [
            each._asdict() | {"places": way, "resource": self._resources[each.label]}
            for each in self._found
            for way in each.ways
        ]
        table, is_late = pl.DataFrame(rows, schemas.DISRUPTIONS), pl.col("kind") == "late"
        sooner_ms = pl.when(is_late).then(DAY_MS + self._settings.shift_range_ms)
        closures = table.with_columns(
            pl.col("start_ms") - sooner_ms.otherwise(pl.col("kind") == "now"),
            pl.col("end_ms") - is_late * gap_ms(self._touching),
        )
        return {"disruptions": table, "closures": closures}


def _is_overdue(progress: Progress) -> pl.Expr:
    """Whether a link's vehicle has arrived, and the train that it goes on as is behind its plan."""
    is_behind = pl.col("other_train").is_in(progress.where("is_behind").implode())
    return progress.is_past(events.arrival_at("visit")) & is_behind
