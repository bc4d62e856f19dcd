// One chart for each unit, on a shared time axis. The run does the reducing, and keeps the spikes.

import { readHistory } from "./api.js";
import { brief, colourOf, find, make, showDuration, showUnit, showValue } from "./show.js";

/** @import { Rig, Series, Signal, Status } from "./api.js" */

const MOST_PLOTTED = 24;
const TIME_STEPS = [
  ...[0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30],
  ...[1, 2, 5, 10, 15, 30].map((minutes) => 60 * minutes),
  ...[1, 2, 3, 6, 12].map((hours) => 3600 * hours),
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500, 1000].map((days) => 86400 * days),
];
/** uPlot's NULL_EXPAND. Without it, a gap in one line is bridged wherever another line has a point. */
const WIDEN_GAPS = 2;
const FONT = "12px system-ui, sans-serif";

/** @param {string} variable */
const colour = (variable) => () => getComputedStyle(document.body).getPropertyValue(variable);

export class Charts {
  /** @type {{ plot: uPlot, signals: Signal[], faults: number[] }[]} */
  #charts = [];
  /** The seconds up to now that are shown, or a fixed span. @type {number | [number, number]} */
  #wanted = Infinity;
  /** @type {[number, number]} */
  #shown = [0, 1];
  #now = 0;
  /** The run's time and its count of events when the charts were drawn. @type {[number, number] | null} */
  #drawnAt = null;
  #eventCount = 0;
  #isLoading = false;
  /** One for all, so that their time axes line up. */
  #axisWidth = 40;
  #rig;

  /** @param {Rig} rig */
  constructor(rig) {
    this.#rig = rig;
    this.plotted = new Set(
      rig.signals
        .filter((signal) => signal.plotted)
        .map(({ name }) => name)
        .slice(0, MOST_PLOTTED),
    );
    this.#build();
    this.choose(Infinity);
  }

  /** Says whether it is plotted now. @param {Signal} signal @param {boolean} isPlotted */
  plot({ name }, isPlotted) {
    if (isPlotted && this.plotted.size < MOST_PLOTTED) {
      this.plotted.add(name);
    } else {
      this.plotted.delete(name);
    }
    this.#build();
    this.#reload();
    return this.plotted.has(name);
  }

  /** @param {number | [number, number]} wanted */
  choose(wanted) {
    this.#wanted = wanted;
    for (const button of find("#spans").querySelectorAll("button")) {
      button.ariaPressed = `${Number(button.dataset.seconds) === wanted}`;
    }
    this.#reload();
  }

  /** A long span moves by less than a pixel in most scans, and is not fetched again for those. @param {Status} status */
  follow(status) {
    this.#now = status.elapsed_s ?? 0;
    this.#eventCount = status.event_count;
    const [time, count] = this.#drawnAt ?? [-Infinity, 0];
    const hasMoved = typeof this.#wanted === "number" && this.#now - time > (this.#shown[1] - this.#shown[0]) / 1000;
    if (!this.#drawnAt || hasMoved || count !== this.#eventCount) {
      this.#reload();
    }
  }

  resize() {
    for (const { plot } of this.#charts) {
      plot.setSize({ width: find("#plots").clientWidth, height: plot.height });
    }
  }

  destroy() {
    for (const { plot } of this.#charts.splice(0)) {
      plot.destroy();
    }
    find("#plots").replaceChildren();
  }

  async #reload() {
    this.#drawnAt = null;
    if (this.#isLoading) {
      return;
    }
    const [wanted, charts, now] = [this.#wanted, this.#charts, this.#now];
    /** @type {[number, number]} */
    const span = typeof wanted === "number" ? [Math.max(0, now - wanted), Math.max(now, 1)] : wanted;
    this.#isLoading = true;
    // If it fails, the next status asks again.
    const history = await readHistory([...this.plotted], span).catch(() => null);
    this.#isLoading = false;
    if (history && wanted === this.#wanted && charts === this.#charts) {
      this.#draw(history, span);
      this.#drawnAt = [now, this.#eventCount];
    }
  }

