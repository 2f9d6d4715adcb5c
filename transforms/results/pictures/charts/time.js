// Times as people read them, and the axis that all charts of time share.
// A span is its first and its last millisecond.

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;
const AXIS_PX = 38;
const TICKS_APART_PX = 48;
const TICK_STEPS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[1000, MINUTE].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((count) => count * unit)),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
];
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];

const modulo = (value, divisor) => ((value % divisor) + divisor) % divisor;
const padded = (value, length = 2) => String(value).padStart(length, "0");
const spanOf = (row) => [row.start_ms, row.end_ms];
const middleOf = ([first, last]) => (first + last) / 2;
const spanAround = (ms, length) => [ms - length / 2, ms + length / 2];
const touches = (row, [first, last]) => row.end_ms >= first && row.start_ms <= last;

/** In a timetable, parts of a second come only from sharing out running times. */
const grain = () => (run.is_timetable ? 1000 : 1);
const rounded = (ms) => Math.round(ms / grain()) * grain();

const offsetAt = (ms) =>
  (run.offsets.findLast((row) => row.start_ms <= ms) ?? run.offsets[0]).offset_ms;
const localDate = (ms) => new Date(ms + offsetAt(ms));
const dayText = (ms) => localDate(ms).toISOString().slice(0, 10);

/** `08:05`, with seconds if it has any. Without dates, hours run on past 24 and below 0. */
function clockText(ms) {
  ms = rounded(ms);
  if (run.time_zone) ms = modulo(ms + offsetAt(ms), DAY);
  else if (run.period_ms && ms !== run.period_ms) ms = modulo(ms, run.period_ms);
  const [sign, size] = [ms < 0 ? "-" : "", Math.abs(ms)];
  const minutes = `${padded(Math.floor(size / HOUR))}:${padded(Math.floor(size / MINUTE) % 60)}`;
  const fraction = `.${padded(size % 1000, 3)}`.replace(/\.?0*$/, "");
  const seconds = size % MINUTE ? `:${padded(Math.floor(size / 1000) % 60)}${fraction}` : "";
  return sign + minutes + seconds;
}

/** With its date, unless that is the run's first day. */
function timeText(ms) {
  const needsDate = run.time_zone && dayText(ms) !== run.first_date;
  return needsDate ? `${dayText(ms)} ${clockText(ms)}` : clockText(ms);
}

function spanText([first, last]) {
  if (first === last) return timeText(first);
  return `${timeText(first)} to ${last - first < DAY ? clockText(last) : timeText(last)}`;
}

function durationText(ms) {
  const size = Math.abs(rounded(ms) || ms);
  const parts = {
    h: Math.floor(size / HOUR),
    m: Math.floor(size / MINUTE) % 60,
    s: (size % MINUTE) / 1000,
  };
  const text = Object.entries(parts)
    .map(([unit, amount]) => (amount ? amount + unit : ""))
    .join("");
  return (ms < 0 ? "-" : "") + (text || "0s");
}

/** What to add to a row's times so that it shows in the span: in a period, once for each lap. */
function lapsIn(span, row) {
  const period = run.period_ms;
  if (!period) return touches(row, span) ? [0] : [];
  const laps = [];
  const first = Math.ceil((span[0] - row.end_ms) / period) * period;
  for (let lap = first; row.start_ms + lap <= span[1]; lap += period) laps.push(lap);
  return laps;
}

/** The rows that show in the span, each with the times `from` and `to` at which it does. */
function shownIn(span, rows) {
  return rows.flatMap((row) =>
    lapsIn(span, row).map((lap) => ({ row, from: row.start_ms + lap, to: row.end_ms + lap })),
  );
}

const scaleOf =
  ([first, last], width) =>
  (ms) =>
    ((ms - first) * width) / (last - first);

/** Beneath a plot of this size. Its `grid` goes behind the marks. */
function timeAxis(span, width, height) {
  const x = scaleOf(span, width);
  const leastStep = ((span[1] - span[0]) * TICKS_APART_PX) / width;
  const hasRoom = (ms) => ms >= leastStep * (ms < MINUTE ? 1.6 : 1); // seconds make labels longer
  const step = TICK_STEPS.find(hasRoom) ?? Math.ceil(leastStep / DAY) * DAY;
  const offset = offsetAt(span[0]);
  const ticks = [];
  for (let ms = Math.ceil((span[0] + offset) / step) * step - offset; ms <= span[1]; ms += step) {
    ticks.push(ms);
  }
  const centred = { "text-anchor": "middle" };
  return {
    grid: tag("path", {
      d: ticks.map((ms) => stroke(x(ms), 0, x(ms), height + 4)).join(""),
      stroke: "#e8ebef",
    }),
    labels: [
      layer(
        "ticks",
        ticks.map((ms) => label(tickText(ms), x(ms), height + 16)),
        centred,
      ),
      label(axisTitle(span[0]), width / 2, height + 32, { ...centred, fill: QUIET }),
    ],
  };
}

function tickText(ms) {
  const isMidnight = run.time_zone && clockText(ms) === "00:00";
  if (!isMidnight) return clockText(ms);
  return `${WEEKDAYS[localDate(ms).getUTCDay()]} ${padded(localDate(ms).getUTCDate())}`;
}

function axisTitle(ms) {
  if (!run.time_zone) return run.period_ms ? "Time in the period" : "Time";
  return `${WEEKDAYS[localDate(ms).getUTCDay()]} ${dayText(ms)}, ${run.time_zone}`;
}
