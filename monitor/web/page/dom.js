// Text only ever enters the page as a text node, so a symbol cannot become markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Changes only what differs, so that focus, hover, selected text and a click under way all survive.
export function show(parent, ...children) {
  const wanted = children.map((child) => (child instanceof Node ? child : new Text(child)));
  const known = new Map([...parent.children].filter((c) => c.dataset.key).map((c) => [c.dataset.key, c]));
  wanted.forEach((node, place) => {
    const here = parent.childNodes[place];
    const old = node.dataset?.key ? known.get(node.dataset.key) : here?.dataset?.key ? undefined : here;
    const kept = old?.nodeName === node.nodeName ? updated(old, node) : node;
    if (kept !== here) parent.insertBefore(kept, here ?? null);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function updated(old, node) {
  if (old.isEqualNode(node)) return old;
  if (old instanceof Text) return Object.assign(old, { data: node.data });
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) old.setAttribute(name, value);
  show(old, ...node.childNodes);
  return old;
}
