import { call } from "./api.js";
import { chart } from "./chart.js";
import { badge, bitrate, card, clock, count, faint, findings, html, octets, table, wide } from "./dom.js";

const maxSamples = 301;
const samples = [];
const roleNames = { gateway: "Gateway sessions", pcrf: "PCRF sessions", ocs: "OCS sessions", proxy_ocs: "Proxy OCS sessions", dra: "Bindings" };

// sample notes the counters, whichever page is shown.
export function sample(status) {
  const at = Date.parse(status.time) / 1000;
  if (!status.gateway || at - samples.at(-1)?.at < 0.5) return;
  samples.push({ at, ...status.gateway });
  samples.splice(0, samples.length - maxSamples);
}

// A counter goes back only when the process has been replaced.
const growth = (field, factor = 1) => (before, after) => (Math.max(0, after[field] - before[field]) * factor) / (after.at - before.at);

const tile = (name, value) => html("div", { class: "card" }, faint(name), html("strong", {}, value));

const peerRow = (peer) => [
  [peer.host, peer.trouble && html("div", { class: "bad" }, peer.trouble)],
  badge(peer.up ? "up" : "down", peer.up), peer.applications?.join(", "), clock(peer.since),
];

const networkRow = (network) => [
  [network.plmn, network.own && faint(" (ours)")], count(network.sessions), octets(network.uplink_octets), octets(network.downlink_octets),
];

export async function overview(status) {
  const [peers, networks] = await Promise.all([call("peers", { limit: 1000 }), status.gateway && call("networks", { limit: 1000 })]);
  const { cluster } = status;
  return [
    findings([status.refusing && "New sessions are refused, because the store is full or behind.", cluster?.trouble].filter(Boolean)),
    html("div", { class: "tiles wide" },
      Object.entries(status.sessions).map(([role, sessions]) => tile(roleNames[role] ?? role, count(sessions))),
      tile("Peers up", `${status.peers_up} of ${status.peers}`),
      status.gateway && tile("Dropped packets", count(status.gateway.dropped_packets)),
      cluster && tile("Standbys", count(cluster.standbys?.length ?? 0)),
    ),
    status.gateway && chart("Throughput", samples, [{ name: "down", rate: growth("downlink_octets", 8) }, { name: "up", rate: growth("uplink_octets", 8) }], bitrate),
    status.gateway && chart("Attaches a second", samples, [{ name: "accepted", rate: growth("attaches") }, { name: "refused", rate: growth("refused_attaches") }], count),
    (networks ? (element) => element : wide)(card("Peers", table(["Peer", "State", "Interfaces", "Since"], peers.items.sort((a, b) => a.up - b.up).map(peerRow), "None is configured."))),
    networks && card("Usage by home network", table(["PLMN", "Sessions", "Up", "Down"], networks.items.map(networkRow), "Nobody has attached yet.")),
  ];
}
