// Building the page. Text only ever goes in as text nodes, so nothing that a user wrote becomes markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(node.style, value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Makes `parent` hold `children`, but keeps the nodes that it can: focus and clicks then outlive a refresh.
export function show(parent, children) {
  const wanted = children.map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) show(old, [...node.childNodes]);
    else old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

const NONE = "–";

export const count = (value) => value?.toLocaleString("en") ?? NONE;

export const percent = (value) => (value == null ? NONE : `${(100 * value).toFixed(1)}%`);

export function number(value, digits = 4) {
  if (value == null) return NONE;
  const extreme = value !== 0 && (Math.abs(value) >= 1e7 || Math.abs(value) < 1e-4);
  return extreme ? value.toExponential(2) : value.toLocaleString("en", { maximumSignificantDigits: digits });
}
