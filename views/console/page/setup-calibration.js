// Calibrating the probe on a reference block.

import { askForText } from "./dialog.js";
import { button, fill, h, hint, row } from "./dom.js";
import { draft } from "./draft.js";
import { field, fields, parseNumber } from "./fields.js";
import { date, number, place, rounded } from "./format.js";
import { byHand } from "./manual.js";
import { mayMove, position, state } from "./store.js";

const KINDS = {
  reflectors: {
    name: "Reflector",
    question: "The depth of the reflector under the probe, in millimetres",
  },
  steps: { name: "Step", question: "The thickness of the step under the probe, in millimetres" },
};

export function calibrationStep() {
  const hasTargets = () => Object.keys(KINDS).some((kind) => draft.job.calibration?.[kind]);
  const teach = (kind) =>
    button(`Teach ${KINDS[kind].name.toLowerCase()}`, () => addTarget(kind), {
      id: `teach-${kind}`,
      when: mayMove,
    });
  return h(
    "div.step",
    {},
    hint(
      "Optional. Move the probe over each reflector and step of a reference block, and teach it. " +
        "Reflectors give amplitudes in percent; two steps give the sound speed.",
    ),
    fields(
      field(draft, "calibration.block", "Block", { kind: "text" }),
      field(draft, "calibration.velocity_m_s", "Nominal speed", { unit: "m/s" }),
      field(draft, "calibration.check_every_s", "Check every", { unit: "s" }),
    ),
    row(Object.keys(KINDS).map(teach)),
    Object.keys(KINDS).map(targetList),
    row(
      button("Calibrate", calibrate, {
        id: "calibrate",
        kind: "primary",
        title: "Moves the probe to each target, and fires",
        when: () => mayMove() && hasTargets(),
      }),
      button("Use no calibration", () => draft.set("calibration", undefined), {
        when: () => draft.job.calibration,
      }),
    ),
    verdict(),
  );
}

function addTarget(kind) {
  const [x_mm, y_mm] = position().map((mm) => rounded(mm, 3));
  const z_mm = state.status.rig.z_mm;
  const action = (text) => {
    const depth_mm = parseNumber(text);
    if (!(depth_mm > 0)) throw new Error("give a number above 0");
    setTargets(kind, [...(draft.job.calibration?.[kind] ?? []), { x_mm, y_mm, depth_mm }]);
    if (z_mm !== null) draft.set("calibration.z_mm", rounded(z_mm, 3));
  };
  const title = `${KINDS[kind].name} at ${place([x_mm, y_mm])} mm`;
  return askForText({ title, text: KINDS[kind].question, confirm: "Add", action });
}

/** What was measured on other targets no longer holds. */
function setTargets(kind, targets) {
  draft.set("calibration.measured", undefined);
  draft.set("calibration.file", undefined);
  draft.set(["calibration", kind], targets.length ? targets : undefined);
}

async function calibrate() {
  const job = structuredClone(draft.job);
  delete job.calibration.measured;
  delete job.calibration.file;
  const { measured } = await byHand("calibrate_probe", { job });
  draft.set("calibration.file", undefined);
  draft.set("calibration.measured", measured);
}

function targetList(kind) {
  const element = h("ul.items", { id: `${kind}-list` });
  const pick = ({ calibration }) => [calibration?.[kind] ?? [], calibration?.measured];
  draft.watch(pick, ([targets, measured]) => {
    fill(
      element,
      targets.map((target) => {
        const echo = measured?.[kind].find((each) => each.depth_mm === target.depth_mm);
        const reading = echo
          ? `: ${number(echo.amplitude, measured.unit)}, ${number(echo.time_us, "µs")}`
          : "";
        const text = `${target.depth_mm} mm, at ${place([target.x_mm, target.y_mm])}${reading}`;
        const remove = () =>
          setTargets(
            kind,
            targets.filter((other) => other !== target),
          );
        return h(
          "li",
          {},
          h("span.tag", {}, KINDS[kind].name),
          h("span.grows", {}, text),
          button("Remove", remove, { kind: "quiet" }),
        );
      }),
    );
  });
  return element;
}

function verdict() {
  const element = h("p.hint", { id: "calibrated" });
  draft.watch(
    (job) => [Boolean(job.calibration), job.calibration?.measured],
    ([isWanted, measured]) => {
      const when = measured && date(Date.parse(measured.date) / 1000);
      fill(
        element,
        measured
          ? `Calibrated on ${when}.`
          : isWanted && "Not calibrated yet. The scan would do it first.",
      );
    },
  );
  return element;
}
