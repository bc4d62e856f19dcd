// The run's routes, the shapes of their answers, and the token.

/**
 * @typedef {object} Signal
 * @property {string} name
 * @property {string} unit
 * @property {"input" | "output" | "setting" | "derived"} role
 * @property {boolean} logic
 * @property {number | null} decimals
 * @property {[number, number] | null} span
 * @property {string | null} aims_at
 * @property {"line" | "steps" | "dashed"} style
 * @property {boolean} plotted
 *
 * @typedef {object} Loop
 * @property {string} name
 * @property {string} kind
 * @property {boolean} interlock
 * @property {string | null} measurement
 * @property {string | null} setpoint
 * @property {string[]} outputs
 *
 * @typedef {{ name: string, period_s: number, signals: Signal[], loops: Loop[] }} Rig
 * @typedef {{ value: number | null, fault: string | null }} Cell
 * @typedef {{ name: string, message: string, severity: string, active: boolean, acknowledged: boolean }} Alarm
 * @typedef {{ time: string, kind: string, subject: string, message: string }} RunEvent
 * @typedef {{ points: [number, number | null][], faults: number[] }} Series
 *
 * @typedef {object} Status
 * @property {"starting" | "running" | "stopping" | "ended" | "failed"} state
 * @property {string | null} failure
 * @property {string} instance
 * @property {number | null} scan
 * @property {string | null} time
 * @property {number | null} elapsed_s
 * @property {number | null} age_s
 * @property {number} overruns
 * @property {number} event_count
 * @property {boolean} regulators_on
 * @property {Record<string, Cell>} signals
 * @property {Record<string, string>} reasons
 * @property {Record<string, { state: string, manual: boolean }>} loops
 * @property {Record<string, string>} links
 * @property {Alarm[]} alarms
 */

const KEY = "alio-token";

/** The run has answered, and has said no. */
export class Refusal extends Error {
  /** @param {number} status @param {string} why */
  constructor(status, why) {
    super(why);
    this.status = status;
  }
}

/** @param {unknown} error */
export const wantsToken = (error) => error instanceof Refusal && error.status === 401;

export const hasToken = () => sessionStorage.getItem(KEY) !== null;

/** @param {string | null} token */
export function keepToken(token) {
  if (token !== null && /^[!-~]+$/.test(token)) {
    sessionStorage.setItem(KEY, token);
  } else {
    sessionStorage.removeItem(KEY);
  }
}

/** A fragment never leaves the browser, but it should not stay in the address bar either. */
export function takeTokenFromAddress() {
  if (location.hash.startsWith("#token=")) {
    keepToken(location.hash.slice("#token=".length));
    history.replaceState(null, "", location.pathname);
  }
}

/** @param {string} route @param {RequestInit} options */
async function request(route, options) {
  const token = sessionStorage.getItem(KEY);
  const response = await fetch(route, { ...options, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (!response.ok) {
    const said = await response.json().catch(() => ({}));
    throw new Refusal(response.status, said.error ?? `the answer was ${response.status}`);
  }
  return response;
}

/** @param {string} route @param {number} seconds */
async function read(route, seconds) {
  return (await request(route, { signal: AbortSignal.timeout(1000 * seconds) })).json();
}

/** @returns {Promise<Rig>} */
export const readRig = () => read("api/rig", 10);

/** @param {number} seconds How long an answer can take and still be news. @returns {Promise<Status>} */
export const readStatus = (seconds) => read("api/status", seconds);

/** @returns {Promise<RunEvent[]>} */
export const readEvents = () => read("api/events", 10);

/** @param {string[]} names @param {[number, number]} span @returns {Promise<Record<string, Series>>} */
export function readHistory(names, [from, to]) {
  const query = new URLSearchParams([["from", `${from}`], ["to", `${to}`], ...names.map((name) => ["signal", name])]);
  return read(`api/history?${query}`, 30);
}

/** @param {string} name */
export const readFile = async (name) => (await request(name, {})).blob();

/** @param {string} command @returns {Promise<string>} */
export async function sendCommand(command) {
  const body = JSON.stringify({ command, sender: "page" });
  const response = await request("api/command", { method: "POST", body, signal: AbortSignal.timeout(15_000) });
  return (await response.json()).answer;
}
