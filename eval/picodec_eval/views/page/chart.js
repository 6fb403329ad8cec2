function startChart(charts, prefix) {
  const part = (id) => byId(prefix + id);
  part("log-rate").checked = charts[0].logarithmic;
  const svg = part("chart");
  let spots = [];
  let current = -1;
  let ring;

  function draw() {
    const chart = charts[part("metric").value];
    const points = chart.curves.flatMap((curve) => curve.points);
    const rates = points.map((point) => point[0]);
    const values = points.map((point) => point[1]).concat(chart.original ?? []);
    const logarithmic = part("log-rate").checked && Math.min(...rates) > 0;
    const room = prefix ? 1.7 : 1.07;
    const [fewest, most] = [logarithmic ? Math.min(...rates) / room : 0, Math.max(...rates) * room || 1];
    const margin = (Math.max(...values) - Math.min(...values)) * 0.05 || 0.5;
    const [low, high] = [Math.min(...values) - margin, Math.max(...values) + margin];
    const height = Math.min(440, Math.max(280, svg.clientWidth * 0.55));
    const across = { low: fewest, high: most, logarithmic, label: `${chart.quantity} (${chart.unit})` };
    const axes = drawAxes(svg, height, across, { low, high, label: chart.label });
    if (chart.original !== null) drawReference(svg, axes, chart.original, "original");

    spots = [];
    part("legend").replaceChildren();
    for (const curve of chart.curves) {
      const corners = curve.points.map(([rate, value]) => [axes.x(rate), axes.y(value)]);
      drawCurve(svg, curve, corners, corners);
      curve.points.forEach(([rate, level, setting, value = level], index) => {
        const figure = prefix ? `BD-rate ${value.toFixed(1)}%` : `${chart.metric} ${value.toPrecision(4)}`;
        const text = `${curve.name} ${setting}: ${rate.toFixed(3)} ${chart.unit.replace("bits per pixel", "bpp")}, ${figure}`;
        spots.push({ at: corners[index], text });
      });
      const item = part("legend").appendChild(make("li"));
      addSwatch(item, curve);
      item.append(curve.name);
      if (curve.version) item.append(" ", make("small", {}, curve.version));
      keepWordsWhole(item);
    }
    ring = addShape(svg, "circle", { class: "ring", r: 0, "stroke-width": 2 });
    current = -1;
    part("readout").textContent = "Point at a curve, or use the arrow keys, for its values.";
  }

  function select(index) {
    current = (index + spots.length) % spots.length;
    const { at, text } = spots[current];
    for (const [name, value] of [["cx", at[0]], ["cy", at[1]], ["r", 8]]) ring.setAttribute(name, value);
    part("readout").textContent = text;
    keepWordsWhole(part("readout"));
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
  // A cost that only one codec has makes a poor first plot.
  const counts = charts.map((chart) => chart.curves.length);
  if (prefix) part("metric").value = counts.indexOf(Math.max(...counts));
  part("metric").addEventListener("change", draw);
  part("log-rate").addEventListener("change", draw);
  addEventListener("resize", draw);
  draw();
}
