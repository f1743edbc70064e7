// Building the page. Text only ever goes in as text nodes, so nothing that a user wrote becomes markup.

export const byId = (id) => document.getElementById(id);

// A child that is left out (false, null or "") becomes empty text, so that the others keep their places.
const asNode = (child) => (child instanceof Node ? child : new Text(child || ""));

export function html(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(node.style, value);
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.map(asNode));
  return node;
}

// Makes `parent` hold `children`, but keeps the nodes that it can: focus and clicks then outlive a refresh.
// An element that draws its own content has a method `update`, which is given its new counterpart.
export function show(parent, children) {
  const wanted = children.map(asNode);
  wanted.forEach((node, place) => {
    const old = parent.childNodes[place];
    if (!old) parent.append(node);
    else if (!old.cloneNode().isEqualNode(node.cloneNode())) old.replaceWith(node);
    else if (old.update) old.update(node);
    else show(old, [...node.childNodes]);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}
