// A canvas stays quick with tens of thousands of sites.
function drawMap({ colors, layers, ...shapes }) {
  const byId = (name) => document.getElementById(`map-${name}`);
  const canvas = document.querySelector("#map canvas");
  const pen = canvas.getContext("2d");
  const [menu, slider, tip] = ["layer", "year", "tip"].map(byId);
  const [table, list] = [data.tables.sites, document.getElementById("sites-table")];
  const view = new MapView(shapes);
  let order = view.sites;
  let selected = null; // stays until another site is chosen
  let hovered = null;
  let pending = false;

  const layer = () => layers[menu.selectedIndex];
  const valueOf = (k) => layer().values[slider.value][k];

  function trace(k) {
    pen.beginPath();
    if (!view.isOutlined(k)) return pen.arc(...view.center(k), view.radius(k), 0, 2 * Math.PI);
    for (const ring of shapes.outlines[k]) {
      pen.moveTo(view.across(ring[0]), view.down(ring[1]));
      for (let i = 2; i < ring.length; i += 2) pen.lineTo(view.across(ring[i]), view.down(ring[i + 1]));
    }
  }

  function paint() {
    pending = false;
    const { low, high } = layer();
    pen.clearRect(0, 0, view.width, view.height);
    pen.lineWidth = 0.5;
    for (const k of order) {
      const value = valueOf(k);
      trace(k);
      if (value !== null) {
        pen.fillStyle = colors[Math.round(100 * Math.min(Math.max((value - low) / (high - low), 0), 1))];
        pen.fill("evenodd");
      }
      pen.strokeStyle = value === null || view.radius(k) > 3 ? "#444" : "#0003";
      pen.stroke();
    }
    for (const [k, color] of [[hovered, "#1d2329"], [selected, "#d55e00"]]) {
      if (k === null) continue;
      Object.assign(pen, { lineWidth: 3, strokeStyle: color });
      trace(k);
      pen.stroke();
    }
    const most = view.width / 5 / view.scale;
    const km = [5, 2, 1].map((n) => n * 10 ** Math.floor(Math.log10(most))).find((n) => n <= most);
    Object.assign(pen, { fillStyle: "#1d2329", font: "13px system-ui, sans-serif" });
    pen.fillRect(14, view.height - 16, km * view.scale, 3);
    pen.fillText(km < 1 ? `${+(1000 * km).toPrecision(1)} m` : `${km} km`, 14, view.height - 22);
  }

  // On a narrow screen the style sheet puts the numbers under the map, where they hide nothing.
  function describe(k) {
    tip.hidden = k === null;
    if (k === null) return;
    const rows = table.headings.map((heading, c) => [heading, table.columns[c][k]]).slice(1);
    const { name, years } = layer();
    const heading = years.length ? `${name}, ${years[slider.value]}` : name;
    if (!table.headings.includes(heading)) rows.unshift([heading, valueOf(k) ?? "-"]);
    const lines = rows.map(([heading, value]) => {
      const line = element("div", "");
      line.append(element("span", heading), element("span", value));
      return line;
    });
    tip.replaceChildren(element("strong", table.columns[0][k]), ...lines);
    tip.style.left = "0";
    const [left, top] = view.center(k);
    const beside = left + 20 + tip.offsetWidth < view.width ? left + 20 : left - 20 - tip.offsetWidth;
    const within = (value, room) => `${Math.max(Math.min(value, room), 0)}px`;
    tip.style.left = within(beside, view.width - tip.offsetWidth);
    tip.style.top = within(top - tip.offsetHeight / 2, view.height - tip.offsetHeight);
  }

  function update() {
    describe(hovered ?? selected);
    if (!pending) requestAnimationFrame(paint);
    pending = true;
  }

  function hover(k) {
    if (k === hovered) return;
    hovered = k;
    update();
  }

  function select(k) {
    [selected, hovered] = [k, null];
    list.dataset.selected = k;
    markSelected(list);
    update();
  }

  function find(k) {
    if ((shapes.x[k] ?? null) === null) return;
    view.setScale(Math.max(view.scale, view.wholeScale * Math.max(Math.sqrt(view.sites.length) / 8, 1)));
    view.centerOn(k);
    select(k);
    document.getElementById("map").scrollIntoView({ block: "nearest" });
  }

  // Zooming in goes to a site, and never into the gap between clusters.
  function zoomBy(factor) {
    const middle = [view.width / 2, view.height / 2];
    const target = selected ?? view.nearest(...middle);
    view.zoom(factor, ...middle);
    if (factor > 1) view.centerOn(target);
    update();
  }

  function reset() {
    const [width, height] = [canvas.clientWidth || 1, canvas.clientHeight || 1]; // 0 while hidden
    const sharpness = Math.max(devicePixelRatio, 2); // enough for paper
    [canvas.width, canvas.height] = [width * sharpness, height * sharpness];
    pen.scale(sharpness, sharpness);
    view.showWhole(width, height);
    describe(hovered ?? selected);
    paint();
  }

  function showLayer() {
    const { years, low, high, clipped } = layer();
    slider.hidden = years.length < 2;
    byId("years").hidden = !years.length;
    byId("year-text").textContent = years[slider.value] ?? "";
    byId("low").textContent = low;
    byId("high").textContent = clipped ? `${high} or more` : high;
    // In a crowd, high values are drawn on top.
    if (order.length > 1000) order = [...view.sites].sort((a, b) => valueOf(a) - valueOf(b));
    update();
  }

  function chooseLayer() {
    slider.max = layer().values.length - 1;
    slider.value = slider.max;
    showLayer();
  }

  function followPointers() {
    const pointers = new Map(); // those that are down, each with its last position
    const at = (event) => [event.offsetX, event.offsetY];
    let traveled = 0;
    on(canvas, "pointerdown", (event) => {
      traveled = pointers.size ? Infinity : 0;
      pointers.set(event.pointerId, at(event));
      canvas.setPointerCapture(event.pointerId);
    });
    on(canvas, "pointermove", (event) => {
      const [before, now] = [pointers.get(event.pointerId), at(event)];
      if (!before) return hover(view.siteAt(...now));
      pointers.set(event.pointerId, now);
      traveled += Math.hypot(now[0] - before[0], now[1] - before[1]);
      const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
      const span = ([left, top]) => Math.max(Math.hypot(left - other[0], top - other[1]), 1);
      if (other) view.zoom(span(now) / span(before), ...other);
      else view.move(now[0] - before[0], now[1] - before[1]);
      hovered = null;
      update();
    });
    on(canvas, "pointerup", (event) => traveled < 6 && select(view.siteAt(...at(event)) ?? selected));
    on(canvas, "lostpointercapture", (event) => pointers.delete(event.pointerId));
    on(canvas, "pointerleave", () => hover(null));
    on(canvas, "dblclick", (event) => (view.zoom(2, ...at(event)), update()));
    on(canvas, "wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // plain scrolling moves the page
      event.preventDefault();
      view.zoom(event.deltaY < 0 ? 1.25 : 0.8, ...at(event));
      update();
    });
  }

  function followKeys() {
    const move = (right, down) => () => (view.move(right, down), update());
    const inTableOrder = [...view.sites].sort((a, b) => a - b);
    const next = ({ shiftKey }) =>
      find(inTableOrder.at((inTableOrder.indexOf(selected) + (shiftKey ? -1 : 1)) % inTableOrder.length));
    const keys = {
      ArrowLeft: move(60, 0),
      ArrowRight: move(-60, 0),
      ArrowUp: move(0, 60),
      ArrowDown: move(0, -60),
      "+": () => zoomBy(2),
      "=": () => zoomBy(2),
      "-": () => zoomBy(0.5),
      Home: reset,
      Enter: next,
      " ": next,
      Escape: () => select(null),
    };
    on(canvas, "keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      keys[event.key](event);
    });
  }

  function followRows() {
    const rowOf = (event) => Number(event.target.closest("tr")?.dataset.row);
    list.classList.add("linked");
    markSelected(list);
    on(list.querySelector("tbody"), "click", (event) => find(rowOf(event)));
    on(list.querySelector("tbody"), "keydown", (event) => {
      const neighbors = { ArrowUp: event.target.previousElementSibling, ArrowDown: event.target.nextElementSibling };
      if (event.key === "Enter" || event.key === " ") find(rowOf(event));
      else if (event.key in neighbors) neighbors[event.key]?.focus();
      else return;
      event.preventDefault();
    });
  }

  on(menu, "change", chooseLayer);
  on(slider, "input", showLayer);
  on(byId("in"), "click", () => zoomBy(2));
  on(byId("out"), "click", () => zoomBy(0.5));
  on(byId("reset"), "click", reset);
  on(window, "resize", () => canvas.clientWidth !== view.width && reset());
  // Coming Back, a browser may put the controls as they were without telling the page.
  on(window, "pageshow", () => ((slider.max = layer().values.length - 1), showLayer()));
  followPointers();
  followKeys();
  followRows();

  menu.append(...layers.map(({ name }) => element("option", name)));
  byId("ramp").style.background = `linear-gradient(to right, ${colors.join(",")})`;
  chooseLayer();
  reset();
}

if (data.map) drawMap(data.map);
