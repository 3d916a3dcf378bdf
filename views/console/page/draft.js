// A job that is being edited: the tables of a job.toml, without defaults.

import { applyRules } from "./dom.js";

export const NEW_JOB = { region: { pitch_mm: 0.5 }, flaws: { min_flaw_mm: 8 } };

export class Draft {
  #watchers = [];

  /** `idPrefix` keeps the ids of its inputs apart from another draft's. */
  constructor(job, idPrefix = "") {
    this.idPrefix = idPrefix;
    this.job = copyOf(job);
  }

  /** `path` is a list of keys, or those keys joined by dots. */
  get(path) {
    return keysOf(path).reduce((table, key) => table?.[key], this.job);
  }

  /** `undefined` removes the key, and any table that this leaves empty. */
  set(path, value) {
    this.edit((job) => put(job, keysOf(path), value));
  }

  edit(change) {
    const job = structuredClone(this.job);
    change(job);
    this.replace(job);
  }

  replace(job) {
    this.job = copyOf(job);
    this.#watchers = this.#watchers.filter(({ element }) => !element || element.isConnected);
    for (const { check } of [...this.#watchers]) check(this.job);
    applyRules();
  }

  /** Call `react` now, and whenever what `pick` takes from the job changes, for as long as
   * `element` is in the page. */
  watch(pick, react, element = null) {
    let before;
    const check = (job) => {
      const text = JSON.stringify([pick(job)]);
      if (text === before) return;
      before = text;
      react(pick(job));
    };
    this.#watchers.push({ check, element });
    check(this.job);
  }
}

// The daemon states a key that is left out as null, and TOML has no null.
const copyOf = (job) => JSON.parse(JSON.stringify(job, (_, value) => value ?? undefined));
const keysOf = (path) => (Array.isArray(path) ? path : path.split("."));

function put(table, [key, ...rest], value) {
  if (rest.length) put((table[key] ??= {}), rest, value);
  else table[key] = value;
  const isEmpty = rest.length ? Object.keys(table[key]).length === 0 : value === undefined;
  if (isEmpty) delete table[key];
}

/** A job's gates as [name, table, path], the main one first. */
export function gatesOf(job) {
  const named = Object.entries(job.gates ?? {}).map(([name, gate]) => [
    name,
    gate,
    ["gates", name],
  ]);
  return [["gate", job.gate ?? {}, ["gate"]], ...named];
}

/** The job of the Set up view. It outlasts a reload. */
export const draft = new Draft(JSON.parse(localStorage.getItem("job")) ?? NEW_JOB);
draft.watch(
  (job) => job,
  (job) => localStorage.setItem("job", JSON.stringify(job)),
);
