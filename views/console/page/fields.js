// Inputs that are bound to the keys of a draft.

import { h } from "./dom.js";

const idOf = (path) => (Array.isArray(path) ? path.join(".") : path).replaceAll(".", "-");

/** Each kind turns text into a value. Empty text removes the key, and NaN is refused. */
const PARSERS = {
  text: (text) => text,
  number: parseNumber,
  numbers: (text) =>
    text
      .split(/[\s,;]+/)
      .filter(Boolean)
      .map(parseNumber),
  // One number, or one for each axis.
  pair: (text) => {
    const numbers = PARSERS.numbers(text);
    return numbers.length === 1 ? numbers[0] : numbers;
  },
};

export function parseNumber(text) {
  const value = text.trim() === "" ? NaN : Number(text.replace(",", ".").replace("−", "-"));
  return Number.isFinite(value) ? value : NaN;
}

export function labelled(label, input, unit) {
  return h("label.field", {}, h("span", {}, label, unit && h("span.unit", {}, ` ${unit}`)), input);
}

export function input(draft, path, { kind = "number", ...properties } = {}) {
  const inputMode = kind === "number" ? "decimal" : "text";
  const element = h("input", { id: draft.idPrefix + idOf(path), inputMode, ...properties });
  const show = () => {
    element.value = [draft.get(path) ?? ""].flat().join(", ");
    element.ariaInvalid = "false";
  };
  element.onchange = () => {
    const text = element.value.trim();
    const value = text === "" ? undefined : PARSERS[kind](text);
    if ([value].flat().some(Number.isNaN)) element.ariaInvalid = "true";
    else {
      draft.set(path, value);
      show();
    }
  };
  // What is shown is always what the job holds.
  element.onblur = show;
  draft.watch(() => draft.get(path), show, element);
  return element;
}

export function field(draft, path, label, { unit, ...options } = {}) {
  return labelled(label, input(draft, path, options), unit);
}

/** `choices` maps values to labels. The first is the default; a value that is missing is added. */
export function select(draft, path, choices, properties = {}) {
  const options = Object.entries(choices).map(([value, label]) => h("option", { value }, label));
  const element = h("select", { id: draft.idPrefix + idOf(path), ...properties }, options);
  element.onchange = () => draft.set(path, element.value);
  draft.watch(
    () => draft.get(path),
    (value = options[0].value) => {
      if (![...element.options].some((option) => option.value === value)) {
        element.append(h("option", { value }, value));
      }
      element.value = value;
    },
    element,
  );
  return element;
}

export function flag(draft, path, label) {
  const element = h("input", { type: "checkbox", id: draft.idPrefix + idOf(path) });
  element.onchange = () => draft.set(path, element.checked || undefined);
  draft.watch(
    () => draft.get(path),
    (value) => (element.checked = Boolean(value)),
    element,
  );
  return h("label.check", {}, element, label);
}

export const fields = (...children) => h("div.fields", {}, children);
