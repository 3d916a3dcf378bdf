// The rest of the job, its file, its planned sweep, and the start.

import { confirmed, dialog } from "./dialog.js";
import {
  applyRules,
  attempt,
  button,
  download,
  fill,
  h,
  row,
  sentence,
  setText,
  toast,
} from "./dom.js";
import { NEW_JOB, draft, gatesOf } from "./draft.js";
import { field, fields, flag, labelled, select } from "./fields.js";
import { count, duration } from "./format.js";
import { flawFields } from "./gate-editor.js";
import { ask } from "./link.js";
import { stopCount } from "./manual.js";
import { readsNumbers } from "./setup-echo.js";
import { outlineOf } from "./shapes.js";
import { inControl, state, update, watch, watchValue } from "./store.js";

const STRATEGIES = {
  "akm2d-edge": "Adaptive: find and outline",
  raster: "Raster",
  "kriging-variance": "Kriging variance",
};
const LARGEST_JOB_BYTES = 256 * 1024;
const PLAN_DELAY_MS = 400;

export function jobStep() {
  const heading = (text) => h("h3", {}, text);
  const list = { kind: "numbers" };
  return h(
    "div.step",
    {},
    heading("Part"),
    fields(
      field(draft, "part.name", "Name", { kind: "text" }),
      field(draft, "part.serial_number", "Serial number", { kind: "text" }),
      field(draft, "report.inspector", "Inspector", { kind: "text" }),
      field(draft, "part.layer_velocity_m_s", "Layer speeds", {
        ...list,
        unit: "m/s",
        placeholder: "1480, 5920",
      }),
      field(draft, "part.layer_thickness_mm", "Layers", {
        ...list,
        unit: "mm",
        placeholder: "water, part",
      }),
    ),
    heading("Flaws"),
    flawFields(draft),
    heading("Acceptance"),
    fields(
      field(draft, "acceptance.max_area_mm2", "Largest area", { unit: "mm²" }),
      field(draft, "acceptance.max_length_mm", "Longest", { unit: "mm" }),
      field(draft, "acceptance.least_thickness_mm", "Least wall", { unit: "mm" }),
    ),
    heading("Scan"),
    row(
      labelled("Strategy", select(draft, "strategy.name", STRATEGIES)),
      flag(draft, "strategy.fly", "Measure while moving"),
    ),
    fields(
      field(draft, "stop.points", "Most points", { placeholder: "no limit" }),
      field(draft, "stop.rig_seconds", "Longest time", { unit: "s", placeholder: "no limit" }),
    ),
  );
}

export function jobFileButtons() {
  const chooser = h("input", { type: "file", id: "job-file", accept: ".toml", hidden: true });
  chooser.onchange = () =>
    attempt(async () => {
      const [file] = chooser.files;
      await load(file, file.name).finally(() => (chooser.value = ""));
      toast(`Loaded ${file.name}.`);
    });
  const startAnew = async () => {
    if (await confirmed("Begin a new job?", "What is not saved of this one is lost.", "New job"))
      draft.replace(NEW_JOB);
  };
  const quiet = (label, action, id) => button(label, action, { id, kind: "quiet" });
  return row(
    chooser,
    quiet("New", startAnew, "new-job"),
    quiet("Load", () => chooser.click(), "load-job"),
    quiet("Save", save, "save-job"),
    quiet("TOML", editText, "edit-job"),
  );
}

async function load(blob, name) {
  if (blob.size > LARGEST_JOB_BYTES) throw new Error(`${name}: larger than the limit of 0.25 MiB`);
  const bytes = new Uint8Array(await blob.arrayBuffer());
  const contents = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  draft.replace((await ask("page.load_job", { contents, name })).job);
}

async function save() {
  const { text } = await ask("page.job_text", { job: draft.job });
  download(URL.createObjectURL(new Blob([text], { type: "application/toml" })), "job.toml");
}

