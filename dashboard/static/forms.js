// Asks before destroying, sends a form once, and sends `data-in-place` forms without a reload.
import { parse, refreshSoon, show } from "./live.js";
import { morph } from "./morph.js";

const confirmed = new WeakSet();
const sending = new WeakMap();

document.addEventListener("submit", (event) => {
  const { target: form, submitter } = event;
  if (form.method !== "post") return;
  // A menu is one form for many actions, so each waits for the one before.
  if (form.ariaBusy && !("queues" in form.dataset)) return event.preventDefault();
  const asks = { ...form.dataset, ...submitter?.dataset };
  if (asks.confirm && !confirmed.delete(form)) {
    event.preventDefault();
    return askFirst(form, submitter, asks);
  }
  form.ariaBusy = "true";
  if ("inPlace" in asks) {
    event.preventDefault();
    const sent = sendInPlace(form, submitter, sending.get(form));
    sending.set(form, sent.finally(() => (form.ariaBusy = null)));
  }
});

function askFirst(form, submitter, { confirm, consequence }) {
  const dialog = document.getElementById("confirm");
  dialog.querySelector("h2").textContent = confirm;
  dialog.querySelector("p").textContent = consequence;
  dialog.querySelector("[value=yes]").textContent = submitter.textContent;
  dialog.returnValue = "";
  dialog.onclose = () => {
    if (dialog.returnValue !== "yes") return;
    confirmed.add(form);
    form.requestSubmit(submitter);
  };
  dialog.showModal();
}

async function sendInPlace(form, submitter, earlier) {
  const action = submitter?.getAttribute("formaction") ?? form.getAttribute("action");
  const fields = new FormData(form, submitter);
  const body = form.enctype === "multipart/form-data" ? fields : new URLSearchParams(fields);
  await Promise.allSettled([earlier]);
  let answer, next;
  try {
    answer = await fetch(action, { method: "POST", body });
    next = parse(await answer.text());
  } catch {
    document.getElementById("offline").hidden = false;
    return complain("No answer came, so this may not have gone through. Try again.");
  }
  if (next.body.dataset.page !== document.body.dataset.page) {
    if (answer.redirected) return location.assign(answer.url);
    const problem = next.getElementById("problem")?.textContent;
    return complain(problem ?? `The server answered ${answer.status}.`);
  }
  const toast = next.getElementById("toast");
  const newer = next.getElementById(form.getAttribute("id"));
  if (answer.redirected && !toast.querySelector(".bad")) clearSent(form, fields);
  if (newer) morph(form, newer);
  document.getElementById("toast").replaceChildren(...toast.children);
  show(next);
  history.replaceState(null, "", document.body.dataset.here);
  if (!("stays" in form.dataset)) {
    for (const list of document.querySelectorAll("[data-newest-last]")) list.scrollTop = 0;
  }
  revealErrors(form);
  refreshSoon(250);
}

// What was typed while the message was on its way stays.
function clearSent(form, fields) {
  for (const field of form.querySelectorAll("[data-clear]")) {
    const sent = fields.get(field.name);
    const isTypedOn = typeof sent === "string" && field.value.startsWith(sent);
    field.value = isTypedOn ? field.value.slice(sent.length) : "";
    field.dispatchEvent(new Event("change", { bubbles: true }));
  }
  form.dispatchEvent(new Event("sent", { bubbles: true }));
}

function complain(text) {
  const toast = document.createElement("p");
  toast.className = "toast bad";
  toast.textContent = text;
  document.getElementById("toast").replaceChildren(toast);
}

function revealErrors(within) {
  const fields = [...within.querySelectorAll("[aria-invalid=true]")];
  for (const field of fields) field.closest("details")?.setAttribute("open", "");
  (fields[0]?.querySelector("input:not([type=hidden])") ?? fields[0])?.focus();
}

// Coming back with the browser's button shows the page as it was left.
addEventListener("pageshow", () => {
  for (const form of document.forms) form.ariaBusy = null;
});
revealErrors(document);
