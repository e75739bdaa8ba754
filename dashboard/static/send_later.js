// The reply's "Send later". A time counts only while it is in sight.
const later = document.getElementById("send-later");
const time = later.querySelector("input");

function warn() {
  const closesAt = document.getElementById("chat-window")?.dataset.closesAt;
  later.querySelector(".error").hidden = !(closesAt && new Date(time.value) >= Number(closesAt));
}

time.addEventListener("input", warn);
document.addEventListener("refreshed", warn);
later.addEventListener("toggle", () => {
  if (!later.open) time.value = "";
  warn();
});
time.form.addEventListener("sent", () => (later.open = false));
