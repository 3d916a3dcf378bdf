// The WebSocket to the console's server: requests, pushed news, and the secret.

import { update } from "./store.js";

// The server sends a status several times a second. After this long without one, nothing is known.
const SILENCE_MS = 2500;
// After this long the connection is given up, and another is made.
const DEAD_MS = 10000;
const RECONNECT_MS = 500;

const listeners = {};
const waiting = new Map();
let socket = null;
let lastId = 0;
let tick = null;
let heardAt = 0;
let isGreeted = false;

/** Call `listener` with every pushed message of this type. "open" comes with each connection. */
export function on(type, listener) {
  (listeners[type] ??= []).push(listener);
}

function emit(type, message) {
  for (const listener of listeners[type] ?? []) listener(message);
}

/** Nothing is kept to be sent later, when it may no longer be wanted. */
export function ask(op, args = {}) {
  return new Promise((resolve, reject) => {
    if (socket?.readyState !== WebSocket.OPEN) {
      reject(new Error("there is no connection to the monitor, so nothing was sent"));
      return;
    }
    waiting.set(++lastId, { resolve, reject });
    socket.send(JSON.stringify({ id: lastId, op, args, tick }));
  });
}

/** For requests that are made again after a new connection anyway. */
export const tell = (op, args) => ask(op, args).catch(() => {});

/** Takes the secret, or the whole address that holds it. */
export async function unlock(text) {
  const secret = text.trim().split("#secret=").at(-1);
  await ask("page.unlock", { secret });
  sessionStorage.setItem("secret", secret);
  await tell("page.take");
}

export function connect() {
  takeSecretFromAddress();
  addEventListener("hashchange", () => takeSecretFromAddress() && greet());
  open();
  setInterval(() => {
    const silentMs = performance.now() - heardAt;
    if (silentMs > SILENCE_MS) update({ status: null, problem: "the monitor does not answer" });
    if (silentMs > DEAD_MS && socket) drop();
  }, RECONNECT_MS);
}

/** It must not stay in view, nor in the browser's history. */
function takeSecretFromAddress() {
  const secret = new URLSearchParams(location.hash.slice(1)).get("secret");
  if (!secret) return false;
  sessionStorage.setItem("secret", secret);
  history.replaceState(null, "", location.pathname);
  return true;
}

function open() {
  const address = new URL("socket", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  heardAt = performance.now();
  socket = new WebSocket(address);
  socket.onopen = greet;
  socket.onmessage = (event) => {
    const message = JSON.parse(event.data);
    emit(message.type, message);
  };
  socket.onclose = drop;
}

async function greet() {
  const secret = sessionStorage.getItem("secret");
  if (secret) {
    await unlock(secret).catch((error) => {
      if (error.code !== "forbidden") return;
      sessionStorage.removeItem("secret");
      emit("refused", error);
    });
  }
  isGreeted = true;
  emit("open");
}

function drop() {
  socket.onclose = socket.onmessage = socket.onopen = null;
  socket.close();
  socket = null;
  isGreeted = false;
  for (const { reject } of waiting.values()) {
    reject(new Error("the connection to the monitor was lost before it answered"));
  }
  waiting.clear();
  update({ connected: false, status: null, problem: "the monitor does not answer" });
  setTimeout(open, RECONNECT_MS);
}

on("reply", ({ id, result, error }) => {
  const { resolve, reject } = waiting.get(id);
  waiting.delete(id);
  if (error) reject(Object.assign(new Error(error.message), { code: error.code }));
  else resolve(result);
});

on("status", (message) => {
  const { status, problem, right, controlled } = message;
  tick = message.tick;
  heardAt = performance.now();
  if (isGreeted) update({ connected: true, status, problem, right, controlled });
});
on("rig", ({ rig }) => update({ rig }));
on("scans", ({ scans }) => update({ scans }));
