// The Review view: past scans, their indications, and the traces behind them.

import { AScanPlot } from "./ascan-plot.js";
import { BScanPlot } from "./bscan-plot.js";
import { attempt, card, fill, h, row, segmented, setText } from "./dom.js";
import { count, date, gateLabel, number, place } from "./format.js";
import { ask } from "./link.js";
import { resultsText, showOutcome, stateTag } from "./outcome.js";
import { downloadButtons, indicationButtons, scanButtons } from "./review-actions.js";
import { ScanMap } from "./scan-map.js";
import { outlineOf, rectangleOf } from "./shapes.js";
import { state, statusOf, update, watch, watchValue } from "./store.js";

const MOST_LISTED = 200;

export function reviewView() {
  const map = new ScanMap("review", { Outlines: true, Zones: true, Points: false });
  const traces = traceCards(map);
  const table = indicationTable(map, traces.show);
  const outcome = h("div.outcome", { id: "review-outcome" });
  const notes = h("div", { id: "review-notes" });
  const title = h("h2", { id: "review-title" });
  const results = h("p.hint", { id: "review-results" });
  map.onNews = (news) => {
    if (news === "scan") traces.clear();
    if (news !== "map") {
      showOutcome(outcome, map.findings, statusOf(map.scan), notes);
      table.update();
    }
    table.chooseFirst();
  };
  map.plot.tool = { click: (at) => attempt(() => table.chooseAt(at)) };
  watch(["reviewed"], ({ reviewed }) => map.show(reviewed, "No scan has been made yet"));
  watch(["reviewed", "scans"], ({ reviewed }) => {
    const scan = statusOf(reviewed);
    setText(title, scan ? [scan.name, scan.part].filter(Boolean).join(": ") : "Map");
    outcome.hidden = !scan;
    setText(results, scan ? resultsText(scan) : "");
  });
  const findings = card(
    "findings",
    "Findings",
    downloadButtons(map),
    h("div.scrolls", {}, results, outcome, table.element, notes),
    indicationButtons(map, table.chosen),
  );
  const mapCard = card("map", title, scanButtons(map, traces.ascan), map.plot.element, map.legend);
  return h("div.view.review", {}, scanList(), mapCard, findings, traces.cards);
}

function scanList() {
  const list = h("div.scans.scrolls", { id: "scans" });
  const search = h("input", {
    type: "search",
    id: "scan-search",
    placeholder: "Search",
    ariaLabel: "Search scans",
  });
  const begun = () => state.scans.filter((scan) => scan.state !== "queued").reverse();
  const show = () => {
    const words = search.value.toLowerCase();
    const found = begun().filter((scan) =>
      `${scan.name} ${scan.part}`.toLowerCase().includes(words),
    );
    const more = found.length > MOST_LISTED && h("p.hint", {}, "Search to find older scans.");
    fill(list, found.slice(0, MOST_LISTED).map(scanItem), more);
  };
  const summary = () => [
    state.reviewed,
    begun().map((scan) => [scan.name, stateTag(scan).textContent]),
  ];
  search.oninput = show;
  watchValue(["scans", "reviewed"], summary, show);
  watch(["scans", "view", "reviewed"], ({ view, reviewed }) => {
    if (view === "review" && !reviewed && begun().length) update({ reviewed: begun()[0].name });
  });
  return card("list", "Scans", null, search, list);
}

function scanItem(scan) {
  const properties = {
    type: "button",
    value: scan.name,
    ariaPressed: String(scan.name === state.reviewed),
    onclick: () => update({ reviewed: scan.name }),
  };
  return h(
    "button.scan-item",
    properties,
    row(h("strong.grows", {}, scan.name), stateTag(scan)),
    scan.part && h("span", {}, scan.part),
    h("span.hint", {}, date(scan.started)),
  );
}

