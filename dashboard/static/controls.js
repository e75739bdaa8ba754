// Small behaviours, each asked for by a data attribute.

function on(type, selector, handle) {
  document.addEventListener(type, (event) => {
    const element = event.target.closest?.(selector);
    if (element) handle(element, event);
  });
}

on("change", "[data-fills]", (list) => {
  document.getElementById(list.dataset.fills).value = list.value;
});

on("click", "[data-copy]", async (button) => {
  const source = document.getElementById(button.dataset.copy);
  if (navigator.clipboard) {
    await navigator.clipboard.writeText(source.textContent);
  } else {
    // Over plain HTTP, browsers offer only the old way.
    const write = (event) => {
      event.clipboardData.setData("text/plain", source.textContent);
      event.preventDefault();
    };
    document.addEventListener("copy", write, { once: true });
    document.execCommand("copy");
  }
  button.classList.add("copied");
  document.getElementById("announcer").textContent = "Copied";
  setTimeout(() => {
    button.classList.remove("copied");
    if (!document.querySelector(".copied")) document.getElementById("announcer").textContent = "";
  }, 1500);
});

on("change", "select[data-submit]", (select) => select.form.requestSubmit());

on("change", "[data-file-name]", (input) => {
  const [file] = input.files;
  const label = document.getElementById(input.dataset.fileName);
  label.textContent = file?.name ?? "";
  if (file?.size > input.dataset.mostMegabytes * 2 ** 20) {
    label.textContent = `Too large: ${input.dataset.mostMegabytes} MB at most.`;
    input.value = "";
  }
});

on("keydown", "[data-enter-sends]", (field, event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  field.form.querySelector("[data-send]").click();
});

// A pattern such as `message.*` stands for the boxes under it.
function coverBoxes() {
  const patterns = [...document.querySelectorAll("[data-covers]:checked")];
  for (const box of document.querySelectorAll("input[name=events][type=checkbox]")) {
    box.disabled = patterns.some((it) => it !== box && box.value.startsWith(it.dataset.covers));
  }
}
on("change", "[data-covers]", coverBoxes);
coverBoxes();

const tip = document.getElementById("tip");
document.addEventListener("pointerover", ({ target }) => {
  const column = target.closest("[data-tip]");
  tip.hidden = !column;
  if (!column) return;
  tip.textContent = column.dataset.tip;
  const { left, right, top } = column.getBoundingClientRect();
  const fitsRight = right + tip.offsetWidth + 16 < innerWidth;
  tip.style.left = `${scrollX + (fitsRight ? right + 6 : left - tip.offsetWidth - 6)}px`;
  tip.style.top = `${scrollY + top}px`;
});

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("input[type=search]");
  if (event.key !== "/" || !search || event.target.closest("input, textarea, select")) return;
  event.preventDefault();
  search.focus();
});
