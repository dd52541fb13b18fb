// Describe elements with `h`, and let `render` change only what differs, so focus and scrolling stay put.
// Text only ever becomes a text node or an attribute: nothing on this page is parsed as markup.

const SVG_TAGS = new Set(["svg", "path"]);
const drawn = new WeakMap();

/** `spec` is a tag with classes, as in "div.card.wide". A changed `key` makes a new element. */
export function h(spec, props, ...children) {
  const [tag, ...classes] = spec.split(".");
  const names = [...classes, props?.class].flat().filter(Boolean).join(" ");
  return { tag, props: { ...props, class: names || null }, children };
}

export function render(parent, ...children) {
  const wanted = children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");
  wanted.forEach((child, index) => {
    const old = parent.childNodes[index];
    const node = typeof child === "object" ? element(old, child) : text(old, String(child));
    if (!old) parent.append(node);
    else if (node !== old) old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function text(old, value) {
  if (old?.nodeType !== Node.TEXT_NODE) return document.createTextNode(value);
  if (old.data !== value) old.data = value;
  return old;
}

function element(old, { tag, props, children }) {
  const reusable = old?.localName === tag && drawn.has(old) && drawn.get(old).key === props.key;
  const node = reusable ? old : create(tag);
  const before = drawn.get(node) ?? {};
  for (const name of Object.keys({ ...before, ...props })) {
    if (before[name] !== props[name]) set(node, name, props[name]);
  }
  drawn.set(node, props);
  // `draw` hands the element's inside to other code, such as Plotly.
  if (props.draw) props.draw(node);
  else render(node, children);
  return node;
}

function create(tag) {
  return SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
}

function set(node, name, value) {
  if (name === "key" || name === "draw") return;
  if (name.startsWith("on")) node[name] = value ?? null;
  else if (name === "style") node.style.cssText = value ?? "";
  else if (value == null || value === false) node.removeAttribute(name);
  else node.setAttribute(name, value === true ? "" : value);
}

export function button(label, onclick, props = {}) {
  return h("button", { type: "button", onclick, ...props }, label);
}

/** A heading that starts with ">" belongs to a column of numbers. */
export function table(headings, rows, props = {}) {
  const cells = headings.map((name) =>
    h("th", { class: name[0] === ">" && "number" }, name.replace(/^>/, "")),
  );
  return h("table", props, h("thead", null, h("tr", null, cells)), h("tbody", null, rows));
}

/** An abnormal state always has a shape and a word as well as its colour. */
export function flag(kind, words) {
  return h("span.flag", { class: kind }, h("i", { "aria-hidden": "true" }), words);
}
