// The live A-scan, its gain and range, and the gates.

import { AScanPlot } from "./ascan-plot.js";
import { attempt, button, card, fill, h, hint, row, sentence, setText } from "./dom.js";
import { draft } from "./draft.js";
import { field, input, labelled } from "./fields.js";
import { number, rounded } from "./format.js";
import { addGateButton, gateEditor } from "./gate-editor.js";
import { ask, on, tell } from "./link.js";
import { startLive, stopManualWork } from "./manual.js";
import { inControl, isAtRest, state, watch } from "./store.js";

// A record this long hears the front wall through 11 cm of water.
const WIDE_RECORD = { start_us: 0, duration_us: 150 };
// A record that is fitted to the gates reaches beyond them by this share of their span.
const FIT_MARGIN = 0.1;
const GAIN_STEP_DB = 2;
const TO_SEE_THE_ECHO = "Turn Live on to fire and see the echo";

const rigValues = ({ digitizer, pulser }) => ({ ...digitizer, gain_db: pulser?.gain_db });
const inUse = (key) => draft.job.acquisition?.[key] ?? (state.rig && rigValues(state.rig)[key]);

/** Whether the rig reads one number at each point, and so has no echoes and no gates. */
export const readsNumbers = (rig) => rig?.digitizer.sample_rate_mhz === null;

export function echoCard() {
  const plot = new AScanPlot("live-ascan", TO_SEE_THE_ECHO, draft);
  const clipped = h("span.tag.error", { id: "clipped", hidden: true }, "Clipped");
  const age = h("span.tag", { id: "trace-age", hidden: true }, "Frozen");
  const problem = h("p.problem", { id: "gate-problem" });
  on("trace", (ascan) => {
    plot.show(ascan);
    clipped.hidden = !ascan.clipped;
    setText(problem, sentence(ascan.problem ?? ascan.gate_problem ?? ""));
  });
  watch(["status"], ({ status }) => (age.hidden = !plot.shown || Boolean(status?.live)));
  keepServerInformed();
  const heading = h("h2", {}, "A-scan");
  watch(["rig"], ({ rig }) => {
    setText(heading, readsNumbers(rig) ? "Reading" : "A-scan");
    plot.message = readsNumbers(rig) ? "Turn Live on to see the reading" : TO_SEE_THE_ECHO;
    plot.redraw();
  });
  const title = row(heading, clipped, age);
  const element = card(
    "echo",
    title,
    fireButtons(),
    plot.element,
    problem,
    acquisitionFields(plot),
  );
  return { element, plot };
}

function keepServerInformed() {
  const sendGates = () =>
    tell("page.set_gates", { job: { ...draft.job, acquisition: { gain_db: inUse("gain_db") } } });
  let timer = null;
  draft.watch(
    (job) => [job.gate, job.gates, job.calibration, job.acquisition],
    () => {
      timer ??= setTimeout(() => {
        timer = null;
        sendGates();
      }, 50);
    },
  );
  on("open", sendGates);
  draft.watch(
    (job) => job.acquisition,
    () => state.live && state.status?.live && attempt(startLive),
  );
}

function fireButtons() {
  const single = () => ask("trace", { acquisition: draft.job.acquisition ?? {} });
  const toggle = () => (state.live ? stopManualWork() : startLive());
  const live = button("Live", toggle, {
    id: "live",
    kind: "toggle",
    when: () => (state.live ? inControl() : isAtRest()),
  });
  watch(["live"], () => (live.ariaPressed = String(state.live)));
  return row(
    button("Fire once", single, { id: "single", when: () => isAtRest() && !state.live }),
    live,
  );
}

