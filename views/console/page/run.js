// The Run view: the present scan and the queue.

import { AScanPlot } from "./ascan-plot.js";
import { confirmed } from "./dialog.js";
import { button, card, fill, h, row, setText, toast } from "./dom.js";
import { count, duration, place } from "./format.js";
import { ask, tell } from "./link.js";
import { mapTools } from "./map-tools.js";
import { resultsText, showOutcome, stateTag } from "./outcome.js";
import { ScanMap } from "./scan-map.js";
import { inControl, state, statusOf, update, watch, watchValue } from "./store.js";

const NO_SCAN = "No scan yet. Begin under Set up.";
const present = () => state.status?.scan ?? null;

export function runView() {
  const map = new ScanMap("run", { Outlines: true, Zones: true, Points: true, Path: true });
  const trace = traceCard(map);
  const outcome = h("div.outcome", { id: "run-outcome" });
  const tools = mapTools("run-tool", map.plot, {
    inspect: { label: "Show A-scan", click: trace.pin },
    force: {
      label: "Force a point",
      hint: "A click has that point measured next",
      click: (at) => force(map.scan, at),
    },
  });
  map.onNews = (news) => {
    if (news !== "map") showOutcome(outcome, map.findings, present());
    if (news === "scan") {
      trace.clear();
      tools.reset();
    }
    if (news === "map") trace.follow();
  };
  map.show(null, NO_SCAN);
  watch(["status"], ({ status }) => {
    const name = status?.scan?.name ?? null;
    if (status && name !== map.scan) map.show(name, NO_SCAN);
    outcome.hidden = !map.scan;
  });
  watchValue(
    ["status"],
    ({ status }) => status?.rig.upcoming_mm,
    (upcoming) => map.plot.mark({ upcoming }),
  );
  const mapCard = card("map", "Map", tools, map.plot.element, map.legend);
  return h("div.view.run", {}, progressCard(outcome), mapCard, trace.element, queueCard());
}

async function force(scan, [x_mm, y_mm]) {
  const node = await ask("force", { scan, x_mm, y_mm });
  toast(`${place([node.x_mm, node.y_mm])} mm will be measured next.`);
}

function progressCard(outcome) {
  const title = h("h2", { id: "run-title" });
  const tag = h("span", { id: "run-state" });
  const done = h("div.done");
  const bar = h("div.progress", { id: "progress-bar", role: "progressbar" }, done);
  const text = h("p", { id: "progress" });
  const reason = h("p.hint", { id: "run-reason" });
  watchValue(
    ["status"],
    () => present() && stateTag(present()).textContent,
    () => fill(tag, present() && stateTag(present())),
  );
  watch(["status"], ({ status }) => {
    const scan = present();
    if (!status) return setText(reason, "This is the last that is known.");
    setText(title, scan ? [scan.name, scan.part].filter(Boolean).join(": ") : "No scan yet");
    const share = scan?.state === "completed" ? 1 : (scan?.share_done ?? null);
    bar.hidden = share === null;
    bar.ariaValueNow = Math.floor(100 * share);
    done.style.width = `${100 * share}%`;
    setText(text, scan ? progressText(scan) : "");
    return setText(reason, scan ? reasonText(scan, status.held) : "");
  });
  return card("scan", title, tag, bar, text, reason, controls(), outcome);
}

function progressText({
  points,
  planned_points,
  rig_seconds,
  seconds_left,
  at_least,
  state: phase,
  final,
}) {
  const ofPlanned = planned_points && !final ? ` of ${count(planned_points)}` : "";
  const left = phase === "running" && seconds_left !== null;
  return [
    `${count(points)}${ofPlanned} points`,
    points && `${duration(rig_seconds)} on the rig`,
    left && `${at_least ? "at least" : "about"} ${duration(seconds_left)} left`,
  ]
    .filter(Boolean)
    .join(" · ");
}

function reasonText(scan, held) {
  const byFault = scan.state !== "completed" && scan.reason && scan.reason !== "request";
  const waits = held && !scan.final && "Nothing moves until you continue.";
  return [byFault && `Stopped: ${scan.reason}.`, waits, resultsText(scan)]
    .filter(Boolean)
    .join(" ");
}