async function editText() {
  const { text } = await ask("page.job_text", { job: draft.job, check: false });
  const body = h("textarea", {
    id: "job-text",
    value: text,
    spellcheck: false,
    ariaLabel: "job.toml",
  });
  const action = () => load(new Blob([body.value]), "job.toml");
  await dialog({
    title: "The job as TOML, with every key",
    body,
    confirm: "Apply",
    action,
    wide: true,
  });
}

export function planBox(map) {
  const summary = h("p.plan-summary", { id: "plan" });
  const notes = h("ul.notes", { id: "plan-notes" });
  const plans = planner((plan) => {
    summary.classList.toggle("problem", Boolean(plan.problem));
    setText(summary, plan.problem ? sentence(plan.problem) : (plan.waiting ?? planText(plan)));
    fill(
      notes,
      [...(plan.notes ?? []), ...(plan.path_mm ? doubts(draft.job) : [])].map((note) =>
        h("li", {}, note),
      ),
    );
    map.show({ sweep: plan.path_mm });
    applyRules();
  });
  const name = h("input", {
    id: "scan-name",
    placeholder: "Scan's name (optional)",
    ariaLabel: "Scan's name",
  });
  const start = button("Start scan", () => submit(name), {
    id: "start",
    kind: "go",
    when: ({ status }) => inControl() && status.rig.homed && plans.isCurrent(),
  });
  watchValue(["status"], startLabel, (label) => setText(start, label));
  return h("div.plan", {}, summary, notes, row(name, start));
}

const hasWork = (status) => Boolean(status?.scan && !status.scan.final);

function startLabel({ status }) {
  if (status && !status.rig.homed) return "Home first";
  return hasWork(status) ? "Add to queue" : "Start scan";
}

function planText({ points, rig_seconds, at_least }) {
  const text = `${count(points)} points in ${duration(rig_seconds)}`;
  return at_least ? `At least ${text}; flaws add to that.` : `${text}.`;
}

function doubts(job) {
  const isGated = gatesOf(job).some(([, gate]) => gate.start_us !== undefined);
  return isGated || readsNumbers(state.rig)
    ? []
    : ["No gate is set. In pulse-echo the map would show only the strongest wall's echo."];
}

/** Keeps asking for the plan of the job as it is now, one request at a time. */
function planner(show) {
  let planned = null;
  let isAsking = false;
  let timer = null;
  const askForPlan = async () => {
    const { job } = draft;
    if (isAsking || planned || state.view !== "setup" || !state.status) return;
    if (!outlineOf(job.region).length)
      return show({ waiting: "Teach or draw a region to see the planned sweep." });
    isAsking = true;
    const plan = await ask("plan", { job }).catch((error) => ({ problem: error.message }));
    isAsking = false;
    if (job !== draft.job) return askForPlan();
    planned = plan.problem ? null : job;
    return show(plan);
  };
  const later = () => {
    clearTimeout(timer);
    timer = setTimeout(askForPlan, PLAN_DELAY_MS);
  };
  const outdate = () => {
    planned = null;
    queueMicrotask(() => show({ waiting: "Planning…" }));
    later();
  };
  draft.watch((job) => job, outdate);
  watchValue(["status", "rig"], ({ status, rig }) => [Boolean(status), rig], outdate);
  watch(["view"], later);
  return { isCurrent: () => planned !== null };
}

async function submit(nameInput) {
  const stopsBefore = stopCount();
  const status = await ask("status");
  if (stopCount() !== stopsBefore) return;
  // With nothing waiting, lifting an earlier stop starts nothing but this scan. It comes first, so
  // that a stop in between still holds.
  if (status.held && !hasWork(status)) await ask("continue");
  update({ live: false }); // The daemon ends it for the scan. A stop would hold the queue.
  const { scan, held } = await ask("submit", {
    job: draft.job,
    name: nameInput.value.trim() || null,
  });
  nameInput.value = "";
  if (held || hasWork(status)) toast(`${scan} is in the queue${held ? ", which is held" : ""}.`);
  update({ view: "run" });
}
