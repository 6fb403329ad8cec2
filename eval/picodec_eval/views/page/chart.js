function startChart(charts, prefix) {
  const part = (id) => byId(prefix + id);
  part("log-rate").checked = charts[0].logarithmic;
  const svg = part("chart");
  const MARKERS = [
    "M-4,0a4,4 0 1 0 8,0a4,4 0 1 0 -8,0",
    "M-3.5,-3.5h7v7h-7z",
    "M0,-5l5,9h-10z",
    "M0,-5l5,5l-5,5l-5,-5z",
    "M0,5l5,-9h-10z",
  ];
  let spots = [];
  let current = -1;
  let ring;

  function add(parent, tag, attributes, text = "") {
    const element = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  function linearTicks(low, high, count) {
    const rough = (high - low) / count;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  }

  function logTicks(low, high) {
    const decades = Array.from({ length: 12 }, (_, i) => 10 ** (i - 4));
    return decades.flatMap((d) => [d, 2 * d, 5 * d]).filter((tick) => tick >= low && tick <= high);
  }

  function drawCurve(parent, curve, corners, marked) {
    const dashes = curve.published ? "6 4" : curve.estimated ? "2 3" : "none";
    add(parent, "polyline", { points: corners.join(" "), fill: "none", stroke: curve.colour, "stroke-width": 2, "stroke-dasharray": dashes });
    for (const at of marked) add(parent, "path", { d: MARKERS[curve.marker], fill: curve.estimated ? "none" : curve.colour, stroke: curve.colour, transform: `translate(${at})` });
  }

  function draw() {
    const chart = charts[part("metric").value];
    const width = svg.clientWidth;
    const height = Math.min(440, Math.max(280, width * 0.55));
    const [left, right, top, bottom] = [60, width - 12, 10, height - 42];
    const points = chart.curves.flatMap((curve) => curve.points);
    const rates = points.map((point) => point[0]);
    const values = points.map((point) => point[1]).concat(chart.original ?? []);
    const logarithmic = part("log-rate").checked && Math.min(...rates) > 0;
    const warp = logarithmic ? Math.log : (rate) => rate;
    const room = prefix ? 1.7 : 1.07;
    const [fewest, most] = [logarithmic ? Math.min(...rates) / room : 0, Math.max(...rates) * room || 1];
    const margin = (Math.max(...values) - Math.min(...values)) * 0.05 || 0.5;
    const [low, high] = [Math.min(...values) - margin, Math.max(...values) + margin];
    const x = (rate) => left + ((right - left) * (warp(rate) - warp(fewest))) / (warp(most) - warp(fewest));
    const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
    const short = (value) => String(Number(value.toPrecision(6)));

    svg.replaceChildren();
    svg.setAttribute("height", height);
    for (const tick of logarithmic ? logTicks(fewest, most) : linearTicks(0, most, Math.max(4, width / 100))) {
      add(svg, "path", { class: "grid", d: `M${x(tick)},${top}V${bottom}` });
      add(svg, "text", { x: x(tick), y: bottom + 17, "text-anchor": "middle" }, short(tick));
    }
    for (const tick of linearTicks(low, high, 8)) {
      add(svg, "path", { class: "grid", d: `M${left},${y(tick)}H${right}` });
      add(svg, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, short(tick));
    }
    add(svg, "text", { x: (left + right) / 2, y: height - 5, "text-anchor": "middle" }, `${chart.quantity} (${chart.unit})`);
    add(svg, "text", { transform: `translate(12,${bottom / 2}) rotate(-90)`, "text-anchor": "middle" }, chart.label);
    if (chart.original !== null) {
      add(svg, "path", { class: "reference", "stroke-dasharray": "2 3", d: `M${left},${y(chart.original)}H${right}` });
      add(svg, "text", { x: left + 6, y: y(chart.original) + 15 }, "original");
    }

    spots = [];
    part("legend").replaceChildren();
    for (const curve of chart.curves) {
      const corners = curve.points.map(([rate, value]) => [x(rate), y(value)]);
      drawCurve(svg, curve, corners, corners);
      curve.points.forEach(([rate, level, setting, value = level], index) => {
        const figure = prefix ? `BD-rate ${value.toFixed(1)}%` : `${chart.metric} ${value.toPrecision(4)}`;
        const text = `${curve.name} ${setting}: ${rate.toFixed(3)} ${chart.unit.replace("bits per pixel", "bpp")}, ${figure}`;
        spots.push({ at: corners[index], text });
      });
      const item = part("legend").appendChild(document.createElement("li"));
      drawCurve(add(item, "svg", {}), curve, [[0, 6], [32, 6]], [[16, 6]]);
      item.append(curve.name);
      if (curve.version) item.append(" ", Object.assign(document.createElement("small"), { textContent: curve.version }));
    }
    ring = add(svg, "circle", { class: "ring", r: 0, "stroke-width": 2 });
    current = -1;
    part("readout").textContent = "Point at a curve, or use the arrow keys, for its values.";
  }

  function select(index) {
    current = (index + spots.length) % spots.length;
    const { at, text } = spots[current];
    for (const [name, value] of [["cx", at[0]], ["cy", at[1]], ["r", 8]]) ring.setAttribute(name, value);
    part("readout").textContent = text;
  }

  function selectNearest(event) {
    const box = svg.getBoundingClientRect();
    const distances = spots.map(({ at }) => Math.hypot(box.left + at[0] - event.clientX, box.top + at[1] - event.clientY));
    select(distances.indexOf(Math.min(...distances)));
  }

  svg.addEventListener("pointermove", selectNearest);
  svg.addEventListener("pointerdown", selectNearest);
  svg.addEventListener("keydown", (event) => {
    if (event.key === "ArrowRight") select(current + 1);
    if (event.key === "ArrowLeft") select(Math.max(current, 0) - 1);
  });
  const title = (chart) => `${chart.dataset && `${chart.dataset}: `}${chart.metric}${prefix && `, ${chart.quantity.toLowerCase()}`}`;
  fill(part("metric"), charts.map(title));
  part("metric").addEventListener("change", draw);
  part("log-rate").addEventListener("change", draw);
  addEventListener("resize", draw);
  draw();
}
