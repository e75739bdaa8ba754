// The reply box: what it answers or edits, and a draft that outlasts the page.
import { attach } from "./attachments.js";

const form = document.getElementById("reply");
const about = document.getElementById("reply-about");
const { body, reply_to: replyTo, editing, key } = form.elements;
// A draft may have been begun under an id that the chat had earlier.
const names = form.dataset.chatIds.split(" ").map((id) => `draft ${form.dataset.draft} ${id}`);
const [draftName] = names;
const saved = names.map((name) => JSON.parse(sessionStorage.getItem(name))).filter(Boolean);
for (const name of names.slice(1)) sessionStorage.removeItem(name);
// `earlier` is what had been typed before an edit began.
let draft = { body: body.value, ...saved[0] };
if (saved.length > 1) draft.body = saved.map((each) => each.body).join("\n");

function change(values) {
  draft = { ...draft, ...values };
  if (body.value !== draft.body) body.value = draft.body;
  replyTo.value = draft.replyTo ?? "";
  editing.value = draft.editing ?? "";
  key.value = draft.key ?? "";
  about.hidden = !(draft.replyTo || draft.editing);
  about.querySelector("strong").textContent = draft.editing ? "Editing" : "Replying to";
  about.querySelector("bdi").textContent = draft.summary ?? "";
  form.classList.toggle("editing", Boolean(draft.editing));
  if (draft.body || !about.hidden) sessionStorage.setItem(draftName, JSON.stringify(draft));
  else sessionStorage.removeItem(draftName);
}

// The same key goes with the same content, so that sending again after a lost answer sends it once.
export const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

function dropTarget() {
  const text = draft.editing ? draft.earlier : body.value;
  change({ body: text, replyTo: null, editing: null, key: newKey() });
}

export function replyToMessage(id, summary) {
  dropTarget();
  change({ replyTo: id, summary });
  body.focus();
}

export function editMessage(id, text) {
  dropTarget();
  attach(null);
  change({ editing: id, summary: text, earlier: body.value, body: text });
  body.focus();
}

const noteContent = () => change({ body: body.value, key: newKey() });
body.addEventListener("input", noteContent);
form.elements.file.addEventListener("change", noteContent);
body.addEventListener("keydown", (event) => event.key === "Escape" && dropTarget());
about.querySelector("button").addEventListener("click", dropTarget);
form.addEventListener("sent", dropTarget);
change({});
