// The plot's dots: for each setting in sight, {point, curve, x, y} with a value for each image.
// NaN stands where there is none.

function scoreDots({ set, metric, hidden }) {
  if (!metric?.scores) return [];
  const level = metric.decibels ? (value) => -10 * Math.log10(1 - value) : (value) => value;
  return set.curves.filter((curve) => !hidden.includes(curve.name)).flatMap((curve) =>
    set.pointsOf(curve.name).map((point) => ({ point, curve, x: (set.played ? set.size : set.bpp)[point], y: metric.scores[point].map(level) })));
}

// Here y is a dot's bits over those that the anchor needs for the same score on the same image,
// between two of the anchor's settings and never beyond them.
function savingDots(state) {
  const sign = state.metric?.higherIsBetter ? 1 : -1;
  const anchor = scoreDots({ ...state, hidden: [] }).filter(({ curve }) => curve.name === state.anchor);
  const frontiers = state.set.images.map((_, image) => {
    const own = anchor.map(({ x, y }) => [x[image], sign * y[image]]).filter(([rate, merit]) => rate > 0 && Number.isFinite(merit));
    const kept = [];
    for (const pair of own.sort((a, b) => a[0] - b[0] || b[1] - a[1])) if (!kept.length || pair[1] > kept.at(-1)[1]) kept.push(pair);
    return kept;
  });
  const anchorRate = (frontier, merit) => {
    const above = frontier.findIndex((pair) => pair[1] >= merit);
    if (above <= 0) return NaN;
    const [[lowRate, low], [highRate, high]] = [frontier[above - 1], frontier[above]];
    return lowRate * (highRate / lowRate) ** ((merit - low) / (high - low));
  };
  return scoreDots(state).filter(({ curve }) => curve.name !== state.anchor)
    .map((dots) => ({ ...dots, y: dots.y.map((level, image) => dots.x[image] / anchorRate(frontiers[image], sign * level)) }));
}
