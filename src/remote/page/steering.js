// Commands, with the questions before them and the answers after.

import { hasToken, keepToken, Refusal, readFile, sendCommand, wantsToken } from "./api.js";
import { brief, find, make, setText, showUnit } from "./show.js";

/** @import { Signal } from "./api.js" */

const ANSWER_SHOWN_MS = 5000;
/** Fires "change" when the run may have more to show than at the last look. */
export const steering = new EventTarget();
let hiding = 0;

/** Gives what was entered, or null if it was cancelled. @param {string} selector @returns {Promise<string | null>} */
function ask(selector) {
  const dialog = /** @type {HTMLDialogElement} */ (find(selector));
  const input = dialog.querySelector("input");
  if (dialog.open) {
    return Promise.resolve(null);
  }
  return new Promise((resolve) => {
    /** @param {string | null} entered */
    const finish = (entered) => {
      dialog.querySelector("form")?.reset();
      dialog.close();
      resolve(entered);
    };
    find("form", dialog).onsubmit = (event) => {
      event.preventDefault();
      finish(input?.value.trim() ?? "");
    };
    find(".cancel", dialog).onclick = () => finish(null);
    dialog.oncancel = () => finish(null);
    dialog.showModal();
  });
}

/** Bad news stays until it is clicked. @param {string} text @param {boolean} isBad */
function tell(text, isBad) {
  const answer = find("#answer");
  const hide = () => {
    answer.hidden = true;
  };
  setText(answer, text);
  answer.className = isBad ? "bad" : "good";
  answer.hidden = false;
  answer.onclick = hide;
  clearTimeout(hiding);
  if (!isBad) {
    hiding = setTimeout(hide, ANSWER_SHOWN_MS);
  }
}

export async function askForToken() {
  const token = await ask("#ask-token");
  if (token !== null) {
    keepToken(token);
    steering.dispatchEvent(new Event("change"));
  }
  return token !== null;
}

/** Says whether it was carried out. @param {string} command */
export async function give(command) {
  if (!hasToken() && !(await askForToken())) {
    tell("Nothing was sent: a command needs the token.", true);
    return false;
  }
  try {
    tell(`Done: ${await sendCommand(command)}`, false);
    return true;
  } catch (error) {
    if (wantsToken(error)) {
      keepToken(null);
      tell("Not done: that is not the run's token.", true);
    } else if (error instanceof Refusal && error.status < 500) {
      tell(`Refused: ${error.message}`, true);
    } else {
      tell(`No answer to “${command}”. It may not have been carried out.`, true);
    }
    return false;
  } finally {
    steering.dispatchEvent(new Event("change"));
  }
}

/** @param {Signal} signal */
export async function askToSet(signal) {
  const unit = showUnit(signal.unit);
  const range = signal.span ? `From ${signal.span.map(brief).join(" to ")} ${unit}` : unit && `In ${unit}`;
  setText(find("#ask-value h2"), `Set ${signal.name}`);
  setText(find("#ask-value p"), signal.logic ? "Type on or off" : range);
  const value = await ask("#ask-value");
  if (value !== null) {
    await give(`set ${signal.name.replaceAll(" ", "")} ${value}`);
  }
}

export async function askToMakeSafe() {
  if ((await ask("#ask-safe")) !== null) {
    await give("safe");
  }
}

/** A link cannot carry the token, so with one the file is fetched first. @param {MouseEvent} click @param {string} prefix */
export async function download(click, prefix) {
  const name = /** @type {HTMLElement} */ (click.currentTarget).getAttribute("href");
  if (!hasToken() || !name) {
    return;
  }
  click.preventDefault();
  try {
    const link = make("a");
    link.href = URL.createObjectURL(await readFile(name));
    link.download = `${prefix}-${name}`;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  } catch (error) {
    tell(`The download failed: ${error instanceof Error ? error.message : error}`, true);
  }
}
