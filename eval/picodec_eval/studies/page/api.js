// Calls to the server. Every call may be repeated, so a lost connection is only waited out.
const query = new URLSearchParams(location.search);
// A placeholder that the platform did not fill in, such as {{%PROLIFIC_PID%}}, is nobody's id.
const filled = (name) => (/^\s*$|[{}]/.test(query.get(name) ?? "") ? null : query.get(name).trim());
export const givenId = filled("PROLIFIC_PID") ?? filled("workerId") ?? filled("participant");
export const fromProlific = query.has("PROLIFIC_PID");
export const assignment = filled("assignmentId");
// Mechanical Turk names the server that takes an external question's result. No other gets it.
const turk = /^https:\/\/(www|workersandbox|worker)\.mturk\.com(?=\/?$)/.exec(query.get("turkSubmitTo") ?? "");
export const turkAddress = turk && assignment ? `${turk[0]}/mturk/externalSubmit` : null;
export const previewing = query.get("assignmentId") === "ASSIGNMENT_ID_NOT_AVAILABLE";

export const randomText = (bytes) =>
  Array.from(crypto.getRandomValues(new Uint8Array(bytes)), (byte) => byte.toString(16).padStart(2, "0")).join("");
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function rememberedSecret() {
  const key = `study ${location.pathname} ${givenId ?? ""}`;
  try {
    if (!localStorage.getItem(key)) localStorage.setItem(key, randomText(24));
    return localStorage.getItem(key);
  } catch {
    // Storage is blocked in some frames. The address's fragment survives a reload too.
    if (location.hash.length < 40) location.hash = randomText(24);
    return location.hash.slice(1);
  }
}
const secret = rememberedSecret();

export function notify(text) {
  const notice = document.getElementById("notice");
  notice.textContent = text;
  notice.hidden = !text;
}

export async function call(path, body, read = (response) => response.json()) {
  const headers = { Authorization: `Bearer ${secret}`, "Content-Type": "application/json" };
  for (;;) {
    let refusal;
    try {
      const response = await fetch(`api/${path}`, { headers, ...(body && { method: "POST", body: JSON.stringify(body) }) });
      if (response.ok) {
        const result = await read(response);
        notify("");
        return result;
      }
      if (response.status < 500) refusal = { status: response.status, ...(await response.json()) };
    } catch {
      // Tried again below.
    }
    if (refusal) throw Object.assign(new Error(refusal.error), refusal);
    notify("The connection is lost. Trying again; your earlier answers are saved.");
    await pause(1000);
  }
}

export const picture = (number, slot) =>
  call(`trials/${number}/pictures/${slot}`, null, async (response) => createImageBitmap(await response.blob()));
