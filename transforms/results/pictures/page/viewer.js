// Moving about in a chart: by dragging, the wheel, two fingers, or buttons.

const DRAG_PX = 5;
const LEAST_CHART_PX = 280;
const ZOOM_STEP = 2;

const byId = (id) => document.getElementById(id);
const fill = (element, ...content) => (element.innerHTML = written(content));

const pixelsAcross = (element) => Math.max(element.clientWidth, LEAST_CHART_PX);

/** Calls `move(dx, dy)` and `zoom(factor, x, y)`, in the element's pixels. */
function onGestures(element, { move, zoom, isOnPlot = () => true }) {
  const pointers = new Map();
  let isDragging = false;
  const pointOf = (event) => {
    const { left, top } = element.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  element.onwheel = (event) => {
    if (!isOnPlot(pointOf(event)[0])) return; // so that the page can still be scrolled
    event.preventDefault();
    zoom(2 ** (-event.deltaY / (event.deltaMode ? 10 : 300)), ...pointOf(event));
  };
  element.onpointerdown = (event) => {
    if (event.isPrimary) pointers.clear();
    pointers.set(event.pointerId, pointOf(event));
    isDragging = false;
  };
  element.onpointerup = element.onpointercancel = (event) => pointers.delete(event.pointerId);
  element.onpointermove = (event) => {
    const [before, now] = [pointers.get(event.pointerId), pointOf(event)];
    if (
      !before ||
      !event.buttons ||
      (!isDragging && Math.hypot(now[0] - before[0], now[1] - before[1]) < DRAG_PX)
    )
      return;
    isDragging = true;
    element.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, now);
    const other = [...pointers.values()].find((point) => point !== now);
    const apart = (point) => Math.hypot(point[0] - other[0], point[1] - other[1]) || 1;
    if (other) zoom(apart(now) / apart(before), ...other);
    else move(now[0] - before[0], now[1] - before[1]);
  };
  element.onclick = (event) => isDragging && event.stopPropagation();
}

/** A function that draws once in the next frame, however often it is called until then. */
function inNextFrame(draw) {
  let frame;
  return () => {
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(draw);
  };
}

function onButtons(toolbar, actions) {
  toolbar.onclick = ({ target }) => actions[target.dataset.action]?.();
}

/** Shows `draw(span, width, side)` in the page's one chart of time, at first for the span `home`. */
function showChart({ draw, home, side }) {
  const [element, slider, [first, last]] = [byId("chart"), byId("time"), run.span];
  let [span, chart] = [home];
  function render() {
    chart = draw(span, pixelsAcross(element), side);
    fill(element, chart.picture);
    fill(
      byId("caption"),
      chart.captions.map((caption) => tag("div", {}, caption)),
    );
    byId("key").textContent = chart.key;
    slider.value = run.period_ms ? modulo(middleOf(span), run.period_ms) : middleOf(span);
    slider.ariaValueText = timeText(middleOf(span));
    for (const each of [PLAN, SELECTION]) {
      Object.assign(byId(each), { hidden: !run.has_selection, ariaPressed: each === side });
    }
  }
  const redraw = inNextFrame(render);
  const show = (wanted) => ((span = wanted), redraw());
  const length = () => span[1] - span[0];
  function zoom(factor, x = chart.plot.left + chart.plot.width / 2) {
    const share = (x - chart.plot.left) / chart.plot.width;
    const wanted = clamp(
      length() / factor,
      20 * grain(),
      Math.max(2 * (last - first), home[1] - home[0]),
    );
    const start = span[0] + share * (length() - wanted);
    show([start, start + wanted]);
  }
  const move = (dx) => show(span.map((ms) => ms - (dx * length()) / chart.plot.width));
  onGestures(element, { move, zoom, isOnPlot: (x) => x > chart.plot.left });
  onButtons(byId("chart-tools"), {
    earlier: () => move(chart.plot.width / 2),
    later: () => move(-chart.plot.width / 2),
    in: () => zoom(ZOOM_STEP),
    out: () => zoom(1 / ZOOM_STEP),
    all: () => show([first, last]),
    reset: () => show(home),
    [PLAN]: () => ((side = PLAN), redraw()),
    [SELECTION]: () => ((side = SELECTION), redraw()),
  });
  Object.assign(slider, { min: first, max: last, step: last - first > 2 * HOUR ? MINUTE : 1 });
  slider.oninput = () => show(spanAround(Number(slider.value), length()));
  element.onpointerover = ({ target }) => lightMembers(element, chart, target);
  element.onpointerleave = () => lightMembers(element, chart, null);
  element.redraw = redraw;
  render();
}

/** Pointing at a clique's line in a schema lights up its members. */
function lightMembers(element, { bars, lines }, target) {
  const line = lines?.[[...element.querySelectorAll(".targets_marks line")].indexOf(target)];
  element.querySelectorAll(".allocations_marks path").forEach((mark, at) => {
    mark.setAttribute(
      "opacity",
      !line ? bars[at].opacity : isMember(bars[at].row, line.clique) ? 1 : 0.12,
    );
  });
}

/** Gives a function that marks places and segments on the map, and may zoom to them. */
function showMap() {
  const [element, contents] = [byId("map"), mapContents()];
  const home = () => viewOf(contents.places, pixelsAcross(element));
  let [view, marked, chart] = [home(), []];
  function render() {
    chart = mapChart(contents, view, pixelsAcross(element), marked);
    fill(element, chart.picture);
  }
  const redraw = inNextFrame(render);
  const show = (wanted) => ((view = wanted), redraw());
  const moved = (dx, dy, scale = view.scale) => ({
    x: view.x - dx / view.scale,
    y: view.y - dy / view.scale,
    scale,
  });
  function zoom(factor, x = pixelsAcross(element) / 2, y = element.clientHeight / 2) {
    const scale = clamp(view.scale * factor, home().scale / 2, 1e7);
    const pull = view.scale / scale - 1;
    show(
      moved(pull * (x - pixelsAcross(element) / 2), pull * (y - element.clientHeight / 2), scale),
    );
  }
  onGestures(element, { move: (dx, dy) => show(moved(dx, dy)), zoom });
  onButtons(byId("map-tools"), {
    in: () => zoom(ZOOM_STEP),
    out: () => zoom(1 / ZOOM_STEP),
    reset: () => show(home()),
  });
  // A click on no mark follows the link of the element itself.
  element.onmousemove = element.onmousedown = ({ offsetX, offsetY, buttons, type }) => {
    if (buttons && type === "mousemove") return;
    const spot = chart.spotNear(offsetX, offsetY);
    element.dataset.link = spot ? addressOf(spot) : "";
    element.title = !spot ? "" : spot.other_place ? `${spot.name}: ${tracksText(spot)}` : spot.name;
  };
  element.redraw = redraw;
  fill(byId("map-key"), mapKey(contents));
  fill(byId("map-caption"), mapCaption(contents));
  render();
  return (spots, zoomsIn) => {
    marked = spots.filter(isLocated);
    const places = marked.flatMap((spot) => (spot.other_place ? endsOf(spot) : spot));
    const around = places.flatMap(segmentsAt).filter(isLocated).flatMap(endsOf);
    show(zoomsIn && places.length ? viewOf([...places, ...around], pixelsAcross(element)) : view);
  };
}
