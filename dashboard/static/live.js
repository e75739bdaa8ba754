// Keeps the parts of a page that are marked `data-live` up to date, by asking for the page again.
// No connection is held open, a hidden tab asks nothing, and heavy traffic does not ask more often.
import { morph } from "./morph.js";

const page = document.body.dataset;
// A slow answer lengthens the pause, so that a tab takes a tenth of the server's time at most.
const PAUSE_PER_ANSWER_TIME = 10;
const LONGEST_WAIT = 15000;
let version = "none";
let timer;
let asking;

export const parse = (html) => new DOMParser().parseFromString(html, "text/html");

export function show(next) {
  asking?.abort();
  page.here = next.body.dataset.here;
  page.refresh = next.body.dataset.refresh;
  for (const part of document.querySelectorAll("[data-live]")) {
    const newer = next.getElementById(part.id);
    if (newer) morph(part, newer);
  }
  document.dispatchEvent(new CustomEvent("refreshed", { detail: next }));
}

export function refreshSoon(milliseconds) {
  clearTimeout(timer);
  version = "none";
  timer = setTimeout(refresh, milliseconds);
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden || !Number(page.refresh)) return;
  asking?.abort();
  const mine = (asking = new AbortController());
  const began = performance.now();
  let isReachable = false;
  try {
    const signal = AbortSignal.any([mine.signal, AbortSignal.timeout(LONGEST_WAIT)]);
    const answer = await fetch(page.here, { headers: { "X-Refresh": version }, signal });
    isReachable = answer.status < 500;
    if (isReachable && answer.status !== 204) {
      const next = parse(await answer.text());
      // The login has ended, or what the page shows was deleted.
      if (next.body.dataset.page !== page.page) return location.assign(page.here);
      version = answer.headers.get("ETag");
      show(next);
    }
  } catch (error) {
    if (error.name === "AbortError") return;
  }
  document.getElementById("offline").hidden = isReachable;
  const eased = Math.min((performance.now() - began) * PAUSE_PER_ANSWER_TIME, LONGEST_WAIT);
  timer = setTimeout(refresh, Math.max(page.refresh * 1000, eased));
}

// After a refused form, the address bar holds the form's action, which cannot be reloaded.
if (page.here && new URL(page.here, location).pathname !== location.pathname) {
  history.replaceState(null, "", page.here);
}
document.addEventListener("visibilitychange", refresh);
refreshSoon(Math.min(page.refresh, 1) * 1000);
