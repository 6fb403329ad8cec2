function startViewer() {
  const ZOOMS = [1, 2, 3, 4, 8];
  const [pan, layers, leftCrop] = ["pan", "layers", "left-crop"].map(byId);
  const curves = [...new Set(data.images.flatMap((image) => image.crops.map((crop) => crop.curve)))];

  function show() {
    const rate = data.rates[byId("rate").value];
    for (const side of ["left", "right"]) {
      const curve = curves[byId(side).value];
      const crops = data.images[byId("image").value].crops.filter((crop) => crop.curve === curve);
      const [crop] = crops.sort((a, b) => Math.abs(a.bpp - rate) - Math.abs(b.bpp - rate));
      const picture = byId(`${side}-crop`);
      picture.hidden = !crop;
      if (crop) Object.assign(picture, { src: crop.url, alt: crop.caption });
      byId(`${side}-caption`).textContent = crop ? crop.caption : `${curve} has no crop of this image`;
    }
  }

  // Both crops lie in one scrolling box, so they cannot zoom or pan apart.
  function layOut() {
    const { naturalWidth, naturalHeight } = leftCrop.hidden ? byId("right-crop") : leftCrop;
    const zoom = ZOOMS[byId("zoom").value];
    const centreX = (pan.scrollLeft + pan.clientWidth / 2) / (layers.offsetWidth || 1);
    const centreY = (pan.scrollTop + pan.clientHeight / 2) / (layers.offsetHeight || 1);
    if (!naturalWidth) return;
    layers.style.width = `${naturalWidth * zoom}px`;
    layers.style.height = `${naturalHeight * zoom}px`;
    byId("stage").style.maxWidth = `${Math.max(naturalWidth * zoom, 256)}px`;
    pan.style.height = byId("divider").style.height = `${Math.min(naturalHeight * zoom, 520)}px`;
    pan.scrollTo(centreX * layers.offsetWidth - pan.clientWidth / 2, centreY * layers.offsetHeight - pan.clientHeight / 2);
    wipe();
  }

  function wipe() {
    const edge = (Math.min(pan.clientWidth, layers.offsetWidth) * byId("wipe").value) / 100;
    byId("divider").style.left = `${edge}px`;
    leftCrop.style.clipPath = `inset(0 ${layers.offsetWidth - pan.scrollLeft - edge}px 0 0)`;
  }

  fill(byId("image"), data.images.map((image) => image.name));
  fill(byId("left"), curves);
  fill(byId("right"), curves);
  fill(byId("rate"), data.rates.map((rate) => `${rate} bpp`));
  fill(byId("zoom"), ZOOMS.map((zoom) => `${zoom}×`));
  byId("right").value = curves.length - 1;
  byId("zoom").value = innerWidth > 800 ? 2 : 1;
  for (const id of ["image", "left", "right", "rate"]) byId(id).addEventListener("change", show);
  for (const id of ["left-crop", "right-crop"]) byId(id).addEventListener("load", layOut);
  byId("zoom").addEventListener("change", layOut);
  byId("wipe").addEventListener("input", wipe);
  pan.addEventListener("scroll", wipe);
  pan.addEventListener("pointermove", (event) => {
    if (event.buttons && event.pointerType === "mouse") pan.scrollBy(-event.movementX, -event.movementY);
  });
  addEventListener("resize", layOut);
  show();
}
