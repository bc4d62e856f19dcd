// Elements, and numbers as people read them. What comes from the run only ever becomes text, never markup.

/** @import { Rig, Signal } from "./api.js" */

const COLOURS = 10;

/** @param {string} selector @param {ParentNode} within */
export function find(selector, within = document) {
  const found = within.querySelector(selector);
  if (!(found instanceof HTMLElement)) {
    throw new Error(`the page has no ${selector}`);
  }
  return found;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {string} className @param {(Node | string)[]} children
 */
export function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** A button that needs a live link. @param {string} label @param {() => void} act */
export function steeringButton(label, act) {
  const button = make("button", "steers", label);
  button.addEventListener("click", act);
  return button;
}

/** Text that is the same is left alone, so that it can be selected. @param {Element} element @param {string} text */
export function setText(element, text) {
  if (element.textContent !== text) {
    element.textContent = text;
  }
}

/** @param {Signal} signal @param {number | null | undefined} value */
export function showValue(signal, value) {
  if (value === null || value === undefined) {
    return "–";
  }
  if (signal.logic) {
    return value ? "on" : "off";
  }
  return signal.decimals !== null && Math.abs(value) < 1e12 ? value.toFixed(signal.decimals) : brief(value);
}

/** @param {number} value */
export function brief(value) {
  const rounded = Number(value.toPrecision(12));
  return rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e12)
    ? `${rounded}`
    : rounded.toExponential();
}

/** @param {string} unit */
export const showUnit = (unit) => unit.replace(/^deg([CF])/, "°$1");

/** In its two largest units, such as "2 h 5 min". @param {number} seconds */
export function showDuration(seconds) {
  const whole = Math.floor(seconds);
  const parts = [
    [Math.floor(whole / 86400), "d"],
    [Math.floor(whole / 3600) % 24, "h"],
    [Math.floor(whole / 60) % 60, "min"],
    [whole < 60 ? Number(seconds.toFixed(3)) : whole % 60, "s"],
  ];
  const first = parts.findIndex(([count]) => count);
  const shown = parts.slice(first, first + 2).filter(([count]) => count);
  return first < 0 ? "0 s" : shown.flat().join(" ");
}

/** A setpoint has the colour of what it aims at. @param {Rig} rig @param {Signal} signal */
export function colourOf(rig, signal) {
  const place = rig.signals.findIndex(({ name }) => name === (signal.aims_at ?? signal.name));
  return `--trace-${place % COLOURS}`;
}