  /** @param {Record<string, Series>} history @param {[number, number]} span */
  #draw(history, span) {
    this.#shown = span;
    const labels = Object.values(history).flatMap(({ points }) => {
      const values = points.flatMap(([, value]) => value ?? []);
      return values.length > 0 ? roundValues(...padded(Math.min(...values), Math.max(...values)), 7).map(brief) : [];
    });
    this.#axisWidth = 14 + 7.5 * Math.max(3, ...labels.map(({ length }) => length));
    for (const chart of this.#charts) {
      const series = chart.signals.map(({ name }) => history[name] ?? { points: [], faults: [] });
      const tables = series.map(
        ({ points }) =>
          /** @type {uPlot.AlignedData} */ ([points.map(([time]) => time), points.map(([, value]) => value)]),
      );
      chart.faults.splice(0, Infinity, ...series.flatMap(({ faults }) => faults));
      chart.plot.batch(() => {
        chart.plot.setData(
          uPlot.join(
            tables,
            tables.map(() => [WIDEN_GAPS, WIDEN_GAPS]),
          ),
          false,
        );
        chart.plot.setScale("x", { min: span[0], max: span[1] });
      });
    }
  }

  #build() {
    this.destroy();
    /** @type {Map<string, Signal[]>} */
    const groups = new Map();
    for (const signal of this.#rig.signals.filter(({ name }) => this.plotted.has(name))) {
      // Two that are both on would hide each other.
      const key = signal.logic ? `logic ${signal.name}` : `unit ${signal.unit}`;
      groups.set(key, [...(groups.get(key) ?? []), signal]);
    }
    this.#charts = [...groups.values()].map((signals, place) => {
      const faults = /** @type {number[]} */ ([]);
      return {
        plot: new uPlot(this.#options(signals, faults, place === 0), undefined, find("#plots")),
        signals,
        faults,
      };
    });
    if (groups.size === 0) {
      find("#plots").append(make("p", "faint", "Tick a value to plot it."));
    }
  }

  /** @param {Signal[]} signals @param {number[]} faults @param {boolean} isFirst @returns {uPlot.Options} */
  #options(signals, faults, isFirst) {
    const isLogic = signals.every(({ logic }) => logic);
    const axis = {
      stroke: colour("--faint"),
      font: FONT,
      grid: { stroke: colour("--rule"), width: 1 },
      ticks: { show: false },
    };
    /** @type {uPlot.Axis} */
    const levels = isLogic
      ? { splits: [0, 1], values: ["off", "on"] }
      : {
          incrs: () => [1],
          space: 0,
          splits: (plot, _axis, low, high) => roundValues(low, high, plot.height / 45),
          values: (_, splits) => splits.map(brief),
        };
    const width = find("#plots").clientWidth;
    return {
      width,
      height: isLogic ? 90 : Math.round(Math.min(isFirst ? 300 : 190, Math.max(170, 0.6 * width))),
      padding: [10, 24, 0, 0],
      scales: { x: { time: false }, y: { range: isLogic ? [-0.2, 1.2] : (_, low, high) => padded(low, high) } },
      axes: [
        { ...axis, size: 28, space: 70, incrs: TIME_STEPS, values: (_, splits) => splits.map(showDuration) },
        {
          ...axis,
          ...levels,
          size: () => this.#axisWidth,
          label: showUnit(signals[0]?.unit ?? "") || " ",
          labelFont: FONT,
          labelSize: 16,
        },
      ],
      series: [
        { label: "at", value: (_, seconds) => (seconds === null ? "" : showDuration(seconds)) },
        ...signals.map((signal) => this.#trace(signal)),
      ],
      legend: { markers: { dash: (_, series) => (signals[series - 1]?.style === "dashed" ? "dotted" : "solid") } },
      cursor: {
        y: false,
        sync: { key: "time" },
        drag: { setScale: false, dist: 8 },
        dataIdx: nearestPoint,
        bind: {
          dblclick: () => () => {
            this.choose(Infinity);
            return null;
          },
        },
      },
      hooks: { draw: [(plot) => markFaults(plot, faults)], setSelect: [(plot) => this.#zoom(plot)] },
    };
  }

  /** @param {Signal} signal @returns {uPlot.Series} */
  #trace(signal) {
    const holds = signal.logic || signal.style === "steps" || (signal.style === "dashed" && signal.role === "setting");
    const stroke = colour(colourOf(this.#rig, signal));
    return {
      label: signal.name,
      stroke,
      width: 1.5,
      dash: signal.style === "dashed" ? [7, 5] : [],
      paths: holds ? uPlot.paths.stepped?.({ align: 1 }) : uPlot.paths.linear?.(),
      points: { show: false, size: 4, fill: stroke, filter: lonePoints },
      value: (_plot, value, _series, place) => (place === null ? "" : showValue(signal, value)),
    };
  }

  /** @param {uPlot} plot */
  #zoom(plot) {
    const { left, width } = plot.select;
    if (width > 0) {
      this.choose([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
      plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    }
  }
}

/** @param {number | null} low @param {number | null} high @returns {[number, number]} */
function padded(low, high) {
  if (low === null || high === null) {
    return [0, 1];
  }
  const margin = high > low ? 0.06 * (high - low) : 0.05 * Math.abs(high) || 1;
  return [low === 0 && high === 0 ? -0.06 : low - margin, high + margin];
}

/** About `count` ticks. uPlot's own give up on very large and very small numbers. @param {number} low @param {number} high @param {number} count */
function roundValues(low, high, count) {
  const rough = (high - low) / Math.max(count, 3);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const first = Math.ceil(low / step);
  return Array.from(
    { length: Math.min(20, Math.floor(high / step) - first + 1) },
    (_, place) => (first + place) * step,
  );
}

/** Each signal has its points at times of its own. @param {uPlot} plot @param {number} series @param {number} place */
function nearestPoint(plot, series, place) {
  const values = plot.data[series] ?? [];
  let at = place;
  while (at > 0 && values[at] === undefined) {
    at -= 1;
  }
  return at;
}

/** A value between two gaps makes no line, and would not be seen. @param {uPlot} plot @param {number} series */
function lonePoints(plot, series) {
  const own = Array.from(plot.data[series] ?? [], (value, place) => ({ value, place })).filter(
    ({ value }) => value !== undefined,
  );
  const isValue = (/** @type {number} */ at) => typeof own[at]?.value === "number";
  const lone = own.filter((_, at) => isValue(at) && !isValue(at - 1) && !isValue(at + 1));
  return lone.length > 0 ? lone.map(({ place }) => place) : null;
}

/** @param {uPlot} plot @param {number[]} times */
function markFaults(plot, times) {
  const { ctx, bbox } = plot;
  const height = 6 * devicePixelRatio;
  ctx.save();
  ctx.fillStyle = colour("--severe")();
  for (const x of times.map((time) => plot.valToPos(time, "x", true))) {
    if (x >= bbox.left && x <= bbox.left + bbox.width) {
      ctx.fillRect(x - devicePixelRatio, bbox.top + bbox.height - height, 2 * devicePixelRatio, height);
    }
  }
  ctx.restore();
}
