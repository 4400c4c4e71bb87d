// Building and updating elements. Strings only ever become text nodes, so users' text cannot become markup.

const LIVE = ["checked", "value", "onclick", "onchange", "oninput"];

/** h("td.number", {title: "..."}, child, ...). The properties may be left out, and so are empty children. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  const properties = children[0]?.constructor === Object ? children.shift() : {};
  element.append(...nodes(children));
  for (const [name, value] of Object.entries(properties)) {
    if (name.startsWith("on") || LIVE.includes(name)) element[name] = value ?? null;
    else if (name === "style") Object.entries(value).forEach(([key, text]) => element.style.setProperty(key, text));
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  return element;
}

/** The service's sentences mark names with backticks. */
export const prose = (text) => text?.split(/`([^`]+)`/).map((part, place) => (place % 2 ? h("code", part) : part));

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.append(...children);
  return element;
}

function nodes(children) {
  return children
    .flat(Infinity)
    .filter((child) => child != null && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

/**
 * Give `parent` these children, changing as little as possible, so that a live update keeps the focus, the
 * selection and the scroll position. Siblings with a `data-key` are matched by it, and the others by position.
 */
export function show(parent, ...children) {
  const wanted = nodes(children);
  const identity = (node, place) => `${node.nodeName} ${node.dataset?.key ?? place}`;
  const present = new Map([...parent.childNodes].map((node, place) => [identity(node, place), node]));
  const kept = wanted.map((node, place) => {
    const twin = present.get(identity(node, place));
    present.delete(identity(node, place));
    return twin ? update(twin, node) : node;
  });
  const keep = new Set(kept);
  [...parent.childNodes].filter((node) => !keep.has(node)).forEach((node) => node.remove());
  kept.forEach((node, place) => {
    if (parent.childNodes[place] !== node) parent.insertBefore(node, parent.childNodes[place] ?? null);
  });
}

function update(node, wanted) {
  if (node.nodeType === Node.TEXT_NODE) {
    if (node.data !== wanted.data) node.data = wanted.data;
    return node;
  }
  const state = LIVE.filter((name) => name.startsWith("on") || wanted.matches("input, select"));
  const values = state.map((name) => [name, wanted[name]]);
  for (const name of node.getAttributeNames()) {
    // Whether a section is unfolded is the reader's choice.
    if (name !== "open" && !wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  show(node, [...wanted.childNodes]);
  for (const [name, value] of values) {
    const typing = name === "value" && node === document.activeElement;
    if (node[name] !== value && !typing) node[name] = value;
  }
  return node;
}
