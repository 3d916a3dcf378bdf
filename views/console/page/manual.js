// Working the rig by hand. The daemon ends such work unless this page keeps renewing it.

import { draft } from "./draft.js";
import { ask, on, tell } from "./link.js";
import { inControl, state, update, watch } from "./store.js";

const RENEW_MS = 250;
// A status this much later than the live A-scan's start must show it.
const LIVE_SHOWS_MS = 1500;

// A stop empties it, so that a request which the stop overtook is not renewed.
const underWay = new Set();
let liveBeganAt = 0;
let stops = 0;
let isRenewing = false;

const isWorking = () => underWay.size > 0 || state.live;

/** Home, jog or calibrate. Resolves when it is done. */
export function byHand(op, args) {
  const request = ask(op, args);
  underWay.add(request);
  if (op !== "live") update({ moving: true });
  return request.finally(() => {
    underWay.delete(request);
    if (op !== "live") update({ moving: false });
  });
}

/** It avoids the keep-out zones of the job that is being set up, and those of `otherRegion`. */
export function jog(target, otherRegion = {}) {
  const regions = [draft.job.region ?? {}, otherRegion];
  const keep_out = regions.flatMap((region) => region.keep_out ?? []);
  const clearance_mm = Math.max(...regions.map((region) => region.clearance_mm ?? 0));
  return byHand("jog", { ...target, keep_out, clearance_mm });
}

export async function startLive() {
  const stopsBefore = stops;
  await byHand("live", { acquisition: draft.job.acquisition ?? {} });
  liveBeganAt = performance.now();
  if (stops === stopsBefore) update({ live: true });
  else await ask("stop");
}

/** How often this page has stopped the rig. Work of several steps checks it between them. */
export const stopCount = () => stops;

function noteStop() {
  stops += 1;
  underWay.clear();
  update({ live: false });
}

export function stopManualWork() {
  noteStop();
  return ask("stop");
}

/** A pause stops any work, and holds the queue. */
export function stopEverything() {
  noteStop();
  dispatchEvent(new Event("stopped"));
  return ask("pause");
}

setInterval(async () => {
  if (!isWorking() || isRenewing || document.hidden || !inControl()) return;
  isRenewing = true;
  await tell("renew");
  isRenewing = false;
}, RENEW_MS);

document.addEventListener("visibilitychange", () => {
  if (document.hidden && isWorking()) stopManualWork().catch(() => {});
});

// Nothing fires unseen, and a live A-scan that has ended never starts again by itself.
watch(["view"], ({ view, live }) => live && view !== "setup" && stopManualWork().catch(() => {}));
watch(["status", "right"], ({ status, live }) => {
  const hasEnded = status && !status.live && performance.now() - liveBeganAt > LIVE_SHOWS_MS;
  if (live && (hasEnded || !inControl())) update({ live: false });
});
on("open", () => update({ live: false }));
