// The AVPs of a Diameter message, as nested lists.

import { faint, html } from "./dom.js";

function avpItem(avp) {
  // An AVP that no dictionary has is known only by its numbers. A remark on a malformed message has none.
  const numbers = `code ${avp.code}, vendor ${avp.vendor ?? 0}`;
  const note = avp.name === "Unknown" ? numbers : avp.type;

  return html("li", {},
    html("span", avp.code ? { class: "name", title: numbers } : { class: "name" }, avp.name),
    avp.value && [": ", html("span", { class: "value" }, avp.value)],
    note && [" ", faint(note)],
    avp.avps && avpList(avp.avps),
  );
}

export function avpList(avps) {
  return html("ul", { class: "avps" }, avps.map(avpItem));
}
