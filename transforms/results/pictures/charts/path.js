// The upright axis of a diagram: the places along a train's way, or a row for each resource.
// A path has its `rows`, the `y` of its `places`, and the top and bottom of each of its `bands`.

const PLACES_AROUND = 3;
const RESOURCES_AROUND = 8;
const PLATFORM_PX = 4;
const STUB_PX = 14;
const ROW_PX = 22;
const LEAST_LEG_PX = 15;
const MOST_LEG_PX = 110;
const MOST_PATH_PX = 1100;
const HEADWAYS = ["entry", "exit", "midway"];
const TWO_WAY = ["single_track", "line_track", "no_meet"];

/**
 * With a `focus`, only the stretch that the train runs around then. Null if it has no path.
 * The `marked` conflicts and resources are shown, even if they are excused or only assumed.
 */
function pathOf(train, side, focus, height, marked = []) {
  if (train.is_dropped) side = PLAN;
  const calls = callsOf(train, side);
  const own = unfolded(
    barsOf(train).filter((bar) => bar[side] || bar[PLAN]),
    calls,
  );
  const stays = calls.map((call) => ({
    call,
    start_ms: call.arrival_ms,
    end_ms: call.departure_ms,
  }));
  const steps = calls.length ? stays : own;
  if (!steps.length) return null;
  // In a period, the focus is taken in the lap in which the train runs.
  const period = run.period_ms;
  const lap = focus && period ? Math.ceil((steps[0].start_ms - focus[1]) / period) * period : 0;
  focus &&= focus.map((ms) => ms + lap);
  const near = focus
    ? nearTo(focus, steps, calls.length ? PLACES_AROUND : RESOURCES_AROUND)
    : steps;
  const extent = [near[0].start_ms, most(near, (step) => step.end_ms)];
  // Boxes for all that is only assumed would hide the known ones.
  const matters = (conflict) => isFault(conflict) || marked.includes(conflict);
  const boxed = own.filter(
    ({ resource }) =>
      !resource.is_assumed || marked.includes(resource) || conflictsOn(resource).some(matters),
  );
  const path = calls.length
    ? alongPlaces(
        near.map((stay) => stay.call),
        boxed,
        extent,
        height,
      )
    : alongResources(distinct(near.map((bar) => bar.resource)), height);
  // What the plan had on this stretch is to be seen too.
  const planned = focus || period ? [] : callsOf(train, PLAN).map((call) => call.departure_ms);
  const times = [...extent, ...(focus ?? []), ...planned];
  const [first, last] = [Math.min(...times), Math.max(...times)];
  const margin = Math.max((last - first) / 5, calls.length ? 8 * MINUTE : 1);
  return {
    ...path,
    focus,
    marked,
    span: [first - margin, last + margin],
    held: new Set(own.map((bar) => bar.resource)),
  };
}

/** Of steps in order: those in the focus, and some on either side. */
function nearTo([from, to], steps, around) {
  const first = steps.findIndex((step) => step.end_ms >= from);
  const stop = steps.filter((step) => step.start_ms <= to).length;
  return steps.slice(Math.max(0, (first < 0 ? steps.length - 1 : first) - around), stop + around);
}

/** In a period, a train's bars are folded. This gives each the lap in which it is held. */
function unfolded(bars, calls) {
  const period = run.period_ms;
  if (!period || !bars.length) return bars;
  // Without calls, it begins after its longest pause.
  const pauses = bars.map((bar, at) => bar.start_ms - bars.at(at - 1).start_ms + (at ? 0 : period));
  const begins = bars[pauses.indexOf(Math.max(...pauses))].start_ms;
  const inLaps = bars.map((bar) => {
    const call = calls.find(({ place }) => endsOf(bar.resource).includes(place)) ?? calls[0];
    const laps = call
      ? Math.round((call.arrival_ms - bar.start_ms) / period)
      : +(bar.start_ms < begins);
    return { ...bar, start_ms: bar.start_ms + laps * period, end_ms: bar.end_ms + laps * period };
  });
  return sortedBy(inLaps, (bar) => bar.start_ms);
}

function alongResources(resources, height, nameOf = (resource) => resource.name) {
  const count = resources.length;
  const rowPx = clamp(height / count, Math.min(13, MOST_PATH_PX / count), 2 * ROW_PX);
  return {
    rows: resources.map((of, at) => ({
      of,
      name: nameOf(of),
      y: (at + 0.5) * rowPx,
      isMajor: true,
    })),
    places: new Map(),
    bands: new Map(
      resources.map((resource, at) => [resource, [(at + 0.1) * rowPx, (at + 0.9) * rowPx]]),
    ),
    held: new Set(resources),
    height: count * rowPx,
  };
}

