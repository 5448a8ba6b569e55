// Small helpers. What comes from the broker is only ever set as text or as a plain attribute, never as markup.

export const $ = (id) => document.getElementById(id);

export const clone = (template) => $(template).content.firstElementChild.cloneNode(true);

// These two leave alone what has not changed, which spares the layout and keeps a selection.
export function text(element, value) {
  if (element.textContent !== value) element.textContent = value;
}

export function attribute(element, name, value) {
  if (element.getAttribute(name) === value) return;
  if (value === null) element.removeAttribute(name);
  else element.setAttribute(name, value);
}

// Gives the parent a child for each item, and reuses those that it has.
export function list(parent, items, make, fill) {
  while (parent.childElementCount > items.length) parent.lastElementChild.remove();
  for (let count = parent.childElementCount; count < items.length; count++) parent.append(make());
  [...parent.children].forEach((child, index) => fill(child, items[index]));
}

export function facts(parent, items) {
  list(parent, items, () => clone("fact"), (element, [label, value, note, level]) => {
    const [title, figure, remark] = element.children;
    text(title, label);
    text(figure, value);
    attribute(figure, "class", level ? `value mark ${level}` : "value");
    text(remark, note);
  });
}
