// The views of the railway: a place, a segment, a section, a resource, and what disrupts them.

/** The diagram of a stretch. The train only lends its way, around the `focus`. */
function chartOfStretch(train, focus, shown, marked = []) {
  const path = pathOf(train, PLAN, focus, DIAGRAM_PX, marked);
  if (!path) return null;
  const lap = path.focus[0] - focus[0];
  const margin = (shown[1] - shown[0]) / 6;
  return chartOn(withAllTracks(path), run.side, null, [
    shown[0] + lap - margin,
    shown[1] + lap + margin,
  ]);
}

/** Where a chart of these resources opens: at their first conflict, or else in their midst. */
function momentOn(resources, bars) {
  const conflicts = resources.flatMap(conflictsOn).filter((row) => row.status !== "unjudged");
  const isChanged = (bar) => run.has_selection && bar[PLAN] !== bar[SELECTION];
  const closures = run.closures.filter((closure) => resources.includes(closure.resource));
  const largest = sortedBy(resources.flatMap(timedCliquesOn), (clique) => -clique.size);
  const first =
    conflicts.find((row) => row[run.side]) ?? closures[0] ?? bars.find(isChanged) ?? conflicts[0];
  return (first ?? largest[0] ?? bars[Math.floor(bars.length / 2)]).start_ms;
}

function placeView(place, moment) {
  const own = resourcesAt(place).filter(
    (resource) => !resource.other_place && resource.place === place,
  );
  const known = own.filter((resource) => !resource.is_assumed);
  const inUse = (known.length ? known : own).filter((resource) => barsOn(resource).length);
  // Beside the platforms, a row for all of them together would show each train twice.
  const isSum = (resource) => resource.kind === "place" && !conflictsOn(resource).some(isFault);
  const hasPlatforms = inUse.some(({ kind }) => kind === "platform");
  const tracks = inUse.filter((resource) => !(hasPlatforms && isSum(resource)));
  tracks.sort(
    (a, b) => (a.kind !== "platform") - (b.kind !== "platform") || IN_ORDER.compare(a.name, b.name),
  );
  const nameOf = (resource) =>
    resource.kind === "platform" ? `Track ${resource.track}` : resource.name;
  const bars = sortedBy(tracks.flatMap(barsOn), (bar) => bar.start_ms);
  const home =
    bars.length &&
    spanAround(moment ?? momentOn(tracks, bars), Math.min(HOUR, run.period_ms ?? HOUR));
  const withPlan = (call) =>
    call[PLAN] ? call : (besidePlan(call.train).find(({ index }) => index === call.index) ?? call);
  const calls = callsAt(place)
    .filter((call) => call[run.side])
    .sort((a, b) => a.train.is_guest - b.train.is_guest || a.departure_ms - b.departure_ms)
    .map(withPlan);
  const totals = totalsAt(place);
  const [faults, others] = conflictTables(resourcesAt(place).flatMap(conflictsOn));
  return {
    title: place.name,
    lead: sentences(
      `${counted(ownCount(calls), "train")}; ${counted(totals.at, "conflict")} here, and ${grouped(totals.on)} on its lines.`,
      segmentsAt(place).length && [
        "Lines to ",
        segmentsAt(place).map((each, at) => [
          at ? ", " : "",
          link(each, otherEnd(each, place).name),
        ]),
        ".",
      ],
      place.id !== place.name && quiet(`Id: ${place.id}`),
    ),
    chart: home && chartOn(alongResources(tracks, DIAGRAM_PX, nameOf), run.side, null, home),
    tables: [
      faults,
      waitTable(
        "its-waits",
        "Waits",
        run.waits.filter((wait) => wait.place === place),
      ),
      callTable("its-calls", "Trains", calls, trainColumn("Train")),
      others,
      resourceTable("its-resources", "What trains hold here", [
        ...own,
        ...resourcesAt(place).filter((each) => !own.includes(each)),
      ]),
    ],
    spots: [place],
  };
}

/** The diagram around a segment, at the span that is `shown`. */
function chartOfLegs(legs, shown) {
  const [leg] = sortedBy(
    legs.filter((call) => call[PLAN]),
    (call) => Math.abs(call.departure_ms - shown[0]),
  );
  return leg && chartOfStretch(leg.train, [leg.departure_ms, leg.departure_ms + 1], shown);
}

function segmentView(segment) {
  const sections = segment.resources.flatMap(occupancyOn);
  const from = sections[0]?.peak_start_ms ?? segment.legs[0].departure_ms;
  return {
    title: segment.name,
    lead: sentences(
      [
        `${counted(ownCount(segment.legs), "train")} between `,
        link(segment.place),
        " and ",
        link(segment.other_place),
        ".",
      ],
      `${tracksText(segment)}.`,
      ...rulesOn(segment),
    ),
    chart: chartOfLegs(segment.legs, [from, from + HOUR]),
    tables: [
      occupancyTable("its-occupancy", "Occupancy", sections),
      ...conflictTables(segment.resources.flatMap(conflictsOn)),
      resourceTable("its-resources", "What trains hold here", segment.resources),
    ],
    spots: [segment],
  };
}

/** The diagram along the train that holds a resource nearest to the start of a span. */
function chartOnResource(resource, shown) {
  const [bar] = sortedBy(
    barsOn(resource).filter((each) => each[PLAN]),
    (each) => Math.abs(each.start_ms - shown[0]),
  );
  return bar && chartOfStretch(bar.train, spanOf(bar), shown, [resource]);
}

function sectionView(row) {
  const { resource, peak_start_ms } = row;
  if (!resource.other_place) return resourceView(resource, peak_start_ms);
  const shares = `${percent(row.hour_share)} of its busiest hour, and ${percent(row.day_share)} of the day`;
  return {
    title: sectionName(row),
    lead: sentences(
      `Pushed together, its trains take ${shares}.`,
      resource.segments.map((segment) => [link(segment), `: ${tracksText(segment)}. `]),
    ),
    chart: chartOnResource(resource, [peak_start_ms, peak_start_ms + HOUR]),
    tables: conflictTables(
      distinct(resource.segments.flatMap((segment) => segment.resources)).flatMap(conflictsOn),
    ),
    spots: resource.segments,
  };
}

function resourceView(resource, moment) {
  const bars = allocationsOn(resource);
  const marked = (side) => run.has_choices && side;
  const home =
    bars.length && readableSpan(bars, moment ?? momentOn([resource], bars), wholeSpanOf(resource));
  const command = tag(
    "code",
    {},
    `railcliques plot OUT '${resource.id.replaceAll("'", "'\\''")}' picture.svg`,
  );
  const held = resource.has_bars
    ? "only the planned and selected runs here"
    : "nothing that holds it";
  return {
    title: resource.name,
    lead: sentences(
      resource.place && [
        "At ",
        spotsOf(resource).map((spot, at) => [at ? ", " : "", link(spot)]),
        ".",
      ],
      resource.is_assumed && "It is only assumed.",
      !resource.is_whole && [
        `The run is too large for one page, which has ${held}. Run: `,
        command,
      ],
      resource.id !== resource.name && quiet(`Id: ${resource.id}`),
    ),
    chart: home && {
      side: run.side,
      home,
      draw: (span, width, side) => schema(resource, span, width, marked(side)),
    },
    tables: conflictTables(conflictsOn(resource)),
    spots: spotsOf(resource),
  };
}