/** Exports give no distances, so places lie as far apart as the train takes to run. */
function alongPlaces(calls, own, extent, height) {
  const legs = new Map(); // by place, the running time to its first visit
  calls.forEach((call, at) => {
    if (!legs.has(call.place))
      legs.set(call.place, at && Math.max(call.arrival_ms - calls[at - 1].departure_ms, 1));
  });
  const total = [...legs.values()].reduce((sum, ms) => sum + ms);
  const count = Math.max(legs.size - 1, 1);
  const leastPx = Math.min(Math.max(LEAST_LEG_PX, height / count / 2), MOST_PATH_PX / 2 / count);
  const mostPx = Math.max(MOST_LEG_PX, height / count);
  const margin = 4 * PLATFORM_PX;
  const places = new Map();
  let y = margin;
  for (const [place, ms] of legs) {
    if (ms) y += clamp((ms * height) / total, leastPx, mostPx);
    places.set(place, y);
  }
  const stops = new Set(calls.filter((call) => call.is_stop).map((call) => call.place));
  const rows = [...places].map(([of, y]) => ({ of, name: of.name, y, isMajor: stops.has(of) }));
  return { rows, places, bands: bandsOf(own, calls, places, extent), height: y + margin };
}

function bandsOf(own, calls, places, extent) {
  const bands = new Map();
  const stretches = new Map();
  const reachedBy = (ms) =>
    places.get((calls.findLast((call) => call.arrival_ms <= ms) ?? calls[0]).place);
  for (const bar of own) {
    const { resource } = bar;
    const ys = endsOf(resource).map((place) => places.get(place));
    if (!ys.length || ys.includes(undefined)) {
      // It reaches beyond this stretch, so its band is where the train is meanwhile.
      const matters =
        !HEADWAYS.includes(resource.kind) ||
        conflictsOn(resource).some((row) => touches(row, extent));
      if (matters && touches(bar, extent)) bands.set(resource, bandOf(spanOf(bar).map(reachedBy)));
    } else if (ys.length === 1) {
      bands.set(resource, bandOf(ys));
    } else {
      const isTwoWay = TWO_WAY.includes(resource.kind); // its ends have no order
      const key = `${isTwoWay} ${isTwoWay ? bandOf(ys) : ys}`;
      if (!stretches.has(key))
        stretches.set(key, { ends: isTwoWay ? bandOf(ys) : ys, held: new Set() });
      stretches.get(key).held.add(resource);
    }
  }
  // The resources between two places share that stretch, in the order in which they are held.
  for (const {
    ends: [first, last],
    held,
  } of stretches.values()) {
    const share = (last - first) / held.size;
    [...held].forEach((resource, at) => {
      // A headway is kept at one point of the way, so its box stays close to that point.
      const isAtAPoint =
        HEADWAYS.includes(resource.kind) && Math.abs(share) > ROW_PX && held.size > 1;
      const size = isAtAPoint ? Math.sign(share) * ROW_PX : share;
      const start = first + (at * (last - first - size)) / Math.max(held.size - 1, 1);
      bands.set(resource, bandOf([start, start + size]));
    });
  }
  return bands;
}

/** With bands for what only other trains hold there: other platforms, and the way back. */
function withAllTracks(path) {
  const bands = new Map(path.bands);
  for (const resource of [...path.places.keys()].flatMap(resourcesAt)) {
    const ys = endsOf(resource).map((place) => path.places.get(place));
    const isHidden = resource.is_assumed && !conflictsOn(resource).some(isFault);
    if (bands.has(resource) || ys.includes(undefined) || isHidden) continue;
    const [first, last = first] = ys;
    const size = clamp((last - first) / 2, -ROW_PX, ROW_PX);
    const share = { entry: 0, midway: 0.5, exit: 1 }[resource.kind];
    const start = first + share * (last - first - size);
    bands.set(resource, bandOf(HEADWAYS.includes(resource.kind) ? [start, start + size] : ys));
  }
  return { ...path, bands, held: new Set(bands.keys()) };
}

/** From the highest of these to the lowest; a thin one if they are all the same. */
function bandOf(ys) {
  const [top, bottom] = [Math.min(...ys), Math.max(...ys)];
  return top < bottom ? [top, bottom] : [top - PLATFORM_PX, bottom + PLATFORM_PX];
}

/** The straight pieces of a train's line on a path, from `start_ms` and `y` to `end_ms` and `y2`. */
function piecesOf(train, side, path, matters) {
  const calls = callsOf(train, side);
  const [runs, stands] = [[], []];
  let before = null;
  calls.forEach((call, step) => {
    const y = path.places.get(call.place);
    if (y === undefined) return;
    const here = { step, y, leaves: call.departure_ms };
    // With other places in between, it is on another line.
    if (before?.step === step - 1)
      runs.push({ start_ms: before.leaves, y: before.y, end_ms: call.arrival_ms, y2: y });
    if (call.arrival_ms < call.departure_ms)
      stands.push({ start_ms: call.arrival_ms, y, end_ms: call.departure_ms, y2: y });
    before = here;
  });
  if (runs.length || !before) return [...runs, ...stands];
  // One that only crosses the path is shown by its boxes. If it matters, it gets a stub each way.
  const { step, y } = before;
  const { arrival_ms, departure_ms } = calls[step];
  const stubs = [
    step > 0 && { start_ms: arrival_ms - MINUTE, y: y - STUB_PX, end_ms: arrival_ms, y2: y },
    step < calls.length - 1 && {
      start_ms: departure_ms,
      y,
      end_ms: departure_ms + MINUTE,
      y2: y + STUB_PX,
    },
  ];
  return matters ? [...stands, ...stubs.filter(Boolean)] : [];
}
