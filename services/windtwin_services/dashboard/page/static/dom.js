// Views build plain elements. Strings only ever become text nodes, so no name is read as HTML.

/** `on...` and `figure` become properties, `style` holds CSS properties, the rest are attributes. */
export function h(tag, attributes, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  node.classList.add(...classes);
  node.given = {};
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (value == null) continue;
    if (key === "style") {
      for (const entry of Object.entries(value)) node.style.setProperty(...entry);
    } else if (key === "figure" || key.startsWith("on")) {
      node[key] = node.given[key] = value;
    } else {
      node.setAttribute(key, value);
    }
  }
  node.append(...present(children));
  return node;
}

/** Changes only what differs, so that focus, selection, scrolling and charts survive an update. */
export function update(parent, children) {
  const focused = document.activeElement;
  patchChildren(parent, present([children]));
  if (focused?.isConnected && focused !== document.activeElement) {
    focused.focus({ preventScroll: true });
  }
}

function present(children) {
  return children.flat(Infinity).filter((child) => child != null && child !== false);
}

function identity(node) {
  return `${node.nodeName} ${node.classList?.[0]} ${node.dataset?.key}`;
}

function patchChildren(parent, wanted) {
  const spare = new Map();
  for (const node of parent.childNodes) {
    const key = identity(node);
    if (!spare.has(key)) spare.set(key, []);
    spare.get(key).push(node);
  }
  const kept = wanted.map((node) => patch(spare.get(identity(node))?.shift(), node));
  for (const node of [...spare.values()].flat()) node.remove();
  let next = parent.firstChild;
  for (const node of kept) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function patch(old, fresh) {
  if (!old) return fresh;
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const key of Object.keys(old.given)) old[key] = null;
  Object.assign(old, fresh.given, { given: fresh.given });
  // What is inside a chart belongs to plotly.
  if (fresh.figure) return old;
  patchAttributes(old, fresh);
  patchChildren(old, [...fresh.childNodes]);
  return old;
}

function patchAttributes(old, fresh) {
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) === value) continue;
    // The content security policy forbids setting the attribute itself.
    if (name === "style") old.style.cssText = value;
    else old.setAttribute(name, value);
  }
  // A box that has been typed in no longer follows its attribute.
  if (old.type === "date" && old !== document.activeElement) old.value = fresh.value;
}
