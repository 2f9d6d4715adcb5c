// SVG and HTML as text. Whatever is not `Markup` is escaped, so a name can never become a tag.

const INK = "#1b1f24";
const QUIET = "#59616b";
const GRID = "#dfe3e8";
const RED = "#c1121f";
const BLUE = "#0072B2";
const GREEN = "#009E73";
const PURPLE = "#6b4c9a";
const LETTER_PX = 6;
const ENTITIES = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

class Markup {
  constructor(text) {
    this.text = text;
  }
}

/** Of markup, text, a number, or a list of these. Null and false give nothing. */
function written(content) {
  if (content instanceof Markup) return content.text;
  if (Array.isArray(content)) return content.map(written).join("");
  if (content == null || content === false) return "";
  // XML cannot hold control characters at all.
  return String(content).replace(/[&<>"\x00-\x1f\x7f\ufffe\uffff]/g, (c) => ENTITIES[c] ?? " ");
}

function tag(name, attributes, ...content) {
  let opening = name;
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "number") opening += ` ${key}="${Math.round(value * 100) / 100}"`;
    else if (value != null && value !== false) opening += ` ${key}="${written(value)}"`;
  }
  return new Markup(`<${opening}>${written(content)}</${name}>`);
}

/** One kind of a chart's marks. */
const layer = (name, marks, style = {}) => tag("g", { class: `${name}_marks`, ...style }, marks);
const hint = (text) => tag("title", {}, text);
const px = (value) => Math.round(value * 10) / 10;
const stroke = (x, y, x2, y2) => `M${px(x)},${px(y)}L${px(x2)},${px(y2)}`;
const box = (x, y, x2, y2) => `M${px(x)},${px(y)}H${px(x2)}V${px(y2)}H${px(x)}Z`;

function label(text, x, y, { angle, ...style } = {}) {
  const transform = `translate(${px(x)},${px(y)})${angle ? ` rotate(${px(angle)})` : ""}`;
  return tag("text", { transform, ...style }, text);
}

/** For labels that must stay readable on top of lines. */
const HALO = {
  stroke: "white",
  "stroke-width": 3,
  "stroke-linejoin": "round",
  "paint-order": "stroke",
};

function svg(width, height, ...content) {
  const font = { "font-family": "sans-serif", "font-size": 11, fill: INK };
  return tag("svg", { xmlns: "http://www.w3.org/2000/svg", width, height, ...font }, content);
}

/** A chart as a file of its own, beneath its title and captions. */
function standalone({ title, captions, key, picture, width, height }) {
  const lines = [...captions, key].flatMap((text) => wrapped(text, width / LETTER_PX));
  const top = 36 + 14 * lines.length;
  return svg(
    width + 16,
    top + height,
    tag("rect", { width: "100%", height: "100%", fill: "white" }),
    label(title, 8, 20, { "font-size": 16, "font-weight": "bold" }),
    lines.map((line, at) => label(line, 8, 38 + 14 * at, { fill: QUIET })),
    tag("g", { transform: `translate(8,${top})` }, picture),
  ).text;
}

function wrapped(text, length) {
  const lines = [];
  for (const word of text.split(" ")) {
    if (lines.length && lines.at(-1).length + word.length < length)
      lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  }
  return lines;
}

/** About how wide a name is drawn. Some railways write all in capitals. */
const widthPx = (text) => 5.7 * text.length + 2.2 * (text.match(/[A-Z]/g)?.length ?? 0);

/** Cut in the middle, since ids differ at their ends. A `head` of 1 keeps only the beginning. */
function shortened(text, length, head = 0.5) {
  const letters = [...text];
  if (letters.length <= length) return text;
  const kept = Math.ceil((length - 1) * head);
  return letters.toSpliced(kept, letters.length - length + 1, "…").join("");
}

const grouped = (count) => String(count).replace(/\B(?=(\d{3})+$)/g, ",");
const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
const clamp = (value, least, most) => Math.max(least, Math.min(value, most));
const distinct = (values) => [...new Set(values)];
const sortedBy = (rows, key) => [...rows].sort((a, b) => key(a) - key(b));
const least = (rows, key) => rows.reduce((low, row) => Math.min(low, key(row)), Infinity);
const most = (rows, key) => -least(rows, (row) => -key(row));
