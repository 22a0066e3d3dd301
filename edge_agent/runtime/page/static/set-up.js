// The set-up works without this. It shows the questions that follow from an answer as soon as that is given.
const form = document.getElementById("questions"), items = document.getElementById("items");
const touched = new Set();
const TYPING_MS = 700;
let latest = 0, timer;

form.addEventListener("input", (event) => {
  touched.add(event.target.closest(".item"));
  clearTimeout(timer);
  if (event.target.type !== "password") timer = setTimeout(preview, event.target.type === "radio" ? 0 : TYPING_MS);
});
form.addEventListener("submit", () => {
  clearTimeout(timer);
  latest += 1;
});

async function preview() {
  // An answer that was not touched is left out, so that its suggestion can follow the new answer.
  const body = new URLSearchParams({ preview: "", token: form.elements.token.value, step: form.elements.step.value });
  for (const item of touched) {
    for (const input of item.querySelectorAll("input:not([type=password])")) {
      if (input.checked || !["radio", "checkbox"].includes(input.type)) body.set(input.name, input.value);
    }
  }
  const turn = (latest += 1);
  const answer = await fetch(form.action, { method: "POST", body }).catch(() => null);
  const fresh = answer?.ok && new DOMParser().parseFromString(await answer.text(), "text/html").getElementById("items");
  if (fresh && turn === latest) show([...fresh.children]);
}

// What stays is not moved, so that it keeps the focus and what was typed into it.
function show(fresh) {
  const known = new Map([...items.children, ...touched].map((item) => [item.id, item]));
  const wanted = fresh.map((item) => {
    const old = known.get(item.id);
    return old && (touched.has(old) || old.contains(document.activeElement) || old.outerHTML === item.outerHTML) ? old : item;
  });
  [...items.children].filter((item) => !wanted.includes(item)).forEach((item) => item.remove());
  wanted.forEach((item, at) => items.children[at] === item || items.insertBefore(item, items.children[at] ?? null));
}
