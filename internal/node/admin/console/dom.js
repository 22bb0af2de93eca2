// Building blocks. Whatever comes from the API becomes a text node, never markup.

// fill takes an attribute that is a function for the listener of that event. It flattens the children by one level,
// and leaves out those that are empty, so that a child can be written as `condition && element`.
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

export function html(name, attributes, ...children) {
  return fill(document.createElement(name), attributes, children);
}

export function svg(name, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);
}

export const card = (title, ...children) => html("section", { class: "card" }, html("h2", {}, title), ...children);
export const faint = (text) => html("span", { class: "faint" }, text);
export const badge = (text, good) => html("span", { class: `badge ${good ? "good" : "bad"}` }, text);
export const link = (target, text) => html("a", { href: `#/${target}` }, text);

// wide has an element take both columns of the page.
export function wide(element) {
  element.classList.add("wide");
  return element;
}

// findings returns a card of sentences, or nothing if there are none.
export function findings(sentences) {
  if (!sentences?.length) return undefined;
  return html("section", { class: "card findings wide" }, sentences.map((sentence) => html("p", {}, sentence)));
}

export function table(headings, rows, textIfEmpty) {
  if (rows.length === 0) return faint(textIfEmpty);

  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  return html("table", {},
    html("thead", {}, row("th", headings)),
    html("tbody", {}, rows.map((cells) => row("td", cells))),
  );
}
