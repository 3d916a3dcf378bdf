// Homing, and jogging by steps.

import { askForText, confirmed } from "./dialog.js";
import { button, h, segmented } from "./dom.js";
import { draft } from "./draft.js";
import { parseNumber } from "./fields.js";
import { byHand, jog } from "./manual.js";
import { isAtRest, mayMove, state, watch } from "./store.js";

const STEPS = { "0.1mm": "0.1", "1mm": "1", "10mm": "10", "50mm": "50" };
// The part lies below the probe, so no step down is longer than this.
const LONGEST_STEP_DOWN_MM = 10;

export function probePad() {
  let stepMm = 1;
  const choose = (value) => {
    stepMm = parseFloat(value);
    steps.mark(value);
  };
  const steps = segmented("jog-step", STEPS, choose);
  choose("1mm");
  const step = (id, label, target) =>
    button(label, () => jog({ ...target(), relative: true }), {
      id: `jog-${id}`,
      kind: id,
      when: mayMove,
    });
  const height = h(
    "div.row",
    {},
    step("raise", "Z up", () => ({ z_mm: stepMm })),
    step("lower", "Z down", () => ({ z_mm: -Math.min(stepMm, LONGEST_STEP_DOWN_MM) })),
  );
  watch(["rig"], ({ rig }) => (height.hidden = !rig?.bridge.z_limits_mm));
  return h(
    "div.probe",
    {},
    h(
      "div.pad",
      {},
      step("up", "Y +", () => ({ x_mm: 0, y_mm: stepMm })),
      step("left", "X −", () => ({ x_mm: -stepMm, y_mm: 0 })),
      step("right", "X +", () => ({ x_mm: stepMm, y_mm: 0 })),
      step("down", "Y −", () => ({ x_mm: 0, y_mm: -stepMm })),
    ),
    h("div.field", {}, h("span", {}, "Step", h("span.unit", {}, " mm")), steps),
    height,
    homeButton(),
    button("Go to…", askForPlace, { id: "go-to", when: mayMove }),
  );
}

function homeButton() {
  const element = button("Home", home, { id: "home", when: isAtRest });
  watch(["status"], ({ status }) =>
    element.classList.toggle("primary", status?.rig.homed === false),
  );
  return element;
}

async function home() {
  const { bridge } = state.rig;
  if (!bridge.homing) {
    const place = await askForNumbers(
      "Where is the probe?",
      "This bridge cannot home. Enter",
      "Set position",
    );
    return place && byHand("home", { probe_at_mm: place });
  }
  const hasZones = bridge.keep_out.length || draft.job.region?.keep_out?.length;
  const text =
    "The controller chooses the way home, and does not avoid the keep-out zones. Check that it is clear.";
  if (!hasZones || (await confirmed("Home the bridge?", text, "Home"))) await byHand("home");
}

async function askForPlace() {
  const place = await askForNumbers("Move the probe", "Enter", "Move");
  if (place) await jog({ x_mm: place[0], y_mm: place[1], z_mm: place[2] });
}

/** Resolves to x, y and perhaps z, or to null. */
async function askForNumbers(title, lead, confirm) {
  const axes = state.rig.bridge.z_limits_mm ? "x, y, z" : "x, y";
  let numbers = null;
  const action = (text) => {
    const given = text
      .split(/[\s,;]+/)
      .filter(Boolean)
      .map(parseNumber);
    const isUsable = given.length === axes.split(",").length && !given.some(Number.isNaN);
    if (!isUsable) throw new Error(`give the numbers ${axes}, with a point for decimals`);
    numbers = given;
  };
  await askForText({ title, text: `${lead} ${axes} in millimetres.`, confirm, action });
  return numbers;
}
