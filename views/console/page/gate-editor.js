// A job's gates as a list of fields.

import { GATE_COLOURS } from "./colours.js";
import { askForText } from "./dialog.js";
import { button, fill, h } from "./dom.js";
import { gatesOf } from "./draft.js";
import { field, fields, labelled, select } from "./fields.js";
import { gateLabel } from "./format.js";

const MEASURES = {
  peak: "Peak",
  energy: "Energy",
  time_of_flight: "Time of flight",
  thickness: "Thickness",
  peak_frequency: "Peak frequency",
};
const GATE_NAME = /^[\p{L}\p{N}][\p{L}\p{N}_-]{0,31}$/u;

export function gateEditor(draft) {
  const element = h("div.gates");
  const layout = (job) => gatesOf(job).map(([name, gate]) => [name, gate.measure, gate.follows]);
  draft.watch(layout, () => {
    fill(
      element,
      gatesOf(draft.job).map((gate, index) => gateFields(draft, gate, index)),
    );
  });
  return element;
}

function gateFields(draft, [name, gate, path], index) {
  const key = (last) => [...path, last];
  const remove = () => draft.set(path, undefined);
  const element = h(
    "div.gate",
    {},
    h(
      "div.gate-name",
      {},
      h("strong", {}, gateLabel(name)),
      gate.follows && h("span.hint", {}, `counts from ${gateLabel(gate.follows)}`),
      name !== "gate" && button("Remove", remove, { kind: "quiet" }),
    ),
    fields(
      labelled("Measure", select(draft, key("measure"), MEASURES)),
      field(draft, key("start_us"), "Start", { unit: "µs" }),
      field(draft, key("end_us"), "End", { unit: "µs" }),
      !gate.follows &&
        field(draft, key("front_wall_us"), "Front wall", {
          unit: "µs",
          kind: "numbers",
          placeholder: "from, to",
        }),
      gate.measure === "thickness" && field(draft, key("velocity_m_s"), "Speed", { unit: "m/s" }),
    ),
  );
  element.style.borderLeftColor = GATE_COLOURS[index % GATE_COLOURS.length];
  return element;
}

/** The first gate lies in the middle of `recordSpan()`. Later ones begin where the main one ends. */
export function addGateButton(draft, recordSpan) {
  const add = () => {
    const main = draft.job.gate ?? {};
    if (main.start_us !== undefined) return askForName(draft, main);
    const [start, end] = recordSpan();
    const at = (share) => Number((start + share * (end - start)).toPrecision(3));
    return draft.set("gate", { ...main, start_us: at(0.4), end_us: at(0.6) });
  };
  return button("Add gate", add, { id: `${draft.idPrefix}add-gate` });
}

function askForName(draft, { front_wall_us, start_us, end_us }) {
  const action = (name) => {
    if (!GATE_NAME.test(name)) throw new Error("use 1 to 32 letters, digits, _ or -");
    if (gatesOf(draft.job).some(([other]) => other === name)) throw new Error("that name is taken");
    const later = Number((end_us + (end_us - start_us) / 4).toPrecision(4));
    draft.set(["gates", name], {
      ...(front_wall_us && { front_wall_us }),
      start_us: end_us,
      end_us: later,
    });
  };
  return askForText({
    title: "Add a gate",
    text: "Its name, such as back_wall",
    confirm: "Add",
    action,
  });
}

/** What counts as a flaw. */
export function flawFields(draft) {
  return fields(
    field(draft, "flaws.min_flaw_mm", "Smallest flaw", { unit: "mm" }),
    field(draft, "flaws.drop_db", "Sizing drop", { unit: "dB", placeholder: "6" }),
    field(draft, "flaws.least_contrast", "Least contrast", { placeholder: "from noise" }),
    field(draft, "flaws.nominal_thickness_mm", "Nominal wall", { unit: "mm" }),
  );
}
