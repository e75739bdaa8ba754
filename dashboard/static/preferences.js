// The viewer's time zone and theme go into cookies, so that pages arrive already right.

const root = document.documentElement;

function remember(name, value) {
  document.cookie = `${name}=${value}; path=${root.dataset.root}; max-age=31536000; samesite=lax`;
}

const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
const isRemembered = () => document.cookie.split("; ").includes(`gateway_zone=${zone}`);
if (!isRemembered()) {
  remember("gateway_zone", zone);
  const canReload = isRemembered() && !document.getElementById("secret");
  if (canReload && document.querySelector("time")) location.replace(document.body.dataset.here);
}

document.getElementById("theme")?.addEventListener("click", () => {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const chosen = (root.dataset.theme || system) === "dark" ? "light" : "dark";
  // Choosing what the system has means following the system again.
  root.dataset.theme = chosen === system ? "" : chosen;
  remember("gateway_theme", root.dataset.theme);
});

const httpsOnly = document.getElementById("https-only");
if (httpsOnly) httpsOnly.hidden = isSecureContext;
