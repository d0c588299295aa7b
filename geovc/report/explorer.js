// The report's interactive map. Its coordinates are cells of the grid, from the north-west corner.
(() => {
  const root = document.getElementById("explorer");
  const data = JSON.parse(root.querySelector("script").textContent);
  const [view, menu, readout] = [".view", "select", "output"].map((name) => root.querySelector(name));
  const pen = view.getContext("2d");
  const land = new Path2D(data.land);
  const links = new Path2D(data.links);
  const zones = data.zones.map(([name, outline]) => ({ name, path: new Path2D(outline) }));
  const water = data.water && new Path2D(data.water);
  const [search, salesSwitch, streetsSwitch] = [".search", ".sales", ".streets"].map((name) => root.querySelector(name));
  const probe = document.createElement("canvas").getContext("2d");
  const NONE = 65535;

  // The whole map has a grid, and each distant city a finer one. Only the cells that are shown have values, and
  // `runs` alternates between hidden and shown ones.
  let used = 0;
  for (const grid of data.grids) {
    grid.slot = new Int32Array(grid.columns * grid.rows).fill(-1);
    let cell = 0;
    grid.runs.forEach((length, run) => {
      for (let i = 0; run % 2 && i < length; i++) grid.slot[cell + i] = used++;
      cell += length;
    });
  }

  // The position of a point's cell among the values, or -1.
  function slotAt(grid, point) {
    const [column, row] = point.map((along, axis) => Math.floor((along - grid.corner[axis]) / grid.side));
    return column >= 0 && column < grid.columns && row >= 0 && row < grid.rows ? grid.slot[row * grid.columns + column] : -1;
  }

  const gridAt = (point) => data.grids.findLast((grid) => slotAt(grid, point) >= 0) ?? data.grids[0];

  const bytesOf = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;
  const unpack = ({ low, step, codes }) => Float32Array.from(new Uint16Array(bytesOf(codes)), (code) => (code === NONE ? NaN : low + step * code));

  // The sales' x, y and price, one column after another.
  const sales = new Float32Array(data.sales ? bytesOf(data.sales.columns) : 0);
  const saleCount = sales.length / 3;

  function shareOf(layer, value) {
    if (layer.flat) return 0.5;
    const even = layer.logarithmic ? (x) => Math.log(Math.max(x, layer.low)) : (x) => x;
    return Math.min(Math.max((even(value) - even(layer.low)) / (even(layer.high) - even(layer.low)), 0), 1);
  }

  function prepare(layer) {
    if (layer.images) return layer;
    layer.values = unpack(layer.values);
    layer.errors = layer.errors && unpack(layer.errors);
    layer.images = data.grids.map((grid) => imageOf(layer, grid));
    return layer;
  }

  function imageOf(layer, grid) {
    const image = Object.assign(document.createElement("canvas"), { width: grid.columns, height: grid.rows });
    const pixels = new ImageData(grid.columns, grid.rows);
    grid.slot.forEach((cell, pixel) => {
      if (cell < 0 || Number.isNaN(layer.values[cell])) return;
      const colour = layer.colours[Math.round(shareOf(layer, layer.values[cell]) * (layer.colours.length - 1))];
      pixels.data.set([...colour, 255], 4 * pixel);
    });
    image.getContext("2d").putImageData(pixels, 0, 0);
    return image;
  }

  const figure = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
  let layer;
  let scale;
  let left;
  let top;
  let marked = null; // the point that was chosen, whose value stays in the readout
  let pointed = null;
  let said = ""; // of the marked point, before its value

  function draw() {
    const ratio = window.devicePixelRatio || 1;
    const onSheet = () => pen.setTransform(scale * ratio, 0, 0, scale * ratio, -left * scale * ratio, -top * scale * ratio);
    view.width = view.clientWidth * ratio;
    view.height = view.clientHeight * ratio;
    onSheet();
    pen.fillStyle = data.colours.land;
    if (water) pen.fillRect(left, top, view.clientWidth / scale, view.clientHeight / scale);
    else pen.fill(land, "evenodd");
    const hasStreets = streetsSwitch?.checked;
    if (hasStreets) drawStreets();
    pen.save();
    pen.clip(land, "evenodd");
    pen.globalAlpha = hasStreets ? 0.55 : 1;
    data.grids.forEach(({ corner, columns, rows, side }, i) => pen.drawImage(layer.images[i], ...corner, columns * side, rows * side));
    stroke("white", 0.8, ...zones.map((zone) => zone.path));
    pen.restore();
    if (water && !hasStreets) {
      pen.fillStyle = data.colours.water;
      pen.fill(water, "evenodd");
    }
    if (!hasStreets) stroke("#5b6b77", 0.6, water || land);
    stroke("#222", 1.5, links);
    pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    if (salesSwitch?.checked) drawSales();
    drawNames();
    for (const [x, y] of data.markers) ring([x, y], 3, "#d7191c");
    if (marked) ring(marked, 7, "#222");
    drawScale();
    root.querySelector(".credit").textContent = hasStreets ? data.tiles.credit : water ? "Coast: GSHHG" : "";
    root.dataset.view = [scale, left, top].map((number) => number.toFixed(2)).join(" ");
  }

  const onScreen = (x, y) => [(x - left) * scale, (y - top) * scale];

  function ring([x, y], radius, colour) {
    for (const [style, width] of [["white", 4], [colour, 2]]) {
      Object.assign(pen, { strokeStyle: style, lineWidth: width });
      pen.beginPath();
      pen.arc(...onScreen(x, y), radius, 0, 2 * Math.PI);
      pen.stroke();
    }
  }

  function drawSales() {
    const size = Math.min(Math.max(scale / 2, 1.2), 4);
    for (const [colour, side] of [["#fff8", size + 1], ["#222", size]]) {
      pen.fillStyle = colour;
      for (let sale = 0; sale < saleCount; sale++) {
        const [x, y] = onScreen(sales[sale], sales[saleCount + sale]);
        pen.fillRect(x - side / 2, y - side / 2, side, side);
      }
    }
  }

  function write(text, x, y) {
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "center", lineWidth: 3, strokeStyle: "#fffd", fillStyle: "#222" });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  }

  // The largest places come first, and each keeps the others at a distance. So zooming in shows more.
  function drawNames() {
    const taken = [];
    for (const [name, ...point] of data.names) {
      const [x, y] = onScreen(...point);
      const half = 3.5 * name.length + 18;
      const isInView = x > 0 && x < view.clientWidth && y > 0 && y < view.clientHeight;
      if (!isInView || taken.some((other) => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 44)) continue;
      taken.push({ x, y, half });
      write(name, x, y + 4);
    }
  }

  function drawScale() {
    const most = (100 * data.cell) / scale;
    const [larger, factor] = { m: ["km", 1000], ft: ["mi", 5280] }[data.unit] || [data.unit, 1];
    const [unit, size] = most >= factor ? [larger, factor] : [data.unit, 1];
    const power = 10 ** Math.floor(Math.log10(most / size));
    const length = power * [5, 2, 1].find((step) => step * power <= (most / size) * 1.000001);
    const width = (length * size * scale) / data.cell;
    const y = view.clientHeight - 12;
    root.dataset.scale = `${figure(length)} ${unit}`;
    write(root.dataset.scale, 14 + width / 2, y - 6);
    pen.strokeRect(14, y, width, 2);
    pen.fillRect(14, y, width, 2);
  }

  // Where a point of the sheet lies on the provider's world map, by interpolation on a lattice.
  function onWorld(x, y) {
    const { knots, corner, world } = data.tiles;
    const [u, v] = [(x / corner[0]) * (knots - 1), (y / corner[1]) * (knots - 1)];
    const [column, row] = [u, v].map((step) => Math.min(Math.max(Math.floor(step), 0), knots - 2));
    const between = (first, second, share) => first.map((value, axis) => value + share * (second[axis] - value));
    const along = (line) => between(world[line * knots + column], world[line * knots + column + 1], u - column);
    return between(along(row), along(row + 1), v - row);
  }

  // Only the tiles in view are asked for, once each. Within one view, the projection is taken to be affine.
  const tiles = new Map();
  function drawStreets() {
    const [width, height] = [view.clientWidth / scale, view.clientHeight / scale];
    const [x, y] = [left + width / 2, top + height / 2];
    const [middle, east, south] = [onWorld(x, y), onWorld(x + 1, y), onWorld(x, y + 1)];
    const steps = [east, south].flatMap((point) => [point[0] - middle[0], point[1] - middle[1]]);
    const level = Math.min(Math.max(Math.round(Math.log2(scale / Math.hypot(steps[0], steps[1]) / 256)), 0), data.tiles.deepest);
    const across = 2 ** level;
    const toTiles = new DOMMatrix([...steps, 0, 0].map((step) => step * across));
    const corners = [-1, 1].flatMap((i) => [-1, 1].map((j) => toTiles.transformPoint({ x: (i * width) / 2, y: (j * height) / 2 })));
    const [columns, rows] = ["x", "y"].map((axis, number) => corners.map((point) => Math.floor(point[axis] + middle[number] * across)));
    pen.save();
    pen.translate(x, y);
    pen.setTransform(pen.getTransform().multiply(toTiles.inverse()));
    for (let row = Math.max(Math.min(...rows), 0); row <= Math.min(Math.max(...rows), across - 1); row++) {
      for (let column = Math.min(...columns); column <= Math.max(...columns); column++) {
        const url = data.tiles.url.replace("{z}", level).replace("{x}", ((column % across) + across) % across).replace("{y}", row);
        if (!tiles.has(url)) tiles.set(url, Object.assign(new Image(), { onload: draw, src: url }));
        const tile = tiles.get(url);
        if (tile.naturalWidth) pen.drawImage(tile, column - middle[0] * across, row - middle[1] * across, 1, 1);
      }
    }
    pen.restore();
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
    const next = Math.min(Math.max(scale * factor, 0.1), 200 / Math.min(...data.grids.map((grid) => grid.side)));
    left += x / scale - x / next;
    top += y / scale - y / next;
    scale = next;
    draw();
  }

  function show(point, words) {
    const grid = gridAt(point);
    const isCity = grid !== data.grids[0];
    const closer = isCity ? view.clientHeight / (grid.rows * grid.side) : (5 * view.clientWidth) / (data.frame[2] - data.frame[0]);
    scale = Math.max(scale, closer);
    left = point[0] - view.clientWidth / scale / 2;
    top = point[1] - view.clientHeight / scale / 2;
    mark(point, words);
  }

  function mark(point, words = "") {
    [marked, pointed, said] = [point, null, words];
    update();
    draw();
  }

  function update() {
    if (pointed) readout.textContent = nearby(pointed) + read(pointed);
    else if (marked) readout.textContent = (said || nearby(marked)) + read(marked);
  }

  // The words for a marker or a sale within a few pixels of a point.
  function nearby([x, y]) {
    const marker = data.markers.find((other) => Math.hypot(other[0] - x, other[1] - y) * scale < 7);
    if (marker) return `${marker[2]} `;
    let [nearest, least] = [-1, 5 / scale];
    for (let sale = 0; salesSwitch?.checked && sale < saleCount; sale++) {
      const distance = Math.hypot(sales[sale] - x, sales[saleCount + sale] - y);
      if (distance < least) [nearest, least] = [sale, distance];
    }
    return nearest < 0 ? "" : `${data.sales.noun}: ${sales[2 * saleCount + nearest].toLocaleString("en-US", { maximumSignificantDigits: 6 })}. `;
  }

  function read(point) {
    const cell = slotAt(gridAt(point), point);
    const zone = zones.find(({ path }) => probe.isPointInPath(path, ...point, "evenodd"));
    const value = cell < 0 ? NaN : layer.values[cell];
    let text = Number.isNaN(value) ? "No estimate here." : /^\p{Sc}/u.test(layer.unit) ? layer.unit[0] + figure(value) + layer.unit.slice(1) : `${figure(value)} ${layer.unit}`;
    if (layer.errors && !Number.isNaN(value)) {
      const margin = 1.96 * layer.errors[cell];
      text += `, with a 95% interval of about ${figure(value - margin)} to ${figure(value + margin)}.`;
      if (layer.average !== null) {
        const side = Math.abs(value - layer.average) < margin ? "not clearly different from" : value > layer.average ? "above" : "below";
        text += ` That is ${side} ${layer.averageOf} of ${figure(layer.average)}.`;
      }
    }
    return (zone ? `${zone.name}: ` : "") + text;
  }

  function choose() {
    layer = prepare(data.layers[menu.selectedIndex]);
    const stops = (layer.flat ? [0, 1].map(() => layer.colours[layer.colours.length >> 1]) : layer.colours).map((colour) => `rgb(${colour})`);
    root.querySelector(".ramp").style.background = `linear-gradient(to right, ${stops})`;
    root.querySelector(".unit").textContent = [layer.unit, layer.remark].filter(Boolean).join(". ");
    root.querySelector(".ticks").replaceChildren(
      ...layer.ticks.map(([value, label]) => {
        const tick = Object.assign(document.createElement("span"), { textContent: label });
        tick.style.left = `${100 * shareOf(layer, value)}%`;
        return tick;
      }),
    );
    update();
  }

  const fingers = new Map();
  const onView = (event) => {
    const box = view.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  };
  const onGrid = ([x, y]) => [left + x / scale, top + y / scale];

  let dragged = 0; // pixels since the pointer went down; a click moves the mark, and a drag does not

  view.addEventListener("pointerdown", (event) => {
    if (event.isTrusted) view.setPointerCapture(event.pointerId);
    fingers.set(event.pointerId, onView(event));
    dragged = fingers.size > 1 ? Infinity : 0;
    pointed = onGrid(onView(event));
    update();
  });
  view.addEventListener("pointermove", (event) => {
    const now = onView(event);
    const before = fingers.get(event.pointerId);
    if (!before) {
      pointed = onGrid(now);
      return update();
    }
    const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
    fingers.set(event.pointerId, now);
    dragged += Math.hypot(now[0] - before[0], now[1] - before[1]);
    const apart = ([x, y]) => Math.hypot(x - other[0], y - other[1]) || 1;
    if (other) zoom(apart(now) / apart(before), (now[0] + other[0]) / 2, (now[1] + other[1]) / 2);
    left -= (now[0] - before[0]) / scale / fingers.size;
    top -= (now[1] - before[1]) / scale / fingers.size;
    draw();
  });
  view.addEventListener("pointerup", (event) => {
    fingers.delete(event.pointerId);
    if (dragged < 5) mark(onGrid(onView(event)));
  });
  view.addEventListener("pointercancel", (event) => fingers.delete(event.pointerId));
  view.addEventListener("pointerleave", () => {
    if (marked) pointed = null;
    update();
  });
  // One finger and a plain wheel scroll the page. Two fingers, or Ctrl and the wheel, work the map.
  view.addEventListener("touchmove", (event) => event.touches.length > 1 && event.preventDefault(), { passive: false });
  view.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / (event.deltaMode ? 12 : 250)), ...onView(event));
  }, { passive: false });
  view.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if ((!step && !factor) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    if (factor) return zoom(factor);
    left += (30 * step[0]) / scale;
    top += (30 * step[1]) / scale;
    mark(onGrid([view.clientWidth / 2, view.clientHeight / 2]));
  });

  const plainly = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
  function find() {
    const wanted = plainly(search.value);
    if (!wanted) return;
    const tests = [(name) => name === wanted, (name) => name.startsWith(wanted), (name) => name.includes(wanted)];
    const found = tests.map((test) => data.names.find(([name]) => test(plainly(name)))).find(Boolean);
    if (!found) return void (readout.textContent = `No place is called “${search.value}”.`);
    show(found.slice(1), zones.some(({ name }) => name === found[0]) ? "" : `${found[0]}: `);
  }
  if (search) {
    search.list.replaceChildren(...data.names.map(([name]) => name).sort().map((name) => new Option(name)));
    search.addEventListener("change", find);
    search.addEventListener("keydown", (event) => event.key === "Enter" && find());
  }
  document.addEventListener("click", (event) => {
    const marker = data.markers[event.target.closest("[data-marker]")?.dataset.marker];
    if (marker) show(marker.slice(0, 2), `${marker[2]} `);
  });
  for (const box of [salesSwitch, streetsSwitch]) box?.addEventListener("change", draw);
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
