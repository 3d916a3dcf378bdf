// What can be done with a past scan, and with one of its indications.

import { AScanPlot } from "./ascan-plot.js";
import { askForText, confirmed, dialog } from "./dialog.js";
import { button, download, h, hint, row, toast } from "./dom.js";
import { Draft, draft } from "./draft.js";
import { labelled } from "./fields.js";
import { place } from "./format.js";
import { flawFields, gateEditor } from "./gate-editor.js";
import { ask } from "./link.js";
import { jog } from "./manual.js";
import { inControl, mayMove, state, statusOf, update } from "./store.js";

const EXPORTS = {
  nde: "NDE (.nde)",
  uff: "UFF (.uff)",
  csv: "Table (.csv)",
  npz: "NumPy (.npz)",
  journal: "Journal, with all traces (scan.sqlite)",
};
const FILES = {
  "result.h5": "Maps (result.h5)",
  "summary.json": "Summary (summary.json)",
  "overview.png": "Picture (overview.png)",
};

export function downloadButtons(map) {
  const save = async (scan, format) => {
    const { file, notes = [] } =
      format in FILES ? { file: format } : await ask("export", { scan, format });
    notes.forEach((note) => toast(note));
    download(`scans/${scan}/files/${file}`);
  };
  const chooseExport = () => {
    const options = Object.entries({ ...EXPORTS, ...FILES }).map(([value, label]) =>
      h("option", { value }, label),
    );
    const format = h("select", { id: "export-format" }, options);
    const { scan } = map;
    return dialog({
      title: `Export ${scan}`,
      body: labelled("Format", format),
      confirm: "Download",
      action: () => save(scan, format.value),
    });
  };
  const isJudged = () => state.status && statusOf(map.scan)?.results === "written";
  return row(
    button("Export…", chooseExport, {
      id: "export",
      when: () => state.status && statusOf(map.scan)?.points,
    }),
    button("Report", () => save(map.scan, "report"), {
      id: "report",
      kind: "primary",
      when: isJudged,
    }),
  );
}

/** `chosen()` is the index of the chosen indication, or null. */
export function indicationButtons(map, chosen) {
  const drive = async () => {
    const { x_mm, y_mm } = map.findings.indications[chosen()];
    const { region } = map.job;
    const text = `The probe will move to ${place([x_mm, y_mm])} mm at its present height. The part must lie as it did in ${map.scan}.`;
    if (await confirmed("Drive the probe?", text, "Move")) await jog({ x_mm, y_mm }, region);
  };
  const rescan = async () => {
    const { job } = await ask("rescan_job", { scan: map.scan, indication: chosen() + 1 });
    await openInSetUp(job, `A job that measures every node round indication ${chosen() + 1}`);
  };
  return h(
    "div.row.even",
    {},
    button("Drive probe there", drive, { id: "drive", when: () => mayMove() && chosen() !== null }),
    button("Rescan it", rescan, {
      id: "rescan",
      when: () => inControl() && chosen() !== null && map.findings.final,
    }),
  );
}

async function openInSetUp(job, what) {
  const text = `${what} will replace the one under Set up. There you see its sweep and time, and can start it.`;
  if (!(await dialog({ title: "Set up this job?", body: h("p", {}, text), confirm: "Set up" })))
    return;
  draft.replace(job);
  update({ view: "setup" });
}

export function scanButtons(map, shownTrace) {
  const hasEnded = () => inControl() && statusOf(map.scan)?.final && map.job;
  const quiet = (label, action, id, when = hasEnded) =>
    button(label, action, { id, kind: "quiet", when });
  return row(
    quiet("Other gates…", () => evaluate(map, shownTrace.shown), "evaluate"),
    quiet(
      "Use job",
      () => openInSetUp(map.job, `The job of ${map.scan}`),
      "reuse",
      () => map.job,
    ),
    quiet("Rename", () => rename(map.scan), "rename"),
    quiet("Delete", () => remove(map.scan), "delete"),
  );
}

async function evaluate({ scan, job }, shown) {
  const other = new Draft(job, "other-");
  const plot = new AScanPlot("other-ascan", "", other);
  plot.show(shown ?? (await ask("page.ascan", { scan })));
  plot.shown = { ...plot.shown, gates: {} }; // Those readings are of the old gates.
  const name = h("input", { id: "other-name", placeholder: "optional" });
  const body = [
    hint(
      "The stored traces are judged again into a new scan. Nothing moves, and this scan stays as it is.",
    ),
    plot.element,
    gateEditor(other),
    flawFields(other),
    labelled("Name of the new scan", name),
  ];
  const action = async () => {
    const reply = await ask("evaluate", { scan, job: other.job, name: name.value.trim() || null });
    update({ reviewed: reply.scan });
  };
  await dialog({
    title: `Evaluate ${scan} under other gates`,
    body,
    confirm: "Evaluate",
    action,
    wide: true,
  });
}

function rename(scan) {
  const action = async (name) => {
    await ask("rename", { scan, name });
    update({ reviewed: name });
  };
  const text = "Up to 64 letters, digits, dots, _ and -.";
  return askForText({ title: `Rename ${scan}`, text, value: scan, confirm: "Rename", action });
}

function remove(scan) {
  const action = async (confirm) => {
    await ask("delete", { scan, confirm });
    update({ scans: state.scans.filter((each) => each.name !== scan), reviewed: null });
  };
  const text = "Its traces and results are deleted for good. Type its name to confirm.";
  return askForText({ title: `Delete ${scan}?`, text, confirm: "Delete", kind: "danger", action });
}
