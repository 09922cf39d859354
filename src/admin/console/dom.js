// The page is built only with these, and none parses markup: whatever a client sent stays text.

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

/** Leaves text that has not changed alone, so that a selection in it lasts. */
export function setText(node, text) {
  if (node.textContent !== String(text)) node.textContent = text;
}

const drawn = new WeakMap();

/** Draws `parent` afresh, but only when `data` has changed. */
export function redraw(parent, data, draw) {
  const json = JSON.stringify(data);
  if (drawn.get(parent) === json) return;
  drawn.set(parent, json);
  parent.replaceChildren(...draw(data));
}

/**
 * Keeps one view for each item in `parent`, by key, so that focus and clicks survive an update.
 * `create(item)` gives `{ node, update(item) }`.
 */
export function keyedList(parent, keyOf, create) {
  let views = new Map();
  return (items) => {
    const earlier = views;
    views = new Map(items.map((item) => [keyOf(item), earlier.get(keyOf(item)) ?? create(item)]));
    for (const [key, { node }] of earlier) if (!views.has(key)) node.remove();
    for (const [index, item] of items.entries()) {
      const { node, update } = views.get(keyOf(item));
      if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
      update(item);
    }
  };
}

export function setPill(pill, tone, text) {
  pill.className = `pill ${tone}`;
  setText(pill, text);
}
