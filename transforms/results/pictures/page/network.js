// The network as the trains' ways show it: where places lie, and the segments between them.

const pairKey = (one, other) =>
  `${Math.min(one.index, other.index)} ${Math.max(one.index, other.index)}`;
const segmentsAt = finder("segments", "place", "other_place");

const segmentsAlong = (places) =>
  places.flatMap((place, at) =>
    segmentsAt(place).filter((segment) => otherEnd(segment, place) === places[at - 1]),
  );
const otherEnd = (segment, place) =>
  segment.place === place ? segment.other_place : segment.place;

function buildNetwork() {
  const ways = run.trains.map((train) => callsOf(train, PLAN));
  const byEnds = new Map();
  run.segments = [];
  for (const calls of ways) {
    for (let at = 1; at < calls.length; at++) {
      const [place, other_place] = [calls[at - 1].place, calls[at].place];
      if (place === other_place) continue;
      const key = pairKey(place, other_place);
      if (!byEnds.has(key)) {
        const name = `${place.name} – ${other_place.name}`;
        byEnds.set(key, {
          table: "segments",
          index: byEnds.size,
          name,
          place,
          other_place,
          legs: [],
          resources: [],
        });
        run.segments.push(byEnds.get(key));
      }
      byEnds.get(key).legs.push(calls[at - 1]);
    }
  }
  const segmentsOf = (calls) =>
    calls.slice(1).map((call, at) => byEnds.get(pairKey(calls[at].place, call.place)));
  for (const resource of run.resources.filter((each) => each.place && each.other_place)) {
    const direct = !resource.via && byEnds.get(pairKey(resource.place, resource.other_place));
    resource.segments = direct ? [direct] : segmentsOf(wayThrough(resource)).filter(Boolean);
    for (const segment of resource.segments) segment.resources.push(resource);
  }
  for (const segment of run.segments) Object.assign(segment, evidenceOn(segment.resources));
  for (const { place, other_place, tracks, source, metres } of run.tracks) {
    const segment = place && other_place && byEnds.get(pairKey(place, other_place));
    if (segment) Object.assign(segment, { tracks, source, metres });
  }
  locate(ways);
}

/** A section's inner places are the calls of a train that runs all through it. */
function wayThrough(resource) {
  for (const bar of barsOn(resource)) {
    const calls = callsOf(bar.train, PLAN);
    const ends = endsOf(resource).map((place) => calls.findIndex((call) => call.place === place));
    if (!ends.includes(-1)) return calls.slice(Math.min(...ends), Math.max(...ends) + 1);
  }
  return [];
}

/** What a segment's resources say of its tracks. The table `segments`, if any, knows better. */
function evidenceOn(resources) {
  const known = resources.filter((resource) => !resource.is_assumed);
  if (known.some(({ kind }) => kind === "single_track")) return { tracks: 1, source: "declared" };
  if (known.some(({ kind }) => kind === "block")) return { tracks: 2, source: "declared" };
  if (known.some(({ track }) => track)) return { tracks: 2, source: "survey" };
  return { tracks: null, source: "assumed" };
}

/** Gives places an `x` and a `y` by Mercator's projection, which keeps shapes true at any zoom. */
function locate(ways) {
  const located = run.places.filter((place) => place.latitude !== null);
  const spread = (east) => most(located, east) - least(located, east);
  const crossesDateLine =
    spread((place) => modulo(place.longitude, 360)) < spread((place) => place.longitude) - 1;
  for (const place of located) {
    place.x = ((crossesDateLine ? modulo(place.longitude, 360) : place.longitude) * Math.PI) / 180;
    place.y = -Math.log(Math.tan((place.latitude * Math.PI) / 360 + Math.PI / 4));
  }
  // One without a position goes between the nearest two that have one, by running time.
  const gaps = new Map();
  for (const calls of ways) {
    let before = -1;
    calls.forEach((after, stop) => {
      if (after.place.latitude === null) return;
      for (let at = before + 1; before >= 0 && at < stop; at++) {
        const [from, { place, arrival_ms }] = [calls[before], calls[at]];
        const gap = after.arrival_ms - from.departure_ms;
        if (gap >= gaps.get(place)) continue;
        const share = clamp((arrival_ms - from.departure_ms) / (gap || 1), 0.1, 0.9);
        gaps.set(place, gap);
        for (const axis of "xy")
          place[axis] = from.place[axis] + share * (after.place[axis] - from.place[axis]);
      }
      before = stop;
    });
  }
}

/** The place or the segment at which a resource lies; the middle one, if it has several. */
function spotOf(resource) {
  if (!resource.other_place) return resource.place;
  return resource.segments[Math.floor(resource.segments.length / 2)];
}

/** In words: the tracks, and how they are known. */
function tracksText({ tracks, source, resources }) {
  if (source !== "assumed") {
    const count = tracks === 1 ? "Single track" : tracks ? `${tracks} tracks` : "Tracks";
    return `${count}, ${{ map: "from the map", declared: "as declared", survey: "by the survey" }[source]}`;
  }
  const isTakenAsSingle = resources.some(({ kind }) => kind === "no_meet");
  return `Tracks not known${isTakenAsSingle ? "; taken as single, since the plan shows no second" : ""}`;
}

/** Its other facts, each a sentence. */
function rulesOn({ resources, metres }) {
  const headways = resources.filter((resource) => resource.headway_ms);
  const known = headways.filter((resource) => !resource.is_assumed);
  const shortest = least(known.length ? known : headways, (resource) => resource.headway_ms);
  const hasBlocks = resources.some(({ kind }) => kind === "block" || kind === "single_track");
  const inOneDirection = (place) =>
    distinct(known.filter((each) => each.place === place).map((each) => each.track ?? each.line));
  const parallel = most(known, (resource) => inOneDirection(resource.place).filter(Boolean).length);
  return [
    metres && `${(metres / 1000).toFixed(1)} km.`,
    headways.length && `Headway ${durationText(shortest)}${known.length ? "" : ", assumed"}.`,
    !headways.length &&
      (hasBlocks ? "Blocks keep trains apart." : "Following trains are not checked."),
    parallel > 1 && `${parallel} parallel tracks in one direction.`,
    resources.some((resource) => resource.is_unchecked) &&
      "Some trains are unchecked against their own service.",
  ].filter(Boolean);
}
