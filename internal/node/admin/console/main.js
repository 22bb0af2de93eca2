import { call, Refusal, setToken } from "./api.js";
import { bindings, sessions } from "./lists.js";
import { overview, sample } from "./overview.js";
import { session } from "./session.js";

const part = (selector) => document.querySelector(selector);
let drawn; // the address of the page that is shown
let pressed = false; // a page is not replaced under a click, or under a selection

function fail(error) {
  const locked = error instanceof Refusal && error.status === 401;
  part("#login").hidden = !locked;
  part("#trouble").hidden = locked;
  part("#trouble").textContent = error instanceof Refusal ? error.message : "The process does not answer. What is shown may be out of date.";
  if (locked || drawn !== location.hash) part("main").replaceChildren();
}

function showStatus(status) {
  const good = status.ready || status.state === "standby";
  part("#host").textContent = status.host;
  Object.assign(part("#state"), { textContent: good || status.state !== "active" ? status.state : "not ready", className: `badge ${good ? "good" : "bad"}` });
  part("#to-sessions").hidden = !("gateway" in status.sessions);
  part("#to-bindings").hidden = !("dra" in status.sessions);
  part("#search").hidden = part("#to-sessions").hidden && part("#to-bindings").hidden;
}

// page returns what the address shows, or nothing for a list that is shown already: lists do not move under the reader.
function page(address, status) {
  const [path, parameters] = address.slice(2).split("?");
  const [name, id] = path.split("/");
  const list = { sessions, bindings }[name];
  if (name === "sessions" && id) return session(id, fail);
  if (!list) return overview(status);
  return drawn === address ? undefined : list(Object.fromEntries(new URLSearchParams(parameters)));
}

async function refresh() {
  const address = location.hash;
  try {
    const status = await call("status");
    showStatus(status);
    sample(status);
    const parts = await page(address, status);
    part("#login").hidden = part("#trouble").hidden = true;
    if (parts && address === location.hash && (drawn !== address || (!pressed && getSelection().isCollapsed))) {
      part("main").replaceChildren(...parts.filter(Boolean));
      drawn = address;
    }
  } catch (error) {
    fail(error);
  }
}

function onSubmit(selector, take) {
  part(selector).addEventListener("submit", (event) => {
    event.preventDefault();
    take(event.target.elements[0].value.trim());
    drawn = undefined;
    refresh();
  });
}

onSubmit("#search", (q) => (location.hash = `#/${part("#to-sessions").hidden ? "bindings" : "sessions"}?${new URLSearchParams({ q })}`));
onSubmit("#login", setToken);
addEventListener("hashchange", refresh);
for (const name of ["pointerdown", "pointerup", "pointercancel"]) addEventListener(name, () => (pressed = name === "pointerdown"));

(async function poll() {
  await refresh();
  setTimeout(poll, 1000);
})();
