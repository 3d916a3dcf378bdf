// The map of one scan, with its gate, colour scale and layers. Run and Review each have one.

import { GRADIENT, paint } from "./colours.js";
import { checkbox, fill, h, row, sentence, setText } from "./dom.js";
import { parseNumber } from "./fields.js";
import { count, gateLabel, unitText } from "./format.js";
import { on, tell } from "./link.js";
import { MapPlot } from "./map-plot.js";
import { position, state, statusOf, watch, watchValue } from "./store.js";

// The map is called late when it lacks points that were measured this long ago.
const LATE_MS = 2000;

export class ScanMap {
  scan = null;
  job = null;
  /** What the server last pushed. */
  drawing = null;
  findings = null;
  /** Called with "scan", "map" or "findings". */
  onNews = () => {};
  #values = null;
  #image = h("canvas");
  #fixedScales = new Map();
  #layers;
  #problem = "";
  #history = [];
  #pending = null;

  constructor(view, layers) {
    this.view = view;
    this.#layers = layers;
    this.plot = new MapPlot(`${view}-map`);
    this.notice = h("p.notice", { id: `${view}-notice` });
    this.plot.element.append(this.notice);
    this.gate = h("select", {
      id: `${view}-gate`,
      ariaLabel: "Gate",
      onchange: () => this.#follow(),
    });
    this.legend = h("div.row.legend", {}, this.gate, this.#scaleControls(), this.#layerControls());
    for (const type of ["scan", "map", "findings", "scan_problem"]) {
      on(
        type,
        (message) => state.view === view && message.scan === this.scan && this.#receive(message),
      );
    }
    on("open", () => this.#follow());
    watch(["view"], () => this.#follow());
    watch(["status"], () => this.#showNotice());
    watchValue(["status"], position, (probe) => this.plot.mark({ probe }));
  }

  show(scan, messageIfNone) {
    this.scan = scan;
    this.#clear();
    fill(this.gate);
    this.legend.hidden = !scan;
    this.plot.show({ region: null, message: scan ? "Loading…" : messageIfNone });
    this.onNews("scan");
    this.#follow();
  }

  #clear() {
    this.job = this.drawing = this.findings = this.#values = null;
    this.#problem = "";
    this.#history = [];
    this.plot.mark({ selected: null, section: null, chosen: null });
    this.#showLayers();
  }

  #follow() {
    if (state.view === this.view) tell("page.show", { scan: this.scan, gate: this.gate.value });
  }

  #receive(message) {
    if (message.type === "scan_problem") this.#problem = message.problem;
    else if (message.type === "map") this.#fetchPixels(message);
    else if (message.type === "scan") this.#describe(message);
    else {
      this.findings = message;
      this.#showLayers();
      this.onNews("findings");
    }
  }

  #describe({ job, gates, identity }) {
    if (this.job && identity === this.identity) return;
    this.#clear();
    Object.assign(this, { job, identity });
    fill(
      this.gate,
      gates.map((value) => h("option", { value }, gateLabel(value))),
    );
    this.gate.value = "";
    this.gate.hidden = gates.length < 2;
    this.plot.frame(job.region);
    this.plot.show({ region: job.region, message: null });
    this.onNews("scan");
  }

  /** One fetch at a time, and then the newest. */
  async #fetchPixels(drawing) {
    const isFetching = this.#pending !== null;
    this.#pending = drawing;
    if (isFetching) return;
    for (let fetched = null; fetched !== this.#pending;) {
      fetched = this.#pending;
      const path = `scans/${fetched.scan}/maps/${encodeURIComponent(fetched.gate)}`;
      const bytes = await fetch(path).then(
        (reply) => reply.ok && reply.arrayBuffer(),
        () => null,
      );
      if (fetched.scan === this.scan && bytes?.byteLength === 4 * fetched.rows * fetched.columns) {
        this.drawing = fetched;
        this.#values = new Float32Array(bytes);
        if (!this.gate.value) this.gate.value = fetched.gate;
        this.#paint();
        this.onNews("map");
      }
    }
    this.#pending = null;
  }

  get #scaleKey() {
    return `${this.drawing.gate} in ${this.drawing.units[this.drawing.gate]}`;
  }

  #paint() {
    if (!this.drawing) return;
    const fixed = this.#fixedScales.get(this.#scaleKey);
    const scale = fixed ?? this.drawing.range ?? [0, 1];
    paint(this.#image, this.#values, this.drawing.columns, scale);
    this.ends.forEach((input, end) => {
      if (input !== document.activeElement)
        input.value = Number(scale[end].toPrecision(fixed ? 6 : 3));
    });
    this.isFixed.checked = Boolean(fixed);
    setText(this.unit, unitText(this.drawing.units[this.drawing.gate]));
    this.#showLayers();
  }

  #scaleControls() {
    const fix = (isFixed) => {
      if (!this.drawing) return;
      const scale = this.ends.map((input) => parseNumber(input.value));
      if (!isFixed) this.#fixedScales.delete(this.#scaleKey);
      else if (scale[0] < scale[1]) this.#fixedScales.set(this.#scaleKey, scale);
      this.#paint();
    };
    this.ends = ["low", "high"].map((end) =>
      h("input", {
        id: `${this.view}-${end}`,
        ariaLabel: `Scale, ${end} end`,
        onchange: () => fix(true),
      }),
    );
    const fixed = checkbox("Fixed", false, fix, `${this.view}-fixed`);
    const bar = h("div.gradient");
    bar.style.background = GRADIENT;
    this.isFixed = fixed.firstChild;
    this.unit = h("span.unit");
    return h("div.row.scale", {}, this.ends[0], bar, this.ends[1], this.unit, fixed);
  }

  #layerControls() {
    return row(
      Object.entries(this.#layers).map(([name, isOn]) =>
        checkbox(
          name,
          isOn,
          (checked) => {
            this.#layers[name] = checked;
            this.#showLayers();
          },
          `${this.view}-${name.toLowerCase()}`,
        ),
      ),
    );
  }

  #showLayers() {
    const { drawing, findings } = this;
    const { Outlines, Zones, Points, Path } = this.#layers;
    this.plot.show({
      image: drawing && this.#image,
      extent: drawing?.extent_mm,
      points: drawing?.points,
      dots: Points ? drawing?.dots_mm : null,
      path: Path && !findings?.final ? drawing?.dots_mm : null,
      zones: Zones ? findings?.zones_mm : null,
      doubts: Outlines ? findings?.doubts_mm : null,
      outline: Outlines ? findings?.outline_mm : null,
    });
    this.plot.mark({ indications: Outlines ? findings?.indications : null });
  }

  #showNotice() {
    const points = statusOf(this.scan)?.points ?? 0;
    const now = performance.now();
    this.#history.push({ now, points });
    while (this.#history[1]?.now < now - LATE_MS) this.#history.shift();
    const shown = this.drawing?.points ?? 0;
    const [oldest] = this.#history;
    const isLate = oldest.now < now - LATE_MS && shown < oldest.points && !this.findings?.final;
    const late = isLate ? `The map is ${count(points - shown)} points behind the scan` : "";
    setText(this.notice, sentence(this.#problem) || late);
  }
}
