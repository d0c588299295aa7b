// The report's interactive map. Its coordinates are cells of the grid, from the north-west corner.
(() => {
  const root = document.getElementById("explorer");
  const data = JSON.parse(root.querySelector("script").textContent);
  const [view, menu, readout] = [".view", "select", "output"].map((name) => root.querySelector(name));
  const pen = view.getContext("2d");
  const land = new Path2D(data.land);
  const links = new Path2D(data.links);
  const zones = data.zones.map(([name, outline]) => ({ name, path: new Path2D(outline) }));
  const probe = document.createElement("canvas").getContext("2d");
  const NONE = 65535;

  // Only the cells that are shown have values. `data.runs` alternates between hidden and shown ones.
  const slot = new Int32Array(data.columns * data.rows).fill(-1);
  let cell = 0;
  let used = 0;
  data.runs.forEach((length, run) => {
    for (let i = 0; run % 2 && i < length; i++) slot[cell + i] = used++;
    cell += length;
  });

  function unpack({ low, step, codes }) {
    const bytes = Uint8Array.from(atob(codes), (letter) => letter.charCodeAt(0));
    return Float32Array.from(new Uint16Array(bytes.buffer), (code) => (code === NONE ? NaN : low + step * code));
  }

  function shareOf(layer, value) {
    if (layer.flat) return 0.5;
    const even = layer.logarithmic ? (x) => Math.log(Math.max(x, layer.low)) : (x) => x;
    return Math.min(Math.max((even(value) - even(layer.low)) / (even(layer.high) - even(layer.low)), 0), 1);
  }

  function prepare(layer) {
    if (layer.image) return layer;
    layer.values = unpack(layer.values);
    layer.errors = layer.errors && unpack(layer.errors);
    layer.image = Object.assign(document.createElement("canvas"), { width: data.columns, height: data.rows });
    const pixels = new ImageData(data.columns, data.rows);
    slot.forEach((cell, pixel) => {
      if (cell < 0 || Number.isNaN(layer.values[cell])) return;
      const colour = layer.colours[Math.round(shareOf(layer, layer.values[cell]) * (layer.colours.length - 1))];
      pixels.data.set([...colour, 255], 4 * pixel);
    });
    layer.image.getContext("2d").putImageData(pixels, 0, 0);
    return layer;
  }

  const figure = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
  let layer;
  let scale;
  let left;
  let top;
  let marked = null;

  function draw() {
    const ratio = window.devicePixelRatio || 1;
    view.width = view.clientWidth * ratio;
    view.height = view.clientHeight * ratio;
    pen.setTransform(scale * ratio, 0, 0, scale * ratio, -left * scale * ratio, -top * scale * ratio);
    pen.fillStyle = data.landColour;
    pen.fill(land, "evenodd");
    pen.save();
    pen.clip(land, "evenodd");
    pen.drawImage(layer.image, 0, 0);
    stroke("white", 0.8, ...zones.map((zone) => zone.path));
    pen.restore();
    stroke("#5b6b77", 0.6, land);
    stroke("#222", 1.5, links);
    if (marked) {
      const ring = new Path2D();
      ring.arc(...marked, 5 / scale, 0, 2 * Math.PI);
      stroke("white", 4, ring);
      stroke("#222", 1.5, ring);
    }
    root.dataset.view = [scale, left, top].map((number) => number.toFixed(2)).join(" ");
  }

  function stroke(colour, width, ...paths) {
    pen.strokeStyle = colour;
    pen.lineWidth = width / scale;
    pen.lineJoin = "round";
    paths.forEach((path) => pen.stroke(path));
  }

  function reset() {
    const [west, north, east, south] = data.frame;
    scale = 0.96 * Math.min(view.clientWidth / (east - west), view.clientHeight / (south - north));
    left = (west + east - view.clientWidth / scale) / 2;
    top = (north + south - view.clientHeight / scale) / 2;
    draw();
  }

  function zoom(factor, x = view.clientWidth / 2, y = view.clientHeight / 2) {
    const next = Math.min(Math.max(scale * factor, 0.1), 80);
    left += x / scale - x / next;
    top += y / scale - y / next;
    scale = next;
    draw();
  }

  function read(point) {
    const [column, row] = point.map(Math.floor);
    const inside = column >= 0 && column < data.columns && row >= 0 && row < data.rows;
    const cell = inside ? slot[row * data.columns + column] : -1;
    const zone = zones.find(({ path }) => probe.isPointInPath(path, ...point, "evenodd"));
    const value = cell < 0 ? NaN : layer.values[cell];
    let text = Number.isNaN(value) ? "No estimate here." : /^\p{Sc}/u.test(layer.unit) ? layer.unit[0] + figure(value) + layer.unit.slice(1) : `${figure(value)} ${layer.unit}`;
    if (layer.errors && !Number.isNaN(value)) {
      const margin = 1.96 * layer.errors[cell];
      text += `, with a 95% interval of about ${figure(value - margin)} to ${figure(value + margin)}.`;
      if (layer.average !== null) {
        const side = Math.abs(value - layer.average) < margin ? "not clearly different from" : value > layer.average ? "above" : "below";
        text += ` That is ${side} the market's average of ${figure(layer.average)}.`;
      }
    }
    readout.textContent = (zone ? `${zone.name}: ` : "") + text;
  }

  function choose() {
    layer = prepare(data.layers[menu.selectedIndex]);
    const stops = (layer.flat ? [0, 1].map(() => layer.colours[layer.colours.length >> 1]) : layer.colours).map((colour) => `rgb(${colour})`);
    root.querySelector(".ramp").style.background = `linear-gradient(to right, ${stops})`;
    root.querySelector(".unit").textContent = layer.unit;
    root.querySelector(".ticks").replaceChildren(
      ...layer.ticks.map(([value, label]) => {
        const tick = Object.assign(document.createElement("span"), { textContent: label });
        tick.style.left = `${100 * shareOf(layer, value)}%`;
        return tick;
      }),
    );
    if (marked) read(marked);
  }

  const fingers = new Map();
  const onView = (event) => {
    const box = view.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  };
  const onGrid = ([x, y]) => [left + x / scale, top + y / scale];

  view.addEventListener("pointerdown", (event) => {
    if (event.isTrusted) view.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, onView(event));
    marked = onGrid(onView(event));
    read(marked);
    draw();
  });
  view.addEventListener("pointermove", (event) => {
    const now = onView(event);
    const before = fingers.get(event.pointerId);
    if (!before) return read(onGrid(now));
    const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
    fingers.set(event.pointerId, now);
    const apart = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
    if (other) return zoom(apart(now) / apart(before), ...other);
    left -= (now[0] - before[0]) / scale;
    top -= (now[1] - before[1]) / scale;
    draw();
  });
  for (const end of ["pointerup", "pointercancel"]) view.addEventListener(end, (event) => fingers.delete(event.pointerId));
  view.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / (event.deltaMode ? 12 : 400)), ...onView(event));
  }, { passive: false });
  view.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!step) return;
    event.preventDefault();
    left += (30 * step[0]) / scale;
    top += (30 * step[1]) / scale;
    marked = onGrid([view.clientWidth / 2, view.clientHeight / 2]);
    read(marked);
    draw();
  });
  root.querySelector(".in").addEventListener("click", () => zoom(1.5));
  root.querySelector(".out").addEventListener("click", () => zoom(1 / 1.5));
  root.querySelector(".reset").addEventListener("click", reset);
  menu.addEventListener("change", () => {
    choose();
    draw();
  });
  let width = view.clientWidth;
  window.addEventListener("resize", () => {
    if (view.clientWidth && view.clientWidth !== width) reset();
    width = view.clientWidth || width;
  });
  choose();
  reset();
})();
