// The participant's way through the study. The server keeps the place, so a reload resumes.
import { assignment, call, fromProlific, givenId, notify, pause, picture, previewing, randomText, turkAddress } from "./api.js";
import * as panes from "./panes.js";
import { watchRoom } from "./room.js";

const byId = (id) => document.getElementById(id);
const showOnly = (id) => ["welcome", "trial", "done"].forEach((each) => { byId(each).hidden = each !== id; });
const ARROWS = { left: ["ArrowLeft", "←"], right: ["ArrowRight", "→"] };
const MOVES = { w: [0, -60], a: [-60, 0], s: [0, 60], d: [60, 0] };
const ID_NAMES = { prolific: "Your Prolific ID", mturk: "Your Mechanical Turk Worker ID" };
const study = await call("study");
const platform = study.platform ?? (fromProlific ? "prolific" : null);
const buttonForKey = new Map(), held = new Set();
let onAnswer = null;

function addButtons() {
  const answers = study.answers.filter((answer) => study.kind !== "driving" || answer in ARROWS);
  const ownKeys = new Set(answers.map((answer) => answer.toLowerCase()));
  const namesAreKeys = ownKeys.size === answers.length && answers.every((answer) => answer.length === 1);
  answers.forEach((answer, index) => {
    const plain = namesAreKeys ? answer.toLowerCase() : "1234567890qwertyuiop"[index];
    const [key, label] = study.kind === "action" ? [plain, namesAreKeys ? "" : plain] : ARROWS[answer];
    const button = Object.assign(document.createElement("button"), { textContent: answer, value: answer });
    if (label && !study.typed) button.append(" ", Object.assign(document.createElement("kbd"), { textContent: label }));
    button.addEventListener("click", () => onAnswer?.(answer));
    button.addEventListener("pointerdown", () => held.add(answer));
    buttonForKey.set(key, button);
    byId("answers").append(button);
  });
}

function listen() {
  const keyOf = (event) => (event.key.length === 1 ? event.key.toLowerCase() : event.key);
  addEventListener("keydown", (event) => {
    if (study.typed || byId("trial").hidden || event.ctrlKey || event.metaKey || event.altKey) return;
    const key = keyOf(event), button = buttonForKey.get(key), comparing = study.kind === "preference";
    if (button) {
      held.add(button.value);
      if (!event.repeat) button.click();
    } else if (key === " " && study.kind === "driving") byId("go").click();
    else if (comparing && key in MOVES) panes.move(...MOVES[key]);
    else if (comparing && key === "f") panes.flicker();
    else if (comparing && key === "z") panes.zoom();
    else return;
    event.preventDefault();
  });
  addEventListener("keyup", (event) => held.delete(buttonForKey.get(keyOf(event))?.value));
  for (const name of ["pointerup", "pointercancel", "blur"]) addEventListener(name, () => held.clear());
  byId("typing").addEventListener("submit", (event) => {
    event.preventDefault();
    onAnswer?.(byId("typed").value.trim());
  });
  byId("flicker").addEventListener("click", panes.flicker);
  byId("zoom").addEventListener("click", panes.zoom);
}

async function join() {
  byId("instructions").textContent = study.instructions;
  byId("consent").textContent = study.consent;
  Object.assign(byId("participant"), { value: givenId ?? "", readOnly: Boolean(givenId), required: Boolean(platform) });
  byId("id-name").textContent = ID_NAMES[platform] ?? "Participant id";
  byId("id-hint").hidden = Boolean(givenId || platform);
  if (previewing) byId("start").textContent = "Accept the task to start";
  showOnly("welcome");
  return new Promise((resolve) => byId("welcome").addEventListener("submit", (event) => {
    event.preventDefault();
    const typed = byId("participant").value.trim();
    if (platform && !typed) return notify(`${ID_NAMES[platform]} is needed to pay you.`);
    const request = { participant: typed || randomText(4), consent: byId("agree").checked, simulated: navigator.webdriver };
    call("join", request).then(resolve, (error) => notify(error.message));
  }));
}

const send = (state, answer, since) =>
  call(`trials/${state.number}/answer`, { answer, step: state.step, ms: performance.now() - since });

async function ask(state) {
  const since = performance.now();
  byId("typed").value = "";
  if (study.typed) byId("typed").focus();
  const answer = await new Promise((resolve) => { onAnswer = resolve; });
  onAnswer = null;
  delete byId("trial").dataset.ready;
  return send(state, answer, since);
}

async function drive(state) {
  const { number } = state, period = 1000 / study.fps;
  byId("go").disabled = false;
  await new Promise((resolve) => byId("go").addEventListener("click", resolve, { once: true }));
  byId("go").disabled = true;
  delete byId("trial").dataset.ready;
  for (let due = performance.now() + period; ; due = Math.max(due + period, performance.now())) {
    const since = performance.now();
    await pause(due - since);
    state = await send(state, held.size === 1 ? [...held][0] : "straight", since);
    if (state.number !== number) return state;
    panes.show([await picture(number, 0)]);
  }
}

async function play(state) {
  byId("tools").hidden = byId("labels").hidden = study.kind !== "preference";
  byId("go").hidden = study.kind !== "driving";
  byId("partial").hidden = study.kind !== "action";
  byId("typing").hidden = !study.typed;
  while (!("code" in state)) {
    const slots = study.kind === "preference" ? [0, 1, 2] : [0];
    const bitmaps = await Promise.all(slots.map((slot) => picture(state.number, slot)));
    showOnly("trial");
    Object.assign(byId("progress"), { max: state.total, value: state.number });
    byId("count").textContent = `${state.number + 1} of ${state.total}${state.practice ? " (practice)" : ""}`;
    byId("question").textContent = state.question;
    panes.show(bitmaps);
    byId("trial").dataset.ready = state.number;
    state = await (state.live ? drive(state) : ask(state));
  }
  finish(state.code);
}

function finish(code) {
  byId("code").textContent = code;
  // Prolific knows only the one code that the researcher gave it.
  if (platform === "prolific" && study.one_code) {
    Object.assign(byId("prolific"), { hidden: false, href: `https://app.prolific.com/submissions/complete?cc=${encodeURIComponent(code)}` });
  } else if (turkAddress) {
    Object.assign(byId("turk"), { hidden: false, action: turkAddress });
    byId("turk").elements.assignmentId.value = assignment;
    byId("turk").elements.code.value = code;
  } else byId("copy").hidden = false;
  showOnly("done");
}

addButtons();
listen();
watchRoom(study, (complaint) => {
  for (const each of document.querySelectorAll(".cramped")) Object.assign(each, { textContent: complaint, hidden: !complaint });
  byId("blocked").hidden = !complaint;
  byId("start").disabled = previewing || Boolean(complaint);
});
try {
  await play(await call("state").catch(join));
} catch (error) {
  notify(`${error.message} Reload the page to go on.`);
}
