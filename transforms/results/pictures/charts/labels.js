// Where labels go, so that none covers another.

const MOST_LABELS = 120;

/** Room for labels on a picture, kept as the cells of a grid. */
class Room {
  static CELL_PX = 7;
  #taken = new Set();

  /** `dots` are points along a label, each an x and a y. */
  isFree(dots) {
    return !dots.some(([x, y]) => this.#taken.has(this.#cell(x, y)));
  }

  take(dots) {
    const around = [-Room.CELL_PX, 0, Room.CELL_PX];
    for (const [x, y] of dots) {
      for (const dx of around) for (const dy of around) this.#taken.add(this.#cell(x + dx, y + dy));
    }
  }

  #cell(x, y) {
    return Math.floor(x / Room.CELL_PX) * 4096 + Math.floor(y / Room.CELL_PX);
  }
}

/** Points a letter apart, along a line with this middle, length and angle. */
function dotsAlong(x, y, length, angle = 0) {
  const dots = [];
  const along = (angle * Math.PI) / 180;
  for (let at = -length / 2; at < length / 2 + LETTER_PX; at += LETTER_PX) {
    dots.push([x + at * Math.cos(along), y + at * Math.sin(along)]);
  }
  return dots;
}

/** Each train's number goes along its line or by a box, where no other is. */
function numberMarks(lines, bars, { path, side, roleOf }, plot) {
  const room = new Room();
  const shapes = new Map(); // by train, what a number can stand at
  for (const { train, pieces } of sortedBy(lines, (line) => !line.isLeft))
    shapes.set(train, { pieces, boxes: [] });
  for (const bar of bars.filter(({ row }) => row[side] || row.train.is_dropped)) {
    if (!shapes.has(bar.row.train)) shapes.set(bar.row.train, { pieces: [], boxes: [] });
    shapes.get(bar.row.train).boxes.push(bar);
  }
  const isInside = ([x, y]) => x >= 0 && x <= plot.width + LETTER_PX && y >= 4 && y <= plot.height;
  const trains = sortedBy(shapes.keys(), (train) => -roleOf(train).width).slice(0, MOST_LABELS);
  return trains.map((train) => {
    const [role, text] = [roleOf(train), shortened(train.label, 16)];
    const length = text.length * LETTER_PX + 6;
    const spots = spotsFor(shapes.get(train), length, path, plot)
      .map((spot) => ({ ...spot, dots: dotsAlong(spot.x, spot.y, length, spot.angle) }))
      .filter(({ dots }) => isInside(dots[0]) && isInside(dots.at(-1)));
    // The number of a train that matters may cover another.
    const spot = spots.find(({ dots }) => room.isFree(dots)) ?? (role !== OTHER && spots[0]);
    if (!spot) return null;
    room.take(spot.dots);
    const font = role === OTHER ? { "font-size": 9.5 } : { "font-weight": "bold" };
    return label(text, spot.x, spot.y, {
      angle: spot.angle,
      dy: 3.5,
      fill: role.ink,
      ...font,
      "data-link": addressOf(train),
    });
  });
}

/** Where the middle of a label of this length could be, the best first. */
function spotsFor({ pieces, boxes }, length, path, { x, width }) {
  const longest = sortedBy(pieces, ({ row }) => -Math.abs(row.y2 - row.y)).slice(0, 5);
  const onLine = longest.flatMap(({ row, from, to }) => {
    const [dx, dy] = [x(to) - x(from), row.y2 - row.y];
    const along = Math.atan2(dy, dx);
    return [0.5, 0.25, 0.75].map((share) => ({
      x: x(from) + share * dx + 8 * Math.sin(along),
      y: row.y + share * dy - 8 * Math.cos(along),
      angle: (along * 180) / Math.PI,
    }));
  });
  const byBoxes = sortedBy(boxes, ({ from, to }) => from - to)
    .slice(0, 5)
    .flatMap(({ row, from, to }) => {
      const y = middleOf(path.bands.get(row.resource));
      const [left, right] = [Math.max(x(from), 0), Math.min(x(to), width)];
      const beside = [left - length / 2, right + length / 2].map((middle) => ({ x: middle, y }));
      // Where two boxes overlap, their numbers go one above the other.
      const inside = [0, -15, 15].map((dy) => ({ x: (left + right) / 2, y: y + dy }));
      return path.places.size ? beside : [inside[0], ...beside, ...inside.slice(1)];
    });
  return [...onLine, ...byBoxes];
}
