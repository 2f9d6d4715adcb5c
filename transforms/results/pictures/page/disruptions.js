// The views of a closure and a disruption: whom it hits, and whom those hold up in turn.

function closureText(closure) {
  const { resource } = closure;
  const what = resource.other_place
    ? sectionName({ resource, is_two_way: TWO_WAY.includes(resource.kind) })
    : resource.name;
  return `${what} is closed from ${spanText(spanOf(closure))}`;
}

/** `causes` are the ids of the resources that are closed. */
function effectsOf(causes) {
  const isCaused = (row) => causes.includes(row.cause);
  const hit = distinct(run.hits.filter(isCaused).map((row) => row.train));
  const held = run.waits.filter((wait) => isCaused(wait) && !wait.other_train);
  const delayed = new Set([...hit, ...held.map((wait) => wait.train)]);
  // A set's loop also visits what is added meanwhile.
  for (const train of delayed) for (const wait of waitsOf(train)) delayed.add(wait.train);
  const waits = run.waits.filter((wait) => delayed.has(wait.train));
  const tables = [
    trainTable("its-hits", `It is in the way of ${counted(hit.length, "train")}`, hit),
    waitTable("its-waits", "Their waits, and those of trains that wait for them", waits),
  ];
  return { waits, tables };
}

function closureView(closure) {
  const { resource } = closure;
  const title = closureText(closure);
  const alike = run.closures.filter((each) => closureText(each) === title);
  const view = resource.other_place
    ? { chart: chartOnResource(resource, spanOf(closure)) }
    : resourceView(resource, closure.start_ms);
  const { tables } = effectsOf(alike.map((each) => each.resource.id));
  return { ...view, title, tables, spots: spotsOf(resource) };
}

function disruptionView(row) {
  const [places, title] = [placesOf(row), row.description];
  const { waits, tables } = effectsOf([row.id]);
  if (row.train) return { ...trainView(row.train), title, tables };
  if (places.length === 1) {
    const lead = link(places[0], `Show all trains at ${places[0].name}.`);
    return { ...placeView(places[0], middleOf(spanOf(row))), title, lead: sentences(lead), tables };
  }
  // The train that has most of the way lends it; of those, one that runs on beyond both ends.
  const onWay = (train) => callsOf(train, PLAN).filter((call) => places.includes(call.place));
  const isEnd = (call) => [0, -1].some((at) => callsOf(call.train, PLAN).at(at) === call);
  const trains = distinct(places.flatMap(callsAt).map((call) => call.train));
  const [calls] = sortedBy(
    trains.map(onWay),
    (each) => each.filter(isEnd).length / 3 - distinct(each.map((call) => call.place)).length,
  );
  const there = waits.filter((wait) => places.includes(wait.place) && touches(wait, spanOf(row)));
  const clears_ms = most([row, ...there], (each) => each.end_ms);
  const shown = [row.start_ms - 10 * MINUTE, clears_ms + 10 * MINUTE];
  const chart =
    calls?.length &&
    chartOfStretch(calls[0].train, [calls[0].departure_ms, calls.at(-1).arrival_ms], shown);
  const way = segmentsAlong(places);
  return { title, chart, tables, spots: way.length ? way : places };
}
