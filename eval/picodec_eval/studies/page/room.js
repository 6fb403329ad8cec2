// Whether the window is large enough for the study's pictures, in CSS pixels.
// A pane may show less than a large picture, which can be dragged, but not less than this.
const SMALLEST_PANE = 100, ENOUGH_WIDTH = 240, ENOUGH_HEIGHT = 160, MARGINS = 32, TEXT_AND_BUTTONS = 240;

export function watchRoom(study, onChange) {
  const panes = study.kind === "preference" ? 3 : 1;
  const pane = (length, enough) => Math.min(enough, Math.max(SMALLEST_PANE, length));
  const width = panes * pane(study.largest[0], ENOUGH_WIDTH) + MARGINS;
  const height = pane(study.largest[1], ENOUGH_HEIGHT) + TEXT_AND_BUTTONS;
  const check = () => {
    // Only a comparison asks for height, since a phone's keyboard takes it from the other kinds.
    const [fault, has, needs] = innerWidth < width ? ["narrow", innerWidth, width] : innerHeight < height && panes > 1 ? ["low", innerHeight, height] : [];
    onChange(fault ? `This window is too ${fault} for the pictures: it has ${has} pixels, and needs ${needs}. Make it larger, or use a larger screen.` : "");
  };
  addEventListener("resize", check);
  check();
}
