// The page's one connection. The server sends each part of its state when that part changes.

import { notify } from "./dom.js";

const token = new URLSearchParams(location.search).get("token") ?? "";
const RETRY_MS = 1000;

export const state = {};
export const withToken = (path) => `${path}?token=${encodeURIComponent(token)}`;

const watchers = [];
const replies = new Map();
let socket = null;
let nextId = 0;

/** Call `draw` whenever one of `parts` changes. The first message holds every part. */
export function watch(parts, draw) {
  watchers.push({ parts, draw });
}

function announce(changes) {
  Object.assign(state, changes);
  for (const { parts, draw } of watchers) if (parts.some((part) => part in changes)) draw(state);
}

/** Resolves to why the action failed, or to null. */
export function send(action) {
  if (socket?.readyState !== WebSocket.OPEN) return Promise.resolve("The console is not connected.");
  const id = nextId++;
  socket.send(JSON.stringify({ id, action }));
  return new Promise((resolve) => replies.set(id, resolve));
}

/** Send an action, and show its failure in `notice`. */
export async function act(action, notice) {
  notify(notice, null);
  const error = await send(action);
  notify(notice, error);
  return !error;
}

async function whyOffline() {
  const status = await fetch(withToken("/alive")).then((response) => response.status, () => 0);
  return status === 401
    ? "This page's token is missing or out of date. Open the address that online-bci console printed."
    : "The console does not answer. This page reconnects by itself; if the console has ended, start it again.";
}

export function connect() {
  socket = new WebSocket(`ws://${location.host}${withToken("/socket")}`);
  socket.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.state) {
      announce(state.offline === null ? message.state : { ...message.state, offline: null });
    } else {
      replies.get(message.id)?.(message.error);
      replies.delete(message.id);
    }
  };
  socket.onclose = async () => {
    for (const resolve of replies.values()) resolve("The connection to the console broke.");
    replies.clear();
    announce({ offline: await whyOffline() });
    setTimeout(connect, RETRY_MS);
  };
}
