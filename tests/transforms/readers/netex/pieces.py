"""Pieces of NeTEx to add to the sample, and what a run makes of them."""

from tests.timetables import DAY, trains

JOURNEYS, WEEKDAYS = "</vehicleJourneys>", '<dayTypes><DayTypeRef ref="weekdays"/></dayTypes>'


def calls(*stops):
    """From `alder-1 9:00` or `birch 9:04-9:05`."""
    found = ""
    for stop in stops:
        point, times = stop.split()
        arrival, _, departure = times.partition("-")
        found += (
            f'<Call><ScheduledStopPointRef ref="{point}"/><Arrival><Time>{arrival}</Time></Arrival>'
            f"<Departure><Time>{departure or arrival}</Time></Departure></Call>"
        )
    return f"<calls>{found}</calls>"


def times(run, train, day=DAY):
    own = run["calls"].filter(train=f"{train}@{day}")
    rows = own.select("place", "track", "arrival_ms", "departure_ms").rows()
    clock = run.format_time
    return [f"{p}{t or ''} {clock(a)[8:16]}-{clock(d)[11:16]}" for p, t, a, d in rows]


def days_of(run, train):
    return [int(name[-2:]) for name in trains(run) if name.startswith(f"{train}@")]


RUN_TIMES = """
<TimingLink id="a-b"><FromPointRef ref="alder-1"/><ToPointRef ref="birch"/></TimingLink>
<TimingLink id="b-c"><FromPointRef ref="birch"/><ToPointRef ref="cedar-1"/></TimingLink>
<TimeDemandType id="peak">
  <runTimes>
    <JourneyRunTime><TimingLinkRef ref="a-b"/><RunTime>PT4M</RunTime></JourneyRunTime>
    <JourneyRunTime><TimingLinkRef ref="b-c"/><RunTime>PT6M</RunTime></JourneyRunTime>
  </runTimes>
  <waitTimes>
    <JourneyWaitTime><ScheduledStopPointRef ref="birch"/><WaitTime>PT2M</WaitTime></JourneyWaitTime>
  </waitTimes>
</TimeDemandType>"""
BY_DEMAND = (
    "<DepartureTime>00:30:00</DepartureTime><DepartureDayOffset>1</DepartureDayOffset>"
    '<JourneyPatternRef ref="up"/><TimeDemandTypeRef ref="peak"/>'
)


def links(run):
    rows = run["links"].select("kind", "train", "other_train", "place", "min_ms").rows()
    return {f"{k} {a[:-11]} {b[:-11]} {p} {ms // 1000}" for k, a, b, p, ms in rows}


def valid(first=None, last=None):
    """From and to days of January 2026."""
    ends = {"FromDate": first, "ToDate": last}
    dates = (f"<{tag}>2026-01-{day:02}T00:00:00</{tag}>" for tag, day in ends.items() if day)
    return f"<ValidBetween>{''.join(dates)}</ValidBetween>"


def on_days(*days):
    """A journey's own condition, for days like `2026-03-29`."""
    each = (
        f"<AvailabilityCondition><FromDate>{day}</FromDate><ValidDayBits>1</ValidDayBits>"
        "</AvailabilityCondition>"
        for day in days
    )
    return f"<validityConditions>{''.join(each)}</validityConditions>"


def passing(point, inner):
    return (
        f'<TimetabledPassingTime><PointInJourneyPatternRef ref="{point}"/>{inner}'
        "</TimetabledPassingTime>"
    )


SHORT = calls("alder-1 9:00", "birch 9:04")
