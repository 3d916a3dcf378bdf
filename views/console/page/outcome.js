// A scan's state and outcome in words.

import { fill, h, hint } from "./dom.js";
import { count } from "./format.js";

const PROPOSALS = { accept: "Accept", reject: "Reject", undecided: "Undecided" };

/** An outcome stands for a scan only if that ran to its end. */
export function stateTag({ state, outcome, results }) {
  const isJudged = state === "completed" && outcome;
  const text = isJudged
    ? outcome
    : state === "completed" && results === "pending"
      ? "judging"
      : state;
  return h(`span.tag.${text}`, {}, text);
}

/** Its notes go into `notesElement` if there is one. */
export function showOutcome(element, findings, status, notesElement = null) {
  if (notesElement) fill(notesElement);
  element.dataset.outcome = findings?.outcome ?? "open";
  if (!findings)
    return fill(element, h("strong", {}, status?.points ? "Judging…" : "No readings yet"));
  const { headline, acceptance, notes, final, points } = findings;
  const proposal = acceptance && `Proposal: ${PROPOSALS[acceptance.proposal]}`;
  const basis = `From the first ${count(points)} points. This is not a verdict.`;
  const lines = [...(acceptance?.reasons ?? []), ...notes];
  const list = h(
    "ul.notes",
    {},
    lines.map((line) => h("li", {}, line)),
  );
  if (notesElement) fill(notesElement, list);
  const title = h("strong", {}, [headline, proposal].filter(Boolean).join(". "));
  return fill(element, title, !final && hint(basis), !notesElement && list);
}

/** What the daemon is doing about a scan's results, or why it has none. */
export function resultsText({ results, progress }) {
  if (results === "pending") return `Working out the results${progress ? `: ${progress}` : "…"}`;
  return ["none", "written"].includes(results) ? "" : `Results: ${results}`;
}
