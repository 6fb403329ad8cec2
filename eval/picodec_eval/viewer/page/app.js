// Holds the state, and keeps the parts of the page and the address in step with it.
function trouble(text) {
  Object.assign(byId("trouble"), { textContent: text, hidden: !text });
}

function startViewer(run) {
  const sets = run.sets.map((described, index) => new Dataset(described, index, run.identity));
  const main = document.querySelector("main");
  const pictured = ({ set, image, sides, show, against, gain, metric }) => JSON.stringify([set.index, image, sides, show, against, gain, set.detector(metric)]);
  let state, loading, addressTimer, addressedView;
  let shown = { sides: [] };

  const pair = new Pair({
    ...run,
    ownsWheel: true,
    onChoose: (sides) => change({ sides }),
    onView: rememberView,
    onPoint: (pixel) => (byId("region").textContent = regionText(shown.sides, pixel, shown.show)),
    onTrouble: () => trouble("A part of the picture did not arrive. Load the page again."),
  });
  const { stage } = pair;
  const film = new Film((image) => change({ image }));
  const legend = new Legend(change);
  const scatter = new Scatter(openDot);

  function address() {
    return addressOf({ ...state, mode: stage.mode }, stage.view);
  }

  // Panning would flood the history, and browsers limit how often an address may change.
  function rememberView() {
    if (!state || address() === addressedView) return;
    addressedView = address();
    clearTimeout(addressTimer);
    // Back changes the address before hashchange is told, and that entry must not get this view.
    const entry = location.hash;
    addressTimer = setTimeout(() => location.hash === entry && history.replaceState(null, "", address()), 200);
  }

  function change(changes) {
    history.replaceState(null, "", address());
    state = { ...state, ...changes };
    history["find" in changes ? "replaceState" : "pushState"](null, "", address());
    trouble("");
    update();
  }

  function followAddress() {
    const { view, unknown, ...read } = readAddress(sets);
    clearTimeout(addressTimer);
    state = read.state;
    addressedView = undefined;
    stage.setMode(state.mode);
    stage.setView(view);
    shown.addressed = true;
    trouble(unknown.length ? `The address names what this run lacks: ${unknown.join(", ")}. Something else is shown instead.` : "");
    update();
  }

  // The dot goes to the right. The left keeps its codec, or against the anchor takes that.
  function openDot(image, point) {
    const { set, plot, anchor } = state;
    const leftCurve = plot === "savings" ? anchor : set.settings[set.pointOf(state.sides[0])]?.curve;
    const apart = (other) => Math.abs(Math.log(set.bpp[other][image] / set.bpp[point][image]));
    const rivals = leftCurve === set.settings[point].curve ? [] : set.pointsOf(leftCurve).filter((other) => apart(other) < Infinity);
    change({ image, sides: [set.idOf(rivals.sort((a, b) => apart(a) - apart(b))[0]), set.idOf(point)] });
  }

  function showControls() {
    const { set, metric } = state;
    byId("set").value = set.index;
    if (byId("metric").dataset.set !== String(set.index)) fill(byId("metric"), set.metrics.map((each) => each.name));
    byId("metric").dataset.set = set.index;
    byId("metric").value = set.metrics.indexOf(metric);
    for (const key of ["against", "gain", "order", "find"]) if (byId(key).value !== state[key]) byId(key).value = state[key];
    for (const key of ["show", "plot"]) for (const value of CHOICES[key]) byId(`${key}-${value}`).setAttribute("aria-pressed", state[key] === value);
    for (const kind of ["saliency", "bits"]) byId(`show-${kind}`).hidden = !set.settings.some((setting) => setting.maps.includes(kind));
    const detects = set.detector(metric) >= 0;
    byId("show-objects").hidden = !detects;
    for (const option of byId("order").options) option.disabled = option.value === "lost" ? !detects : option.value !== "run" && !metric?.perImage;
    byId("order").querySelector("[value=lost]").hidden = !detects;
    byId("order").disabled = !detects && !metric?.perImage;
  }

  async function update() {
    try {
      const asked = state;
      main.setAttribute("aria-busy", true);
      showControls();
      const [losses] = await Promise.all([asked.set.loadLosses(asked), asked.set.load(asked.metric)]);
      if (asked !== state) return;
      film.update(state, losses);
      scatter.update(state);
      await Promise.all([loading ?? (loading = loadPictures().finally(() => (loading = undefined))), legend.update(state)]);
    } catch (error) {
      main.setAttribute("aria-busy", false);
      trouble(`Something failed: ${error.message}.`);
    }
  }

  // One load at a time, so that holding a key does not queue the decoding of every image passed.
  // Names and figures change only together with the pictures.
  async function loadPictures() {
    while (shown.key !== pictured(state)) {
      const asked = state;
      const [loaded] = await Promise.all([loadSides(asked), asked.set.load()]);
      await stage.preload(loaded.sides.map((side) => side.picture));
      if (pictured(asked) === pictured(state)) present(asked, loaded);
    }
    shown.addressed = false;
    main.setAttribute("aria-busy", false);
  }

  function present(asked, { sides, top }) {
    const { set, image, show } = asked;
    const [before, size] = [shown.size, sides.find((side) => side.tiles)?.tiles];
    const resized = size && before && (size.width !== before.width || size.height !== before.height);
    if (resized && !shown.addressed) stage.setView({ zoom: null });
    shown = { key: pictured(asked), sides, show, size: size ?? before };
    pair.offer(set.choices(image), asked.sides, set.played);
    pair.show(sides);
    byId("name").textContent = byId("name").title = set.images[image];
    byId("facts").textContent = size ? `${size.width} × ${size.height}` : "";
    byId("difference").hidden = show !== "difference";
    byId("scale").hidden = top === undefined;
    byId("layer").hidden = show !== "difference" && top === undefined;
    byId("scale-low").textContent = show === "bits" ? "0" : "coarse";
    byId("scale-high").textContent = show === "bits" ? `${Number(top?.toPrecision(2))} bpp or more` : "fine";
    byId("region").textContent = "";
  }

  fill(byId("set"), sets.map((set) => set.name));
  byId("set").hidden = sets.length < 2;
  byId("set").addEventListener("change", () => (location.hash = new URLSearchParams({ set: sets[byId("set").value].name })));
  byId("metric").addEventListener("change", () => change({ metric: state.set.metrics[byId("metric").value] }));
  for (const key of ["against", "gain"]) byId(key).addEventListener("change", () => change({ [key]: byId(key).value }));
  byId("order").addEventListener("change", async () => {
    const asked = { ...state, order: byId("order").value };
    const losses = await asked.set.loadLosses(asked).catch(() => undefined);
    change({ order: asked.order, image: Film.ordered(asked, losses)[0] ?? state.image });
  });
  byId("find").addEventListener("input", () => change({ find: byId("find").value }));
  byId("find").addEventListener("keydown", (event) => event.key === "Enter" && film.order.length && change({ image: film.order[0] }));
  for (const key of ["show", "plot"]) for (const value of CHOICES[key]) byId(`${key}-${value}`).addEventListener("click", () => change({ [key]: value }));

  // The layer's controls float on the stage, which must not take their clicks and keys for its own.
  stage.element.append(byId("layer"));
  for (const type of ["pointerdown", "keydown"]) byId("layer").addEventListener(type, (event) => event.stopPropagation());
  paint(byId("ramp"), 64, Array.from({ length: 64 }, (_, index) => index / 63));
  addEventListener("hashchange", followAddress);
  followAddress();
}

request("api/run").then((reply) => reply.json()).then(startViewer).catch((error) => trouble(`Something failed: ${error.message}.`));
