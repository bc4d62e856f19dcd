// The values, the loops, the alarms and the events. Given no status, a panel shows that nothing is known.

import { colourOf, find, make, setText, showUnit, showValue, steeringButton } from "./show.js";
import { askToSet, give } from "./steering.js";

/** @import { Alarm, Loop, Rig, RunEvent, Signal, Status } from "./api.js" */
/** @typedef {(status: Status | null) => void} Update */

/** @param {Update[]} updates @returns {Update} */
const together = (updates) => (status) => {
  for (const update of updates) {
    update(status);
  }
};

/** @param {Rig} rig @param {Signal} signal */
function isSettable(rig, signal) {
  const isDriven = rig.loops.some((loop) => loop.outputs.includes(signal.name));
  return signal.role === "output" || (signal.role === "setting" && !isDriven);
}

/**
 * @param {Rig} rig @param {Set<string>} plotted
 * @param {(signal: Signal, isPlotted: boolean) => boolean} plot Says whether the signal is plotted now.
 */
export function buildValues(rig, plotted, plot) {
  const body = find("#values tbody");
  body.replaceChildren();
  const updates = rig.signals.map((signal) => {
    const tick = make("input");
    tick.type = "checkbox";
    tick.checked = plotted.has(signal.name);
    tick.style.accentColor = `var(${colourOf(rig, signal)})`;
    tick.addEventListener("change", () => {
      tick.checked = plot(signal, tick.checked);
    });
    const [value, remark] = [make("td", "value"), make("div", "remark")];
    const row = make(
      "tr",
      "",
      make("th", "", make("label", "", tick, signal.name), remark),
      value,
      make("td", "unit", showUnit(signal.unit)),
      make("td", "action", isSettable(rig, signal) ? steeringButton("Set", () => askToSet(signal)) : ""),
    );
    row.dataset.signal = signal.name;
    row.title = signal.unit;
    body.append(row);
    return /** @type {Update} */ (status) => {
      const cell = status?.signals[signal.name];
      const reason = signal.role === "output" ? status?.reasons[signal.name] : null;
      setText(value, showValue(signal, cell?.value));
      setText(remark, cell?.fault ?? reason ?? "");
      row.classList.toggle("faulty", Boolean(cell?.fault));
    };
  });
  return together(updates);
}

/** @param {Rig} rig */
export function buildLoops(rig) {
  find("#loops").hidden = rig.loops.length === 0;
  find("#loops div").replaceChildren();
  return together(rig.loops.map((loop) => buildLoop(rig, loop)));
}

/** @param {Rig} rig @param {Loop} loop @returns {Update} */
function buildLoop(rig, loop) {
  let isManual = false;
  const state = make("span", "pill");
  const mode = steeringButton("", () => give(`${isManual ? "auto" : "manual"} ${loop.name}`));
  const figures = make("dl");
  const labelled = loop.measurement
    ? [
        ["measured", loop.measurement],
        ["setpoint", loop.setpoint],
        ["output", loop.outputs[0]],
      ]
    : loop.outputs.slice(0, 6).map((name) => [name, name]);
  const updates = labelled.flatMap(([label, name]) => {
    const signal = rig.signals.find((each) => each.name === name);
    if (!signal) {
      return [];
    }
    const value = make("span", "value");
    figures.append(
      make(
        "div",
        "",
        make("dt", "", label ?? ""),
        make("dd", "", value, " ", make("span", "unit", showUnit(signal.unit))),
      ),
    );
    return /** @type {Update} */ (status) => setText(value, showValue(signal, status?.signals[signal.name]?.value));
  });
  const plate = make("article", "", make("h3", "", loop.name, make("span", "hint", loop.kind), state, mode), figures);
  plate.dataset.loop = loop.name;
  find("#loops div").append(plate);
  return (status) => {
    const now = status?.loops[loop.name];
    isManual = now?.manual ?? false;
    setText(state, now?.state ?? "unknown");
    state.dataset.state = now?.state ?? "";
    setText(mode, isManual ? "To auto" : "To manual");
    mode.hidden = loop.interlock || !now;
    together(updates)(status);
  };
}

let alarmsShown = "";

/** Without a link they stay, as the last that was known. @param {Alarm[]} alarms */
export function showAlarms(alarms) {
  // A button that is replaced while it is pressed loses the click.
  if (JSON.stringify(alarms) === alarmsShown) {
    return;
  }
  alarmsShown = JSON.stringify(alarms);
  const lines = alarms.map(({ name, message, severity, active, acknowledged }) => {
    const word = severity === "severe" ? "Alarm" : "Warning";
    return make(
      "div",
      `alarm ${active ? severity : "cleared"}`,
      make("span", "pill", active ? word : "Cleared"),
      make("p", "", make("strong", "", `${name}: `), message),
      acknowledged
        ? make("span", "faint", "acknowledged")
        : steeringButton("Acknowledge", () => give(`acknowledge ${name}`)),
    );
  });
  find("#alarms").replaceChildren(...lines);
  find("#alarms").hidden = alarms.length === 0;
}

/** The times are those of the run's own clock. @param {RunEvent[]} events */
export function showEvents(events) {
  const lines = events.map(({ time, kind, subject, message }) => {
    const line = make(
      "li",
      "",
      make("time", "faint", `${time.slice(5, 10)} ${time.slice(11, 19)}`),
      make("span", "kind", kind),
      make("p", "", make("strong", "", subject && `${subject}: `), message),
    );
    line.dataset.kind = kind;
    return line;
  });
  find("#events ol").replaceChildren(...lines.reverse());
}

/** @param {Status | null} status */
export function showLinks(status) {
  const links = Object.entries(status?.links ?? {}).map(([name, link]) => `${name}: ${link}`);
  setText(find("#links"), status ? [...links, `overruns: ${status.overruns}`].join(" · ") : "");
}
