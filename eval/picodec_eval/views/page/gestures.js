// What the pointer, fingers and keys do to a stage. Unless `ownsWheel`, the wheel zooms only with
// Ctrl, and otherwise scrolls the page.
function attachGestures(stage, { ownsWheel, onPoint }) {
  const { element, canvas } = stage;
  const [GRIP, WHEEL_STEP, KEY_STEP] = [28, 50, 80];
  const down = new Map();
  let drag = null;
  let wheeled = 0;

  function spotOf(event) {
    const box = canvas.getBoundingClientRect();
    return { x: ((event.clientX - box.left) * canvas.width) / box.width, y: ((event.clientY - box.top) * canvas.height) / box.height };
  }
  const gap = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
  const rest = (wipe) => stage.setView({ wipe: Math.min(1, Math.max(0, wipe)) });

  function hover(spot) {
    stage.held = spot && spot.x / canvas.width;
    if (stage.mode === "wipe") stage.redraw();
    onPoint?.(spot && stage.pixelAt(spot));
  }

  function flipByHand() {
    stage.flicker(false);
    stage.flip();
  }

  element.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    const spot = spotOf(event);
    element.setPointerCapture(event.pointerId);
    down.set(event.pointerId, spot);
    const gripped = event.pointerType !== "mouse" && Math.abs(spot.x - stage.wipe * canvas.width) < GRIP * devicePixelRatio;
    drag = down.size === 2
      ? { pinch: stage.zoom / gap(...down.values()), moved: true }
      : { start: spot, wipes: stage.mode === "wipe" && (gripped || !stage.overflows) };
  });

  element.addEventListener("pointermove", (event) => {
    const [spot, before] = [spotOf(event), down.get(event.pointerId)];
    if (before) {
      down.set(event.pointerId, spot);
      drag.moved ||= gap(spot, drag.start) > 4 * devicePixelRatio;
      if (down.size === 2) {
        const [a, b] = down.values();
        stage.zoomTo(drag.pinch * gap(a, b), { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 });
      } else if (drag.wipes) rest(spot.x / canvas.width);
      else stage.panBy(before.x - spot.x, before.y - spot.y);
    }
    if (event.pointerType === "mouse") hover(spot);
  });

  element.addEventListener("pointerup", (event) => {
    if (!down.delete(event.pointerId) || drag.moved) return;
    if (stage.mode === "wipe") rest(spotOf(event).x / canvas.width);
    if (stage.mode === "flicker") flipByHand();
    onPoint?.(stage.pixelAt(spotOf(event)));
  });
  element.addEventListener("pointercancel", (event) => down.delete(event.pointerId));
  element.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && hover(null));

  element.addEventListener("wheel", (event) => {
    if (!(ownsWheel || event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    // A trackpad's pinch comes as small steps with Ctrl, and some mice count lines.
    wheeled += event.deltaY * (event.deltaMode ? WHEEL_STEP : event.ctrlKey ? 3 : 1);
    if (Math.abs(wheeled) < WHEEL_STEP) return;
    stage.zoomStep(-Math.sign(wheeled), spotOf(event));
    wheeled = 0;
  }, { passive: false });

  element.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const step = KEY_STEP * devicePixelRatio;
    const wipeTo = (wipe) => {
      stage.held = null;
      rest(wipe);
    };
    const across = (direction) => () => (event.shiftKey || !stage.overflows ? wipeTo(stage.view.wipe + direction / 20) : stage.panBy(direction * step, 0));
    const action = {
      ArrowLeft: across(-1),
      ArrowRight: across(1),
      ArrowUp: stage.overflows && (() => stage.panBy(0, -step)),
      ArrowDown: stage.overflows && (() => stage.panBy(0, step)),
      Home: () => wipeTo(0),
      End: () => wipeTo(1),
      " ": stage.mode === "flicker" && flipByHand,
    }[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  });
}
