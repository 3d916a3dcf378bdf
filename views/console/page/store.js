// What the page knows. `status` is null whenever the state of the rig is not known.

export const state = {
  view: null,
  connected: false,
  problem: "",
  status: null,
  rig: null,
  scans: [],
  right: "read",
  controlled: false,
  live: false,
  /** Whether this page waits for a move of its own. */
  moving: false,
  reviewed: null,
};

const watchers = [];

export function update(changes) {
  const changed = Object.keys(changes).filter((key) => state[key] !== changes[key]);
  Object.assign(state, changes);
  for (const { keys, react } of watchers) {
    if (keys.some((key) => changed.includes(key))) react(state);
  }
}

/** Call `react` now, and whenever one of these keys changes. */
export function watch(keys, react) {
  watchers.push({ keys, react });
  react(state);
}

/** Call `react` whenever `pick` gives something else. Lists are not rebuilt under a finger. */
export function watchValue(keys, pick, react) {
  let before;
  watch(keys, () => {
    const value = pick(state);
    const text = JSON.stringify([value]);
    if (text === before) return;
    before = text;
    react(value);
  });
}

export const inControl = () => state.right === "control" && state.status !== null;
export const isAtRest = () =>
  inControl() && !state.moving && ["idle", "live"].includes(state.status.activity);
export const mayMove = () => isAtRest() && state.status.rig.homed;
export const position = () => state.status?.rig.position_mm ?? null;
export const statusOf = (name) =>
  state.status?.scan?.name === name ? state.status.scan : state.scans.find((s) => s.name === name);
