// How many chats are unread, in the navigation and the tab's title; and a sound and a desktop
// notification for whoever asked for them. It goes on in a hidden tab, where it is needed most.

const badge = document.getElementById("unread");
const title = document.title.replace(/^\(\d+\) /, "");
const EVERY_MILLISECONDS = 3000;
const wants = (what) => localStorage.getItem(`alert ${what}`) === "on";
let timer, known;

function showCount(chats) {
  badge.textContent = chats || "";
  document.title = chats ? `(${chats}) ${title}` : title;
}

function chime() {
  const audio = new AudioContext();
  const [tone, volume] = [new OscillatorNode(audio, { frequency: 880 }), new GainNode(audio)];
  tone.frequency.setValueAtTime(1175, 0.1);
  volume.gain.setValueAtTime(0.2, 0).exponentialRampToValueAtTime(0.001, 0.5);
  tone.connect(volume).connect(audio.destination);
  tone.start();
  setTimeout(() => audio.close(), 1000);
}

function announce({ key, at, name, text, url }) {
  // Another tab may have done it.
  if (localStorage.getItem("announced") === at + key) return;
  if (wants("sound") || wants("desktop")) localStorage.setItem("announced", at + key);
  if (wants("sound")) chime();
  if (!wants("desktop") || window.Notification?.permission !== "granted") return;
  new Notification(name, { body: text, tag: url }).onclick = () => {
    window.focus();
    location.assign(url);
  };
}

async function check() {
  clearTimeout(timer);
  timer = setTimeout(check, EVERY_MILLISECONDS);
  const news = await fetch(badge.dataset.source, { redirect: "manual" })
    .then((answer) => (answer.ok ? answer.json() : null))
    .catch(() => null);
  if (!news) return;
  showCount(news.chats);
  const { latest } = news;
  // Reading one chat brings an older one to the top, and that is no news.
  const isNews = known && latest && latest.key !== known.key && latest.at >= known.at;
  const isOlder = known && latest && latest.at < known.at;
  if (!isOlder) known = latest ?? { key: "", at: known?.at ?? "" };
  if (isNews) announce(latest);
}

for (const box of document.querySelectorAll("[data-alert]")) {
  const what = box.dataset.alert;
  box.checked = wants(what);
  box.addEventListener("change", async () => {
    if (box.checked && what === "sound") chime();
    if (box.checked && what === "desktop") {
      box.checked = (await window.Notification?.requestPermission()) === "granted";
      if (!box.checked) {
        document.getElementById("alerts-hint").textContent =
          "The browser refused. Allow notifications for this site; they need HTTPS or localhost.";
      }
    }
    localStorage.setItem(`alert ${what}`, box.checked ? "on" : "");
  });
}

// The inbox's own answers carry the count.
document.addEventListener("refreshed", ({ detail: next }) => {
  const count = next.querySelector("#unread[data-counted]");
  if (count) showCount(Number(count.textContent));
});
document.querySelector("form[action$='/logout']").addEventListener("submit", () => {
  sessionStorage.clear();
});
check();
