// Asks the run for its status every second, and shows it as live only for as long as it is.

import { hasToken, keepToken, readEvents, readRig, readStatus, takeTokenFromAddress, wantsToken } from "./api.js";
import { Charts } from "./charts.js";
import { buildLoops, buildValues, showAlarms, showEvents, showLinks } from "./panels.js";
import { find, setText, showDuration } from "./show.js";
import { askForToken, askToMakeSafe, download, give, steering } from "./steering.js";

/** @import { Rig, Status } from "./api.js" */

const ASK_EVERY_MS = 1000;
/** A status that was asked for longer ago than this is not shown, whatever has held the next one up. */
const FRESH_MS = 4000;

/** @type {{ rig: Rig, instance: string, charts: Charts, update: (status: Status | null) => void } | null} */
let view = null;
/** @type {{ status: Status, askedAt: number } | null} */
let last = null;
/** @type {unknown} */
let trouble = null;
let eventsShown = -1;
let wake = () => {};

/** Another process may have another rig. @param {string} instance */
async function build(instance) {
  const rig = await readRig();
  view?.charts.destroy();
  const charts = new Charts(rig);
  const values = buildValues(rig, charts.plotted, (signal, isPlotted) => charts.plot(signal, isPlotted));
  const loops = buildLoops(rig);
  setText(find("#rig"), rig.name);
  eventsShown = -1;
  view = {
    rig,
    instance,
    charts,
    update(status) {
      values(status);
      loops(status);
    },
  };
}

async function look() {
  const askedAt = Date.now();
  const status = await readStatus((FRESH_MS - ASK_EVERY_MS) / 1000);
  if (view?.instance !== status.instance) {
    await build(status.instance);
  }
  last = { status, askedAt };
  view?.charts.follow(status);
  if (eventsShown !== status.event_count) {
    eventsShown = status.event_count;
    readEvents().then(showEvents, () => {
      eventsShown = -1;
    });
  }
}

/** The link's state, a word for it, and what the banner says. @returns {[string, string, string]} */
function condition() {
  if (wantsToken(trouble)) {
    return [
      "locked",
      "locked",
      hasToken()
        ? "That is not the run's token. Click here to enter it."
        : "This run needs its token. Click here to enter it.",
    ];
  }
  if (!last) {
    return trouble ? ["lost", "no link", "There is no link to the run. Trying again."] : ["waiting", "connecting", ""];
  }
  const { status, askedAt } = last;
  if (status.state === "failed") {
    return ["failed", "failed", `The run has failed: ${status.failure}`];
  }
  if (status.state === "ended") {
    return ["over", "ended", "The run has ended."];
  }
  if (trouble || Math.abs(Date.now() - askedAt) > FRESH_MS) {
    const since = new Date(askedAt).toLocaleTimeString([], { hourCycle: "h23" });
    return ["lost", "no link", `The link to the run was lost at ${since}. Nothing here is live. Trying again.`];
  }
  if (status.state !== "running") {
    return [
      "waiting",
      status.state,
      status.state === "stopping" ? "The run is stopping, and making its outputs safe." : "",
    ];
  }
  return ["live", status.regulators_on ? "live" : "regulators off", ""];
}

function show() {
  const [link, word, banner] = condition();
  const live = link === "live" ? (last?.status ?? null) : null;
  document.body.dataset.link = link;
  setText(find("#state"), word);
  find("#state").dataset.state = word;
  setText(find("#banner"), banner);
  find("#banner").hidden = !banner;
  setText(find("#place"), live ? place(live) : "");
  setText(find("#token"), hasToken() ? "Forget the token" : "Enter the token");
  view?.update(live);
  showLinks(live);
  showAlarms(last?.status.alarms ?? []);
  for (const button of document.querySelectorAll("button.steers")) {
    button.toggleAttribute("disabled", !live);
  }
  const mark = live ? (live.alarms.some(({ acknowledged }) => !acknowledged) ? "Alarm · " : "") : `${word} · `;
  document.title = `${mark}${view?.rig.name ?? "alio"}`;
}

/** @param {Status} status */
function place({ scan, elapsed_s, age_s }) {
  const age = age_s !== null && age_s >= 3 ? `, ${showDuration(Math.floor(age_s))} ago` : "";
  return `scan ${scan} at ${showDuration(Math.floor(elapsed_s ?? 0))}${age}`;
}

function connectControls() {
  find("#safe").addEventListener("click", askToMakeSafe);
  find("#banner").addEventListener("click", () => wantsToken(trouble) && askForToken());
  find("#token").addEventListener("click", () => (hasToken() ? keepToken(null) : askForToken()));
  const note = /** @type {HTMLInputElement} */ (find("#note input"));
  find("#note").addEventListener("submit", async (event) => {
    event.preventDefault();
    if (await give(`note ${note.value}`)) {
      note.value = "";
    }
  });
  for (const button of find("#spans").querySelectorAll("button")) {
    button.addEventListener("click", () => view?.charts.choose(Number(button.dataset.seconds)));
  }
  for (const link of find("footer").querySelectorAll("a")) {
    link.addEventListener("click", (click) => download(click, view?.rig.name ?? "alio"));
  }
  new ResizeObserver(() => view?.charts.resize()).observe(find("#plots"));
  steering.addEventListener("change", () => wake());
  // A phone freezes a tab that is out of sight, with its last values in it.
  document.addEventListener("visibilitychange", () => {
    show();
    wake();
  });
  setInterval(show, 250);
}

takeTokenFromAddress();
connectControls();
for (;;) {
  const pause = new Promise((resolve) => {
    wake = () => resolve(null);
    setTimeout(wake, ASK_EVERY_MS);
  });
  trouble = await look().then(
    () => null,
    (error) => error,
  );
  show();
  await pause;
}
