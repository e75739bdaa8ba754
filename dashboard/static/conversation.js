// An open chat: where it opens, marking it read, each message's menu, and templates.
import { editMessage, newKey, replyToMessage } from "./composer.js";
import { parse, refreshSoon } from "./live.js";

const messages = document.getElementById("messages");
const menu = document.getElementById("message-menu");
let chosen, markedUpTo;

async function markRead() {
  const form = document.getElementById("mark-read");
  const upTo = form?.elements.message.value;
  if (!upTo || upTo === markedUpTo || document.hidden || !messages.checkVisibility()) return;
  markedUpTo = upTo;
  const body = new URLSearchParams(new FormData(form));
  const answer = await fetch(form.action, { method: "POST", body }).catch(() => null);
  if (answer?.ok) refreshSoon(0);
  else markedUpTo = null;
}

messages.addEventListener("click", ({ target }) => {
  const button = target.closest("[popovertarget=message-menu]");
  if (!button) return;
  chosen = button.closest(".bubble");
  const can = [...chosen.dataset.can.split(" "), chosen.dataset.reaction && "unreact"];
  for (const item of menu.querySelectorAll("[data-needs]")) {
    item.hidden = !can.includes(item.dataset.needs);
  }
  menu.querySelector("[name=message]").value = chosen.id;
  const { top, bottom, right } = button.getBoundingClientRect();
  const isLow = top > innerHeight / 2;
  menu.style.left = `max(8px, ${right}px - 14.5rem)`;
  menu.style.top = isLow ? "auto" : `${bottom}px`;
  menu.style.bottom = isLow ? `${innerHeight - top}px` : "auto";
});

menu.addEventListener("click", ({ target }) => {
  const item = target.closest("button")?.dataset;
  if (!item) return;
  menu.hidePopover();
  if (item.needs === "reply") {
    const summary = chosen.querySelector(".text, .inset bdi")?.innerText ?? "An attachment";
    replyToMessage(chosen.id, summary.slice(0, 140));
  }
  if (item.needs === "edit") editMessage(chosen.id, chosen.dataset.body);
  if (item.needs === "forward") location.assign(`${item.address}&forward=${chosen.id}`);
});

const templates = document.getElementById("templates");
let wasClosed = false;

async function showTemplates() {
  templates.hidden = false;
  if (templates.querySelector("select")) return;
  templates.textContent = "Fetching the templates…";
  const html = await fetch(templates.dataset.source).then((answer) => answer.text(), String);
  const choice = parse(html).getElementById("template-choice");
  templates.replaceChildren(choice ?? "The templates could not be fetched. Try again.");
}

function followWindow() {
  const isClosed = Boolean(document.querySelector("#chat-window[data-closed]"));
  if (isClosed && !wasClosed) showTemplates();
  if (wasClosed && !isClosed) templates.hidden = true;
  wasClosed = isClosed;
}

function previewTemplate() {
  const id = templates.querySelector("select").value;
  for (const form of templates.querySelectorAll("form")) {
    form.hidden = form.dataset.template !== id;
    form.noValidate = false;
    form.elements.key.value = newKey();
    for (const mark of form.hidden ? [] : form.querySelectorAll("[data-shows]")) {
      mark.textContent = form.elements[mark.dataset.shows].value || mark.dataset.blank;
    }
  }
}

templates?.addEventListener("input", previewTemplate);
templates?.addEventListener("sent", () => {
  templates.querySelector("select").value = "";
  previewTemplate();
});
document.getElementById("chat-window")?.addEventListener("click", ({ target }) => {
  if (!target.closest("[data-templates]")) return;
  if (templates.hidden) showTemplates();
  else templates.hidden = true;
});

function catchUp() {
  markRead();
  followWindow();
}

const start = messages.querySelector(".found") ?? document.getElementById("first-unread");
start?.scrollIntoView({ block: "center" });
document.addEventListener("refreshed", catchUp);
document.addEventListener("visibilitychange", catchUp);
catchUp();
