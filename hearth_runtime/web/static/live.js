// Every page works without this. It keeps elements with data-live fresh, sends a form only once,
// and shows a chart's values under the pointer.
const PAUSE_MS = 2000, PATIENCE_MS = 8000;
const shown = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.innerHTML]));

function replace(part, html) {
  const open = [...part.querySelectorAll("details[open]")].map((each) => each.id);
  const isReading = open.some((id) => id.endsWith("-table")) || part.contains(getSelection().anchorNode) && !getSelection().isCollapsed;
  if (html === shown.get(part.id) || isReading || part.querySelector(":active")) return;
  const focusable = () => [...part.querySelectorAll("a, button, summary, input, [tabindex]")];
  const focused = focusable().indexOf(document.activeElement);
  shown.set(part.id, html);
  part.innerHTML = html;
  open.forEach((id) => document.getElementById(id)?.setAttribute("open", ""));
  focusable()[focused]?.focus({ preventScroll: true });
}

async function refresh() {
  if (!document.hidden) {
    let isStale = false;
    try {
      const answer = await fetch(document.querySelector("[data-live-from]")?.dataset.liveFrom ?? location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
      if (answer.redirected) return location.assign(answer.url);
      if (!answer.ok) throw new Error(answer.statusText);
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      for (const id of shown.keys()) replace(document.getElementById(id), page.getElementById(id).innerHTML);
    } catch {
      isStale = true;
    }
    document.getElementById("stale").hidden = !isStale;
    document.body.classList.toggle("is-stale", isStale);
  }
  setTimeout(refresh, PAUSE_MS);
}
if (shown.size) setTimeout(refresh, PAUSE_MS);

// The second click of a double click can land on the next page, where another button has moved under the pointer.
document.addEventListener("click", (event) => event.detail > 1 && event.target.closest("button") && event.preventDefault());

// The browser shows only the last answer, so a form sent twice would lose the secret in the first.
let sent = {};
document.addEventListener("submit", (event) => {
  const what = JSON.stringify([event.target.action, event.submitter?.outerHTML, [...new FormData(event.target)]]);
  if (what === sent.what && event.timeStamp - sent.at < PATIENCE_MS) event.preventDefault();
  else sent = { what, at: event.timeStamp };
});
addEventListener("pageshow", (event) => event.persisted && (sent = {}));

// Reloading a page that shows a new secret would post its form again, and withdraw the secret that was passed on.
const reloadFrom = document.querySelector("[data-reload-from]")?.dataset.reloadFrom;
if (reloadFrom) history.replaceState(null, "", reloadFrom);

const tip = Object.assign(document.createElement("div"), { className: "tip", hidden: true });
document.body.append(tip);
function point(event) {
  const plot = event.target.closest?.("svg[data-rows]");
  tip.hidden = !plot;
  if (!plot) return;
  const box = plot.getBoundingClientRect(), rows = JSON.parse(plot.dataset.rows);
  const at = Math.floor((event.clientX - box.left) / box.width * rows.length);
  const [time, ...cells] = rows[Math.max(0, Math.min(at, rows.length - 1))];
  const names = plot.parentNode.querySelectorAll(".legend li");
  tip.textContent = [time, ...cells.map((cell, index) => cell && `${names[index].textContent}: ${cell}`)].filter(Boolean).join("\n");
  tip.style.left = `${Math.max(4, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${event.clientY - tip.offsetHeight - 14}px`;
}
for (const kind of ["pointermove", "pointerdown"]) document.addEventListener(kind, point);
document.addEventListener("scroll", () => (tip.hidden = true));
