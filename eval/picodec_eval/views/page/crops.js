function startCrops({ images, colours, equalRates }) {
  const pair = new Pair({ colours, equalRates, onChoose: show });
  let image;

  function show(ids) {
    pair.offer(image.choices, ids, image.played);
    pair.show(pair.sides.map((crop) => {
      crop.picture ??= { width: crop.width, height: crop.height, side: Math.max(crop.width, crop.height), levels: 1, url: () => crop.url };
      return { ...crop, tag: crop.id };
    }));
  }

  // Another image keeps the settings, or takes the nearest that it has crops of.
  function open() {
    const before = pair.sides;
    image = images[byId("image").value];
    pair.choices = image.choices;
    const kept = before.map((side) => (pair.find(side.id) ?? pair.nearest(side.curve, side.bpp))?.id);
    show(kept.length && kept.every(Boolean) ? kept : image.opening);
    const { width, height } = image.choices[0];
    pair.stage.setView({ x: width / 2, y: height / 2 });
    byId("crops-caption").textContent = image.played
      ? "An early frame of each setting's own game, so what moves may be elsewhere. Rates and scores are the whole game's."
      : image.whole
        ? "The whole picture, without loss."
        : "Lossless crops of the image's most detailed part. Rates and scores are the whole image's.";
  }

  fill(byId("image"), images.map((each) => each.name));
  byId("image").addEventListener("change", open);
  open();
}
