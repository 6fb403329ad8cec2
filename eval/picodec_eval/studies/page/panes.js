// Pictures side by side. Canvases are sized in the screen's own pixels, and zoom is a whole
// number, so nothing is resampled at any screen density.
const GAP = 8, SMALLEST_SIDE = 280, ZOOMS = [1, 2, 4], FLICKER_MS = 500;
const holder = document.getElementById("panes");
let pictures = [], zoomIndex = 0, centre = [0.5, 0.5], swapped = false, flickering = null;

function scale() {
  const longest = Math.max(pictures[0].width, pictures[0].height);
  const room = Math.min(SMALLEST_SIDE, holder.clientWidth / pictures.length, holder.clientHeight);
  return Math.max(1, Math.floor((room * devicePixelRatio) / longest)) * ZOOMS[zoomIndex];
}

function draw() {
  if (!pictures.length) return;
  const box = holder.getBoundingClientRect();
  const room = [(holder.clientWidth - GAP * (pictures.length - 1)) / pictures.length, holder.clientHeight];
  const whole = [pictures[0].width * scale(), pictures[0].height * scale()];
  const [width, height] = whole.map((side, axis) => Math.min(side, Math.floor(room[axis] * devicePixelRatio)));
  const corner = [width, height].map((side, axis) => {
    const half = side / 2 / whole[axis];
    centre[axis] = Math.min(1 - half, Math.max(half, centre[axis]));
    return -Math.round((centre[axis] - half) * whole[axis]);
  });
  pictures.forEach((own, index) => {
    const canvas = Object.assign(holder.children[index], { width, height });
    // A transform from the window's corner is exact, whereas layout rounds sizes and places.
    const left = (box.left + box.width / 2) * devicePixelRatio + (index - pictures.length / 2) * (width + GAP) + GAP / 2;
    const top = (box.top + box.height / 2) * devicePixelRatio - height / 2;
    canvas.style.transform = `scale(${1 / devicePixelRatio}) translate(${Math.round(left)}px, ${Math.round(top)}px)`;
    if (pictures.length > 1) {
      const place = `translate(${left / devicePixelRatio}px, ${top / devicePixelRatio}px) translateY(-100%)`;
      Object.assign(document.getElementById("labels").children[index].style, { width: `${width / devicePixelRatio}px`, transform: place });
    }
    const context = canvas.getContext("2d");
    context.imageSmoothingEnabled = false;
    context.drawImage(swapped ? pictures[1] : own, ...corner, ...whole);
  });
  document.getElementById("partial").style.visibility = width < whole[0] || height < whole[1] ? "visible" : "hidden";
  document.getElementById("scale").textContent = `${ZOOMS[zoomIndex]}×`;
}

export function show(bitmaps) {
  if (holder.children.length !== bitmaps.length) {
    holder.replaceChildren(...bitmaps.map(() => document.createElement("canvas")));
  }
  [pictures, centre] = [bitmaps, [0.5, 0.5]];
  if (flickering) flicker();
  draw();
}

export function zoom() {
  zoomIndex = (zoomIndex + 1) % ZOOMS.length;
  draw();
}

export function flicker() {
  flickering = flickering ? clearInterval(flickering) : setInterval(() => { swapped = !swapped; draw(); }, FLICKER_MS);
  swapped = Boolean(flickering);
  document.getElementById("flicker").setAttribute("aria-pressed", swapped);
  draw();
}

export function move(right, down) {
  if (!pictures.length) return;
  centre[0] += (right * devicePixelRatio) / (pictures[0].width * scale());
  centre[1] += (down * devicePixelRatio) / (pictures[0].height * scale());
  draw();
}

let dragged = null;
holder.addEventListener("pointerdown", (event) => { dragged = event; holder.setPointerCapture(event.pointerId); });
holder.addEventListener("lostpointercapture", () => { dragged = null; });
holder.addEventListener("pointermove", (event) => {
  if (!dragged) return;
  move(dragged.clientX - event.clientX, dragged.clientY - event.clientY);
  dragged = event;
});
new ResizeObserver(draw).observe(holder);
// Moving to a screen of another density changes no size in CSS pixels.
(function followDensity() {
  matchMedia(`(resolution: ${devicePixelRatio}dppx)`).addEventListener("change", followDensity, { once: true });
  draw();
})();
