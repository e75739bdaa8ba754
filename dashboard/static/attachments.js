// A file that is chosen, pasted, dropped or recorded, and its preview.
// The content security policy allows no `blob:` address, so previews use a canvas and Web Audio.

const form = document.getElementById("reply");
const preview = document.getElementById("reply-preview");
const [canvas, status] = ["canvas", "[role=status]"].map((it) => preview.querySelector(it));
const listen = preview.querySelector("[data-listen]");
const recordButton = form.querySelector("[data-record]");
const { file: input, voice, body } = form.elements;
const PREVIEW_HEIGHT = 192;
const LONGEST_RECORDING_SECONDS = 15 * 60;
let recorder, recorded, player;

export function attach(file) {
  const files = new DataTransfer();
  if (file) files.items.add(file);
  input.files = files.files;
  input.dispatchEvent(new Event("change", { bubbles: true }));
}

// After the listener that refuses a file which is too large.
addEventListener("change", async ({ target }) => {
  if (target !== input) return;
  const [file] = input.files;
  const isVoice = Boolean(file) && file === recorded;
  stopListening();
  voice.value = isVoice ? "1" : "";
  preview.hidden = !file;
  listen.hidden = !isVoice;
  canvas.hidden = true;
  status.textContent = !file ? "" : isVoice ? "Ready to send" : "What you type is its caption.";
  if (!file?.type.startsWith("image/")) return;
  const picture = await createImageBitmap(file, { resizeHeight: PREVIEW_HEIGHT }).catch(() => null);
  if (!picture || file !== input.files[0]) return;
  Object.assign(canvas, { width: picture.width, height: picture.height, hidden: false });
  canvas.getContext("2d").drawImage(picture, 0, 0);
});

function take(event, { files }) {
  if (!files.length) return;
  event.preventDefault();
  if (form.elements.editing.value) return;
  attach(files[0]);
  if (files.length > 1) status.textContent = "One file goes at a time. This is the first.";
  body.focus();
}

const pane = form.closest(".conversation");
pane.addEventListener("paste", (event) => {
  // Cells copied from a spreadsheet come as text and as a picture.
  if (!event.clipboardData.types.includes("text/rtf")) take(event, event.clipboardData);
});
pane.addEventListener("dragover", (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  pane.classList.add("dropping");
});
pane.addEventListener("dragleave", () => pane.classList.remove("dropping"));
pane.addEventListener("drop", (event) => {
  pane.classList.remove("dropping");
  take(event, event.dataTransfer);
});

preview.querySelector("[data-remove]").addEventListener("click", () => {
  if (recorder) recorder.ondataavailable = null;
  recorder?.stop();
  attach(null);
  body.focus();
});

async function record() {
  attach(null);
  preview.hidden = false;
  let stream;
  try {
    stream = await navigator.mediaDevices.getUserMedia({ audio: { channelCount: 1 } });
  } catch {
    status.textContent = isSecureContext
      ? "No microphone can be used. Allow it in the browser's settings for this site."
      : "Browsers allow recording only over HTTPS, or on localhost.";
    return;
  }
  const began = performance.now();
  const tell = () => {
    const seconds = Math.floor((performance.now() - began) / 1000);
    status.textContent = `Recording ${Math.floor(seconds / 60)}:${`${seconds % 60}`.padStart(2, 0)}`;
    if (seconds >= LONGEST_RECORDING_SECONDS) recorder.stop();
  };
  const timer = setInterval(tell, 1000);
  recorder = new MediaRecorder(stream, { audioBitsPerSecond: 48000 });
  recorder.ondataavailable = ({ data }) => {
    attach((recorded = new File([data], "Voice note", { type: data.type })));
  };
  recorder.onstop = () => {
    clearInterval(timer);
    for (const track of stream.getTracks()) track.stop();
    recorder = null;
    recordButton.ariaPressed = "false";
  };
  recorder.start();
  recordButton.ariaPressed = "true";
  tell();
}

recordButton?.addEventListener("click", async () => {
  if (recorder) return recorder.stop();
  recordButton.disabled = true;
  await record().finally(() => (recordButton.disabled = false));
  recordButton.focus();
});

// Send, pressed while recording, ends the recording first.
form.addEventListener("submit", (event) => {
  if (!recorder) return;
  event.preventDefault();
  event.stopPropagation();
  recorder.addEventListener("stop", () => form.requestSubmit());
  recorder.stop();
});

function stopListening() {
  player?.close();
  player = null;
  listen.lastChild.textContent = "Listen";
}

listen.addEventListener("click", async () => {
  if (player) return stopListening();
  const mine = (player = new AudioContext());
  listen.lastChild.textContent = "Stop";
  const buffer = await mine.decodeAudioData(await recorded.arrayBuffer());
  if (mine !== player) return;
  const source = new AudioBufferSourceNode(mine, { buffer });
  source.connect(mine.destination);
  source.onended = stopListening;
  source.start();
});