function controls() {
  const isOpen = () => inControl() && present() && !present().final;
  const ending = (op, title, text, label) => async () => {
    const scan = present().name; // The next scan may have begun by the time of the answer.
    if (await confirmed(`${title} ${scan}?`, text, label)) await ask(op, { scan });
  };
  const finish = ending(
    "finish",
    "Finish",
    "It is judged on the points that it has, and cannot be continued.",
    "Finish",
  );
  const abort = ending(
    "abort",
    "Abort",
    "Its points are kept, but it cannot be continued.",
    "Abort",
  );
  const working = [
    button("Pause", () => ask("pause"), {
      id: "pause",
      when: ({ status, right }) => right !== "read" && status?.activity === "scanning",
    }),
    button("Continue", () => ask("continue"), {
      id: "continue",
      kind: "go",
      when: ({ status }) => isOpen() && status.held,
    }),
    button("Finish", finish, {
      id: "finish",
      when: () => isOpen() && present().state === "running",
    }),
    button("Abort", abort, { id: "abort", when: isOpen }),
  ];
  const review = button(
    "Review this scan",
    () => update({ reviewed: present().name, view: "review" }),
    {
      id: "to-review",
      kind: "primary",
      when: present,
    },
  );
  watch(["status"], ({ status }) => {
    if (!status) return;
    review.hidden = !present()?.final;
    for (const each of working) each.hidden = !present() || present().final;
  });
  return h("div.row.even", {}, working, review);
}

function traceCard(map) {
  const plot = new AScanPlot("run-ascan", "No point yet");
  const title = h("h2", { id: "run-trace-title" });
  let isPinned = false;
  let isAsking = false;
  const show = (ascan) => {
    plot.show(ascan, map.job ?? {});
    const clipped = ascan?.clipped ? ", clipped" : "";
    setText(
      title,
      ascan
        ? `Point ${count(ascan.seq)} at ${place([ascan.x_mm, ascan.y_mm])} mm${clipped}`
        : "A-scan",
    );
    map.plot.mark({ selected: isPinned ? [ascan.x_mm, ascan.y_mm] : null });
    latest.hidden = !isPinned;
  };
  const follow = async () => {
    if (isPinned || isAsking || !map.drawing?.points) return;
    const { scan } = map;
    isAsking = true;
    const ascan = await tell("page.ascan", { scan });
    isAsking = false;
    if (ascan && !isPinned && scan === map.scan) show(ascan);
  };
  const pin = async (near_mm) => {
    const ascan = await ask("page.ascan", { scan: map.scan, near_mm });
    isPinned = true;
    show(ascan);
  };
  const clear = () => {
    isPinned = false;
    show(null);
  };
  const latest = button("Follow the latest", () => (clear(), follow()), {
    id: "latest",
    kind: "quiet",
  });
  return { element: card("trace", title, latest, plot.element), follow, pin, clear };
}

function queueCard() {
  const list = h("ul.items.scrolls", { id: "queue" });
  const queued = ({ status }) =>
    (status?.queue ?? []).map((name) => [name, statusOf(name)?.part ?? ""]);
  watchValue(["status", "scans"], queued, (jobs) => {
    const move = (scan, position, label, ariaLabel) =>
      button(label, () => ask("reorder", { scan, position }), {
        ariaLabel,
        kind: "quiet",
        when: () => inControl() && position >= 0 && position < jobs.length,
      });
    const remove = (scan) => async () => {
      if (await confirmed(`Remove ${scan}?`, "It has not begun, so no data is lost.", "Remove"))
        await ask("remove", { scan });
    };
    const items = jobs.map(([name, part], index) =>
      h(
        "li",
        {},
        h("span.grows", {}, h("strong", {}, name), ` ${part}`),
        row(
          move(name, index - 1, "↑", `Earlier: ${name}`),
          move(name, index + 1, "↓", `Later: ${name}`),
          button("Remove", remove(name), {
            kind: "quiet",
            ariaLabel: `Remove: ${name}`,
            when: inControl,
          }),
        ),
      ),
    );
    fill(list, items.length ? items : h("li.hint", {}, "No job is waiting."));
  });
  const held = h("span.tag.paused", { id: "held" }, "held");
  watch(["status"], ({ status }) => (held.hidden = !status?.held || !status.queue.length));
  return card("queue", "Queue", held, list);
}
