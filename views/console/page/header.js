// What is always in view: the state of bridge and pulser, Stop, and who has control.

import { askForText, confirmed } from "./dialog.js";
import { attempt, button, fill, h, segmented, sentence, setText, toast } from "./dom.js";
import { place } from "./format.js";
import { ask, on, unlock } from "./link.js";
import { stopEverything } from "./manual.js";
import { state, update, watch, watchValue } from "./store.js";

const MOVING = ["homing", "scanning", "calibrating", "stopping"];
const UNKNOWN = { text: "Unknown", level: "unknown" };

export function header() {
  const names = { setup: "Set up", run: "Run", review: "Review" };
  const tabs = segmented("view", names, (view) => update({ view }));
  watch(["view"], () => tabs.mark(state.view));
  const element = h(
    "header",
    {},
    h(
      "div.bar",
      {},
      h("h1", {}, "flawscout"),
      h("nav", {}, tabs),
      access(),
      lamp("bridge", "Bridge", bridgeState),
      lamp("pulser", "Pulser", pulserState),
      stopButton(),
    ),
    banners(),
  );
  new ResizeObserver(() => {
    document.documentElement.style.setProperty("--header", `${element.offsetHeight}px`);
  }).observe(element);
  return element;
}

function bridgeState({ activity, rig }) {
  if (/\bbridge\b/.test(rig.unconfirmed))
    return { ...UNKNOWN, detail: "its stop is not confirmed" };
  const height = rig.z_mm === null ? "" : `, z ${rig.z_mm.toFixed(2)}`;
  const detail = rig.homed && rig.position_mm ? `${place(rig.position_mm, 2)}${height} mm` : "";
  // The bridge tells its position only at the end of a move.
  if (activity === "jogging") return { text: "Jogging", level: "active", detail: `from ${detail}` };
  if (MOVING.includes(activity)) return { text: sentenceCase(activity), level: "active", detail };
  return rig.homed
    ? { text: "At rest", level: "safe", detail }
    : { text: "Not homed", level: "none" };
}

function pulserState({ rig }) {
  if (!("pulser" in rig.instruments)) return { text: "Not controlled", level: "none" };
  if (rig.firing === "unknown") return { ...UNKNOWN, detail: "it may be firing" };
  return rig.firing ? { text: "Firing", level: "active" } : { text: "Off", level: "safe" };
}

const sentenceCase = (word) => word[0].toUpperCase() + word.slice(1);

function lamp(id, label, describe) {
  const text = h("strong", { id: `${id}-state` });
  const detail = h("span.detail", { id: `${id}-detail` });
  const element = h(`div.lamp.${id}`, {}, h("span.label", {}, label), text, detail);
  watch(["status"], ({ status }) => {
    const now = status ? describe(status) : UNKNOWN;
    element.dataset.level = now.level;
    element.title = status?.rig.instruments[id] ?? "";
    setText(text, now.text);
    setText(detail, now.detail ?? "");
  });
  return element;
}

function stopButton() {
  const mayStop = () => state.right !== "read";
  const stop = async () => {
    try {
      await stopEverything();
    } catch (error) {
      throw new Error(`NOT STOPPED: ${error.message}. Use the machine's own stop.`);
    }
  };
  addEventListener("keydown", (event) => event.key === "Escape" && mayStop() && attempt(stop));
  const title = "Stop the bridge and the pulser (Esc). A scan can be continued.";
  return button("STOP", stop, { id: "stop", kind: "stop", title, when: mayStop, repeats: true });
}

function access() {
  const element = h("div.access");
  const pick = ({ right, controlled }) => [right, controlled && right === "stop"];
  watchValue(["right", "controlled"], pick, ([right, isAnothers]) => {
    const [text, label, action] = {
      read: ["View only", "Unlock", askForSecret],
      stop: isAnothers
        ? ["Another has control", "Take over", takeOver]
        : ["Nobody has control", "Take control", () => ask("page.take")],
      control: ["You have control", "Release", () => ask("page.release")],
    }[right];
    fill(element, h("span", { id: "right" }, text), button(label, action, { id: "access" }));
  });
  on("refused", (error) => toast(error.message, "error"));
  return element;
}

function askForSecret() {
  const text = "Enter the secret that flawscout monitor printed, or the address that holds it.";
  return askForText({ title: "Unlock", text, type: "password", confirm: "Unlock", action: unlock });
}

async function takeOver() {
  const text = "The other operator's jog or live A-scan will stop. A running scan goes on.";
  if (await confirmed("Take over control?", text, "Take over")) {
    await ask("page.take", { from_another: true });
  }
}

function banners() {
  const element = h("div", { id: "banners", role: "alert" });
  watchValue(["status", "problem"], warnings, (list) => {
    fill(
      element,
      list.map(([level, text]) => h(`p.banner.${level}`, {}, sentence(text))),
    );
  });
  return element;
}

function warnings({ status, problem }) {
  if (!status) {
    return problem
      ? [["error", `The rig's state is unknown, and it may be moving: ${problem}`]]
      : [];
  }
  const edited = "The rig file has been edited. Restart the daemon for that to take effect.";
  return [
    status.rig.problem && ["error", status.rig.problem],
    status.rig.cannot_stop && ["warning", status.rig.cannot_stop],
    status.rig_file_changed && ["warning", edited],
  ].filter(Boolean);
}