function acquisitionFields(plot) {
  const path = (key) => `acquisition.${key}`;
  const changeGain = (db) => () => draft.set(path("gain_db"), rounded(inUse("gain_db") + db, 1));
  const gain = labelled(
    "Gain",
    h(
      "div.stepper",
      {},
      input(draft, path("gain_db")),
      button("−", changeGain(-GAIN_STEP_DB), { id: "gain-down", ariaLabel: "Lower the gain" }),
      button("+", changeGain(GAIN_STEP_DB), { id: "gain-up", ariaLabel: "Raise the gain" }),
    ),
    "dB",
  );
  const setRecord = (record) => draft.set("acquisition", { ...draft.job.acquisition, ...record });
  const element = h(
    "div.row.acquisition",
    {},
    gain,
    field(draft, path("range_v"), "Range", { unit: "V" }),
    field(draft, path("start_us"), "Delay", { unit: "µs" }),
    field(draft, path("duration_us"), "Length", { unit: "µs" }),
    field(draft, path("averages"), "Averages"),
    button("Wide record", () => setRecord(wideRecord()), {
      id: "wide",
      title: "To search for the echo",
    }),
    button("Fit to gates", () => setRecord(recordRound(plot.bars())), {
      id: "fit",
      when: () => plot.shown && plot.bars().length > 0,
    }),
  );
  watch(["rig"], ({ rig }) => {
    if (!rig) return;
    gain.hidden = rigValues(rig).gain_db === undefined;
    // The user's own function takes the records, and nothing of that can be set from here.
    element.hidden = gain.hidden && rig.digitizer.range_v === null;
    for (const each of element.querySelectorAll("input")) {
      each.placeholder = rigValues(rig)[each.id.replace("acquisition-", "")] ?? "";
    }
  });
  return element;
}

function withinLimits(key, value) {
  const [least, most] = state.rig?.limits?.[key] ?? [-Infinity, Infinity];
  return Math.min(Math.max(value, least), most);
}

function wideRecord() {
  return Object.fromEntries(
    Object.entries(WIDE_RECORD).map(([key, us]) => [key, withinLimits(key, us)]),
  );
}

/** A gate must fit the record wherever in its window the front wall lies. */
function recordRound(bars) {
  const walls = bars.filter((bar) => !bar.path).flatMap((bar) => bar.span);
  const times = bars.flatMap(({ span, origin }) =>
    origin ? [...span, ...walls.flatMap((wall) => span.map((us) => us - origin + wall))] : span,
  );
  const margin = FIT_MARGIN * (Math.max(...times) - Math.min(...times));
  const start = Math.max(Math.floor(Math.min(...times) - margin), 0);
  return { start_us: start, duration_us: Math.ceil(Math.max(...times) + margin) - start };
}

export function gatesStep(plot) {
  const notes = h("ul.notes", { id: "proposal" });
  const propose = async () =>
    fill(
      notes,
      apply(await ask("page.propose")).map((note) => h("li", {}, note)),
    );
  const recordSpan = () => plot.shown?.span_us ?? [0, inUse("duration_us") ?? 10];
  const advice = hint("");
  const buttons = row(
    button("Propose gates and gain", propose, {
      id: "propose",
      kind: "primary",
      when: () => plot.shown,
    }),
    addGateButton(draft, recordSpan),
  );
  watch(["rig"], ({ rig }) => {
    buttons.hidden = readsNumbers(rig);
    setText(
      advice,
      readsNumbers(rig)
        ? "This rig reads one number at each point, so it needs no gate. Go on to the region."
        : "Put the probe over sound material, and turn Live on. If there is no echo, try Wide " +
            "record. Then take the proposal, or drag the gates in the A-scan.",
    );
  });
  return h("div.step", {}, advice, buttons, notes, gateEditor(draft));
}

/** Put a proposal into the job. Returns what the operator should know. */
function apply({ tables, gain_change_db: change, acquisition, echoes_us, notes }) {
  const said = Object.entries(echoes_us).map(([role, us]) => `${role} at ${number(us, "µs")}`);
  const lines = said.length ? [`Found the ${said.join(", the ")}.`] : [];
  draft.edit((job) => {
    if (tables.gate) {
      delete job.gates;
      Object.assign(job, tables);
    }
    // A lone echo may be a spike of noise, which is no reason to raise the gain.
    if (change && (change < 0 || tables.gate) && typeof acquisition.gain_db === "number") {
      const gain_db = withinLimits("gain_db", Math.round(acquisition.gain_db + change));
      job.acquisition = { ...job.acquisition, gain_db };
      lines.push(`The gain is now ${gain_db} dB.`);
    }
  });
  return [...lines, ...notes];
}