function indicationTable(map, showTraces) {
  const element = h("table", { id: "indications" });
  const indications = () => map.findings?.indications ?? [];
  const chosen = () => map.plot.marks.chosen ?? null;
  let wantsFirst = false;
  const mark = (index) => {
    wantsFirst = false;
    map.plot.mark({ chosen: index });
    [...(element.tBodies[0]?.rows ?? [])].forEach(
      (line, at) => (line.ariaSelected = String(at === index)),
    );
  };
  const choose = (index) => {
    const flaw = indications()[index];
    mark(index);
    map.plot.reveal([flaw.x_mm, flaw.y_mm]);
    return showTraces([flaw.x_mm, flaw.y_mm], flaw.peak_point);
  };
  const chooseAt = (at) => {
    const holds = (flaw) =>
      Math.abs(at[0] - flaw.x_mm) <= flaw.width_mm / 2 &&
      Math.abs(at[1] - flaw.y_mm) <= flaw.height_mm / 2;
    const [smallest] = indications()
      .filter(holds)
      .sort((a, b) => a.area_mm2 - b.area_mm2);
    mark(smallest ? indications().indexOf(smallest) : null);
    element
      .querySelector("[aria-selected=true]")
      ?.scrollIntoView({ block: "nearest", container: "nearest" });
    return showTraces(at);
  };
  const update = () => {
    const lines = indications().map((flaw, index) =>
      h(
        "tr",
        { tabIndex: 0, onclick: () => attempt(() => choose(index)), onkeydown: clickOnEnter },
        [index + 1, ...columnsOf(indications()).map(([, cell]) => cell(flaw, map))].map((text) =>
          h("td", {}, text),
        ),
      ),
    );
    const unlisted = (map.findings?.count ?? 0) - lines.length;
    fill(
      element,
      unlisted > 0 && h("caption", {}, `${count(unlisted)} more are in the summary.`),
      lines.length > 0 &&
        h(
          "thead",
          {},
          h(
            "tr",
            {},
            ["#", ...columnsOf(indications()).map(([name]) => name)].map((name) =>
              h("th", {}, name),
            ),
          ),
        ),
      h("tbody", {}, lines),
    );
    const before = chosen();
    mark(before !== null && before < lines.length ? before : null);
    wantsFirst = !map.plot.marks.selected && Boolean(map.findings?.final) && lines.length > 0;
  };
  const chooseFirst = () => wantsFirst && map.drawing && attempt(() => choose(0));
  return { element, update, chosen, chooseAt, chooseFirst };
}

const clickOnEnter = (event) => event.key === "Enter" && event.target.click();

/** Each as its heading and its cell. Those that no indication has are left out. */
function columnsOf(indications) {
  const any = (key) => indications.some((flaw) => flaw[key] !== undefined && flaw[key] !== null);
  const unit = (flaw, map) => map.findings.units[flaw.gate ?? "gate"];
  const gates = new Set(indications.map((flaw) => flaw.gate));
  return [
    ["x, y mm", (flaw) => place([flaw.x_mm, flaw.y_mm])],
    any("length_mm") && ["Length", (flaw) => number(flaw.length_mm, "mm")],
    ["Area", (flaw) => number(flaw.area_mm2, "mm²")],
    any("depth_mm") && ["Depth", (flaw) => number(flaw.depth_mm, "mm")],
    ["Peak", (flaw, map) => number(flaw.peak_value, unit(flaw, map))],
    gates.size > 1 && ["Gate", (flaw) => gateLabel(flaw.gate ?? "gate")],
    any("proposal") && [
      "Proposal",
      (flaw) => flaw.proposal && h(`span.tag.${flaw.proposal}`, {}, flaw.proposal),
    ],
  ].filter(Boolean);
}

function traceCards(map) {
  const message = "Click the map, or an indication";
  const ascan = new AScanPlot("review-ascan", message);
  const bscan = new BScanPlot("review-bscan", message);
  const titles = { a: h("h2", { id: "ascan-title" }), b: h("h2", { id: "bscan-title" }) };
  let axis = "x";
  let requests = 0;
  const showSection = async () => {
    const through = map.plot.marks.selected;
    if (!through) return;
    const request = ++requests;
    const along = "xy".indexOf(axis);
    const span = rectangleOf(outlineOf(map.job.region))[`${axis}_mm`];
    const section = await ask("page.bscan", { scan: map.scan, through_mm: through, axis });
    if (request !== requests) return;
    bscan.show(section, span, through[along]);
    map.plot.mark({ section: span.map((mm) => through.with(along, mm)) });
    setText(
      titles.b,
      `B-scan, ${"yx"[along]} = ${through[1 - along].toFixed(1)} ± ${number(section.band_mm, "mm")}`,
    );
  };
  const show = async (near_mm, seq) => {
    const request = ++requests;
    const point = await ask("page.ascan", { scan: map.scan, near_mm, seq });
    if (request !== requests) return;
    ascan.show(point, map.job);
    map.plot.mark({ selected: [point.x_mm, point.y_mm] });
    const remark = point.problem ?? (point.clipped && "clipped");
    setText(
      titles.a,
      `A-scan at ${place([point.x_mm, point.y_mm])} mm${remark ? `: ${remark}` : ""}`,
    );
    await showSection();
  };
  const clear = () => {
    requests += 1;
    ascan.show(null);
    bscan.show(null);
    setText(titles.a, "A-scan");
    setText(titles.b, "B-scan");
  };
  const axes = segmented("bscan", { x: "along x", y: "along y" }, (chosen) => {
    axis = chosen;
    axes.mark(axis);
    attempt(showSection);
  });
  axes.mark(axis);
  const cards = [
    card("ascan", titles.a, null, ascan.element),
    card("bscan", titles.b, axes, bscan.element),
  ];
  return { cards, show, clear, ascan };
}
