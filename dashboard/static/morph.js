// Changes a part of the page into its new version, touching only what differs, so that focus,
// scrolling, typed text and a playing voice note all stay as they are.

export function morph(current, next) {
  if (current.isEqualNode(next)) return;
  if (current.nodeType !== Node.ELEMENT_NODE) {
    current.nodeValue = next.nodeValue;
    return;
  }
  for (const name of current.getAttributeNames()) {
    if (!next.hasAttribute(name) && name !== "open") current.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (current.getAttribute(name) !== value && name !== "open") current.setAttribute(name, value);
  }
  morphChildren(current, next);
}

const idOf = (node) => node.getAttribute?.("id") ?? "";

function morphChildren(parent, next) {
  const wanted = new Set([...next.children].map(idOf));
  const known = new Map();
  for (const child of [...parent.children].filter(idOf)) {
    if (wanted.has(idOf(child))) known.set(idOf(child), child);
    else child.remove();
  }
  let place = parent.firstChild;
  for (const child of [...next.childNodes]) {
    const match = idOf(child) ? known.get(idOf(child)) : place && !idOf(place) && place;
    if (!match || match.nodeName !== child.nodeName) {
      parent.insertBefore(child, place);
      continue;
    }
    // Stepping over what lies between, since moving an element would take its focus.
    while (place && place !== match && !idOf(place)) place = removeAndStep(place);
    if (match === place) place = place.nextSibling;
    else parent.insertBefore(match, place);
    if (!match.hasAttribute?.("data-keep")) morph(match, child);
  }
  while (place) place = removeAndStep(place);
}

function removeAndStep(node) {
  const next = node.nextSibling;
  node.remove();
  return next;
}
