// Building elements. Text only ever becomes a text node, so no user's text is read as HTML.

import { state, watch } from "./store.js";

/** `tag` may carry classes, as in "div.row.wide". Children may be nested lists, or false. */
export function h(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(properties)) {
    if (value !== undefined) element[key] = value;
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Leaves the element alone if it says that already. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const row = (...children) => h("div.row", {}, children);
export const hint = (text) => h("p.hint", {}, text);

export function card(name, title, tools, ...body) {
  const heading = title instanceof Node ? title : h("h2", {}, title);
  return h(`section.card.${name}`, {}, h("div.card-head", {}, heading, tools), body);
}

export const toasts = h("div.toasts", { ariaLive: "polite" });
const TOAST_MS = { error: 15000, info: 6000 };
const MOST_TOASTS = 3;

export function toast(text, kind = "info") {
  const note = h(`div.toast.${kind}`, { onclick: () => note.remove() }, sentence(text));
  toasts.append(note);
  if (toasts.children.length > MOST_TOASTS) toasts.firstChild.remove();
  setTimeout(() => note.remove(), TOAST_MS[kind]);
}

/** Errors that begin with a key or a name keep its case. */
export const sentence = (text) => text.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase());

/** Run `action`, and show why if it fails. */
export async function attempt(action) {
  try {
    return await action();
  } catch (error) {
    toast(error.message, error.code === "interrupted" ? "info" : "error");
  }
}

/** It is enabled while `when` holds and, unless it `repeats`, while its action is not under way. */
export function button(label, action, { when, kind, repeats, ...properties } = {}) {
  let isBusy = false;
  const element = h(kind ? `button.${kind}` : "button", { type: "button", ...properties }, label);
  element.onclick = async () => {
    isBusy = !repeats;
    applyRule(element);
    await attempt(action);
    isBusy = false;
    applyRules();
  };
  element.rule = () => !isBusy && (!when || when(state));
  applyRule(element);
  return element;
}

function applyRule(element) {
  const disabled = !element.rule();
  if (element.disabled !== disabled) element.disabled = disabled;
}

export function applyRules() {
  for (const element of document.querySelectorAll("button")) if (element.rule) applyRule(element);
}
watch(["status", "right", "live", "moving", "scans", "connected"], applyRules);

/** Buttons of which one is chosen. `choices` maps each value to its label. */
export function segmented(name, choices, choose) {
  const buttons = Object.entries(choices).map(([value, label]) =>
    h(
      "button",
      { type: "button", id: `${name}-${value}`, value, onclick: () => choose(value) },
      label,
    ),
  );
  const element = h("div.segmented", { role: "group" }, buttons);
  element.mark = (value) => {
    for (const each of buttons) each.ariaPressed = String(each.value === String(value));
  };
  return element;
}

export function checkbox(label, checked, change, id) {
  const input = h("input", {
    type: "checkbox",
    id,
    checked,
    onchange: () => change(input.checked),
  });
  return h("label.check", {}, input, label);
}

/** Have the browser save what is at `url`. */
export function download(url, name = "") {
  h("a", { href: url, download: name }).click();
}
