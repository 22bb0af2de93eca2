// The console's entry point. It polls the status, and builds the page that the address's fragment names:
//
//   #/              overview.js
//   #/sessions?q=   lists.js
//   #/bindings?q=   lists.js
//   #/sessions/ID   session.js

import { APIError, call, setToken } from "./api.js";
import { bindingsPage, sessionsPage } from "./lists.js";
import { addSample, overviewPage } from "./overview.js";
import { sessionPage } from "./session.js";

const refreshMilliseconds = 1000;

const find = (selector) => document.querySelector(selector);
let shownAddress; // of the page that is in the document
let pointerIsDown = false;

function showError(error) {
  const answered = error instanceof APIError;
  const needsToken = answered && error.status === 401;

  find("#login").hidden = !needsToken;
  find("#trouble").hidden = needsToken;
  find("#trouble").textContent = answered
    ? error.message
    : "The process does not answer. What is shown may be out of date.";
  if (needsToken || shownAddress !== location.hash) find("main").replaceChildren();
}

function showHeader(status) {
  const good = status.ready || status.state === "standby";
  const notReady = status.state === "active" && !status.ready;
  find("#host").textContent = status.host;
  find("#state").textContent = notReady ? "not ready" : status.state;
  find("#state").className = `badge ${good ? "good" : "bad"}`;

  const hasGateway = "gateway" in status.sessions;
  const hasAgent = "dra" in status.sessions;
  find("#to-sessions").hidden = !hasGateway;
  find("#to-bindings").hidden = !hasAgent;
  find("#search").hidden = !hasGateway && !hasAgent;
}

// buildPage returns the parts of the page at an address. For a list that is shown already it returns nothing: lists
// do not move under the reader.
function buildPage(address, status) {
  const [path, parameters] = address.slice("#/".length).split("?");
  const [name, id] = path.split("/");
  if (name === "sessions" && id) return sessionPage(id, showError);
  if (name !== "sessions" && name !== "bindings") return overviewPage(status);
  if (address === shownAddress) return undefined;

  const query = Object.fromEntries(new URLSearchParams(parameters));
  return name === "sessions" ? sessionsPage(query) : bindingsPage(query);
}

// mayShow keeps a page from being replaced under a click or a selection, or by one that the reader has left.
function mayShow(address) {
  if (address !== location.hash) return false;
  const inUse = pointerIsDown || !getSelection().isCollapsed;
  return address !== shownAddress || !inUse;
}

// show replaces the page, and gives the keyboard's focus back to the element with the same id.
function show(address, parts) {
  const focusedID = document.activeElement?.id;
  find("main").replaceChildren(...parts.filter(Boolean));
  shownAddress = address;
  if (focusedID) document.getElementById(focusedID)?.focus({ preventScroll: true });
}

async function refresh() {
  const address = location.hash;
  try {
    const status = await call("status");
    showHeader(status);
    addSample(status);

    const parts = await buildPage(address, status);
    find("#login").hidden = true;
    find("#trouble").hidden = true;
    if (parts && mayShow(address)) show(address, parts);
  } catch (error) {
    showError(error);
  }
}

async function poll() {
  await refresh();
  setTimeout(poll, refreshMilliseconds);
}

// onSubmit hands over what was entered in a form of one field, and then builds the page anew.
function onSubmit(selector, use) {
  find(selector).addEventListener("submit", (event) => {
    event.preventDefault();
    use(event.target.elements[0].value.trim());
    shownAddress = undefined;
    refresh();
  });
}

function search(q) {
  const list = find("#to-sessions").hidden ? "bindings" : "sessions";
  location.hash = `#/${list}?${new URLSearchParams({ q })}`;
}

function trackPointer(event) {
  pointerIsDown = event.type === "pointerdown";
}

onSubmit("#search", search);
onSubmit("#login", setToken);
addEventListener("hashchange", refresh);
for (const type of ["pointerdown", "pointerup", "pointercancel"]) addEventListener(type, trackPointer);
poll();
