import { call } from "./api.js";
import { badge, bitrate, card, clock, faint, findings, html, link, octets, table } from "./dom.js";
import { ladder } from "./ladder.js";

const limit = (value) => (value ? bitrate(value) : "unlimited");
const rates = ({ up, down }) => (up || down ? `${limit(up)} up, ${limit(down)} down` : "");

function quota(q) {
  const name = `Rating group ${q.rating_group}${q.service === undefined ? "" : `, service ${q.service}`} `;
  const most = Math.max(1, q.granted_octets ?? q.left_octets ?? 0);
  const left = [q.left_octets !== undefined && `${octets(q.left_octets)} of ${octets(q.granted_octets ?? q.left_octets)} left`, q.left_seconds !== undefined && `${q.left_seconds} s left`];
  return html("div", { class: "quota" },
    html("div", {}, html("span", {}, name, badge(q.state + (q.final ? ", final" : ""), q.state !== "blocked")), left.filter(Boolean).join(", ")),
    q.left_octets !== undefined && html("meter", { max: most, value: q.left_octets, low: most / 5, optimum: most, "aria-label": name }),
    faint([`${octets(q.used_octets)} used`, q.ocs, q.result].filter(Boolean).join(" · ")),
  );
}

const ruleRow = (r) => [
  [r.name, r.filters?.map((filter) => html("code", { class: "faint" }, filter))].flat(), r.precedence,
  r.in_force ? r.gate : "not in force", r.online ? r.rating_group : "offline", r.qci, rates(r.maximum),
];

function facts(s) {
  const all = [
    ["MSISDN", s.msisdn], ["APN", s.apn], ["Address", [s.address, s.prefix].filter(Boolean).join(", ")], ["Roaming", s.roaming], ["Started", clock(s.started)],
    ["S-GW", s.serving_node], ["PCRF", s.pcrf], ["APN-AMBR", rates(s.ambr)], ["Bearers", s.bearers.map((b) => `${b.ebi} (QCI ${b.qci})`).join(", ")],
  ];
  return html("dl", {}, all.filter(([, value]) => value).flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
}

export async function session(id, fail) {
  const path = `sessions/${encodeURIComponent(id)}`;
  const s = await call(path);
  const siblings = `sessions?q=${s.imsi ?? ""}`;
  const end = () => confirm(`End this session of ${s.imsi ?? s.id}?`) && call(path, {}, "DELETE").then(() => (location.hash = `#/${siblings}`), fail);
  return [
    html("div", { class: "title wide" }, html("h1", {}, s.imsi ?? s.id), badge(s.state, s.state === "active"), link(siblings, "All its sessions"), html("button", { click: end }, "End session")),
    findings(s.findings),
    html("div", { class: "stack" },
      card("Connection", facts(s)),
      card("Quota", s.quotas?.map(quota) ?? faint("Its traffic is not charged.")),
      card("Rules", table(["Rule", "Precedence", "Gate", "Group", "QCI", "Maximum"], (s.rules ?? []).map(ruleRow), "None is in force.")),
    ),
    ladder(s.messages),
  ];
}
