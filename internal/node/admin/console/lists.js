import { call } from "./api.js";
import { card, clock, findings, html, link, octets, table, wide } from "./dom.js";
import { ladder } from "./ladder.js";

const pageSize = 50;

function paged(path, query, page, title, headings, row) {
  const next = page.next && html("p", {}, link(`${path}?${new URLSearchParams({ ...query, after: page.next })}`, "Next page"));
  return wide(card(query.q ? `${title} of ${query.q}` : title, table(headings, page.items.map(row), "There are none."), next));
}

export async function sessions(query) {
  const page = await call("sessions", { ...query, limit: pageSize });
  const list = paged("sessions", query, page, "Sessions", ["IMSI", "MSISDN", "APN", "Address", "State", "Roaming", "Started", "Up", "Down"], (s) => [
    link(`sessions/${s.id}`, s.imsi ?? "no IMSI"), s.msisdn, s.apn, [s.address, s.prefix].filter(Boolean).join(", "), s.state, s.roaming,
    clock(s.started), octets(s.uplink_octets), octets(s.downlink_octets),
  ]);
  if (page.items.length > 0 || !/^\d{14,15}$/.test(query.q)) return [list];
  // An IMSI without a session is the one that is asked about most.
  const explanation = await call(`subscribers/${query.q}/explanation`);
  return [list, findings(explanation.findings), explanation.messages && ladder(explanation.messages)];
}

export async function bindings(query) {
  const page = await call("bindings", { ...query, limit: pageSize });
  return [paged("bindings", query, page, "Bindings", ["Subscriber", "PCRF", "Interface", "APN", "Addresses", "Client"], (b) => [
    b.subscriber, b.pcrf, b.application, b.apn, b.addresses?.join(", "), b.client,
  ])];
}
