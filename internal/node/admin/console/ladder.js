import { card, faint, svg } from "./dom.js";

const [width, head, step, latest] = [640, 34, 27, 40];
// The S-GW's messages have the longest names.
const places = { "S-GW": 110, PGW: 350, PCRF: 470, OCS: 545, CDF: 615 };

function rung(message, y) {
  const [from, to] = [places[message.from], places[message.to]];
  const back = to > from ? -7 : 7;
  const label = message.name + (message.outcome ? `: ${message.outcome}` : "");
  const towardsSGW = Math.min(from, to) < places.PGW;
  return svg("g", { class: `rung ${message.failed ? "bad" : ""}` },
    svg("text", { class: "faint", x: 0, y: y + 4 }, new Date(message.time).toLocaleTimeString("sv", { hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 }).replace(",", ".")),
    from !== to && [svg("line", { x1: from, x2: to, y1: y, y2: y }), svg("polygon", { points: `${to},${y} ${to + back},${y - 4} ${to + back},${y + 4}` })],
    svg("text", { class: "label", x: places.PGW + (towardsSGW ? -9 : 9), y: from === to ? y + 2 : y - 5, "text-anchor": towardsSGW ? "end" : "start" }, label),
  );
}

// ladder draws the latest messages between the gateway and its peers, from the top down.
export function ladder(all) {
  const messages = (all ?? []).slice(-latest);
  if (messages.length === 0) return card("Messages", faint("The gateway remembers none. Use tollgate trace to see those to come."));
  const parties = Object.keys(places).filter((party) => party !== "CDF" || messages.some((m) => m.to === party));
  const height = head + step * messages.length + 8;
  return card("Messages", svg("svg", { class: "ladder", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Ladder diagram" },
    parties.flatMap((party) => [
      svg("text", { class: "party", x: places[party], y: 12, "text-anchor": "middle" }, party),
      svg("line", { class: "grid", x1: places[party], x2: places[party], y1: 18, y2: height, "stroke-width": 2 }),
    ]),
    messages.map((message, i) => rung(message, head + step * i + 12)),
  ));
}
