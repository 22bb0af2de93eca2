// Building blocks. Whatever comes from the API becomes a text node, never markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

export const html = (name, attributes, ...children) => fill(document.createElement(name), attributes, children);
export const svg = (name, attributes, ...children) => fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

export const card = (title, ...children) => html("section", { class: "card" }, html("h2", {}, title), ...children);
export const wide = (element) => (element.classList.add("wide"), element);
export const faint = (text) => html("span", { class: "faint" }, text);
export const badge = (text, good) => html("span", { class: `badge ${good ? "good" : "bad"}` }, text);
export const link = (target, text) => html("a", { href: `#/${target}` }, text);
export const findings = (texts) => texts?.length > 0 && html("section", { class: "card findings wide" }, texts.map((text) => html("p", {}, text)));

export function table(headings, rows, whenEmpty) {
  if (rows.length === 0) return faint(whenEmpty);
  const row = (name) => (cells) => html("tr", {}, cells.map((cell) => html(name, {}, cell)));
  return html("table", {}, html("thead", {}, row("th")(headings)), html("tbody", {}, rows.map(row("td"))));
}

function scaled(value, unit) {
  const power = Math.max(0, Math.min(5, Math.floor(Math.log10(value || 1) / 3)));
  return `${Number((value / 1000 ** power).toPrecision(3))} ${["", "k", "M", "G", "T", "P"][power]}${unit}`;
}

export const octets = (value) => scaled(value, "B");
export const bitrate = (value) => scaled(value, "bit/s");
export const count = (value) => Number(value.toFixed(1)).toLocaleString("en");
export const clock = (time) => (time ? new Date(time).toLocaleString("sv") : "");
