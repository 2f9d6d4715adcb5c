// What a diagram shows: all trains on its path, what they block, and what is closed.

const OWN = { colour: BLUE, ink: BLUE, width: 2.4 };
/** In conflict with the diagram's own train, or one of the two waits for the other. */
const MET = { colour: "#C77C00", ink: "#9a5f00", width: 1.8 };
const OTHER = { colour: "#7b838d", ink: QUIET, width: 1 };
const MOST_NAMED = 4;

/** What a diagram shows at any time. It may have no `train` of its own. */
function sceneOf(path, side, train = null) {
  const sides = distinct([side, PLAN]);
  const onPath = [...path.bands.keys()];
  const conflicts = onPath
    .flatMap(conflictsOn)
    .filter(
      (row) => (isFault(row) && sides.some((each) => row[each])) || path.marked?.includes(row),
    );
  const involves = (row) => train && (row.train === train || row.other_train === train);
  const waits =
    side === SELECTION && train ? waitsOf(train).filter((wait) => path.places.has(wait.place)) : [];
  const met = new Set([...conflicts.filter(involves), ...waits].map((row) => otherOf(row, train)));
  // Where no train is the subject, those stand out that something happens to.
  const inConflict = new Set(
    conflicts.filter((row) => row[side]).flatMap((row) => [row.train, row.other_train]),
  );
  const standsOut = (each) =>
    train ? met.has(each) : inConflict.has(each) || (side === SELECTION && each.is_moved);
  const roleOf = (each) => (each === train ? OWN : standsOut(each) ? MET : OTHER);
  const lines = [];
  for (const each of distinct([...path.places.keys()].flatMap(callsAt).map((call) => call.train))) {
    const hasLeftPlan = side === SELECTION && (each.is_moved || each.is_dropped);
    const matters = hasLeftPlan || roleOf(each) !== OTHER;
    lines.push({ train: each, isLeft: false, pieces: piecesOf(each, side, path, matters) });
    if (hasLeftPlan)
      lines.push({ train: each, isLeft: true, pieces: piecesOf(each, PLAN, path, false) });
  }
  // In a timetable, its line says enough of a plan that was left.
  const isShown = (bar) => bar[side] || (bar[PLAN] && !path.places.size);
  const bars = onPath.flatMap(barsOn).filter(isShown);
  return {
    path,
    side,
    train,
    conflicts,
    waits,
    involves,
    roleOf,
    lines,
    bars,
    shades: shadesOn(path),
  };
}

/** What is closed or slow there: each with its `band`, its `text` and a span. */
function shadesOn(path) {
  const bandAt = (places) => {
    const ys = places
      .filter((place) => path.places.has(place))
      .map((place) => path.places.get(place));
    return ys.length >= (places.length === 1 ? 1 : 2) ? bandOf(ys) : null;
  };
  const shades = new Map(); // the resources of one stretch are mostly closed together
  for (const closure of run.closures) {
    const { resource } = closure;
    const band =
      path.bands.has(resource) && !path.places.size
        ? path.bands.get(resource)
        : bandAt(endsOf(resource));
    const isOwn = path.held.has(resource);
    const key = `${band} ${spanOf(closure)}`;
    if (!band || shades.get(key)?.isOwn) continue;
    const text =
      resource.kind === "platform"
        ? `Track ${resource.track} closed`
        : isOwn
          ? "Closed"
          : "Other track closed";
    shades.set(key, { ...closure, band, isOwn, text });
  }
  for (const row of run.disruptions.filter(({ kind }) => kind === "closed" || kind === "slow")) {
    const places = placesOf(row);
    const isClosedTrack = (resource) =>
      resource.place === places[0] && [null, resource.track].includes(row.track);
    const rows =
      path.places.size || places.length > 1 ? [] : [...path.bands.keys()].filter(isClosedTrack);
    const band = rows.length
      ? bandOf(rows.flatMap((resource) => path.bands.get(resource)))
      : bandAt(places);
    const what = row.kind === "slow" ? "Slow" : row.track ? `Track ${row.track} closed` : "Closed";
    const text = row.one_way ? `${what} towards ${places.at(-1).name}` : what;
    if (band) shades.set(row, { ...row, band, isOwn: row.kind === "closed", text });
  }
  return [...shades.values()];
}

function captionsOf({ train, side, waits, involves }, conflicts) {
  const own = sortedBy(conflicts.map(({ row }) => row).filter(involves), (row) => !row[side]);
  const verbs = new Map();
  for (const wait of waits.filter((row) => row.other_train)) {
    verbs.set(otherOf(wait, train), wait.train === train ? "It waits for" : "It holds up");
  }
  for (const row of own) {
    const other = otherOf(row, train);
    if (row[side] || !verbs.has(other))
      verbs.set(other, row[side] ? "It meets" : "In the plan, it met");
  }
  const captions = [...verbs].slice(0, MOST_NAMED).map(([other, verb]) => `${verb} ${other.name}`);
  if (verbs.size > MOST_NAMED)
    captions.push(`and ${counted(verbs.size - MOST_NAMED, "other train")}`);
  return train?.is_dropped && side === SELECTION
    ? ["The selection drops this train.", ...captions]
    : captions;
}

function keyOf({ train, side, shades }) {
  const parts = [
    "Boxes: blocking times.",
    train
      ? "Blue: this train. Orange: those it meets."
      : `Orange: trains that have a conflict${side === SELECTION ? " or were changed" : ""}.`,
    run.is_trusted ? "Red: conflicts that are not excused." : "Red: conflicts.",
    side === SELECTION && `Dashed: the plan.${train ? " Green: cleared." : ""}`,
    shades.length && "Purple: closed or slow.",
  ];
  return parts.filter(Boolean).join(" ");
}
