"use strict";
// The user's text enters the page through textContent only.
const data = JSON.parse(document.getElementById("data").textContent);

function element(tag, text, className) {
  const made = document.createElement(tag);
  made.textContent = text;
  if (className) made.className = className;
  return made;
}

function numberIn(text) {
  return parseFloat(text.replaceAll(",", "").replace("inf", "Infinity"));
}

const MOST_PRINTED_ROWS = 5000;
const on = (target, event, action) => target.addEventListener(event, action, { passive: false });

// `action` is told whether the page is being laid out for paper.
function onPrinting(action) {
  on(window, "beforeprint", () => action(true));
  on(window, "afterprint", () => action(false));
  on(matchMedia("print"), "change", (query) => action(query.matches));
}

// A table in the class "linked" lets one row be selected, whose number is in `data-selected`.
function markSelected(box) {
  for (const line of box.querySelectorAll("tbody tr")) {
    line.tabIndex = 0;
    line.setAttribute("aria-selected", line.dataset.row === box.dataset.selected);
  }
}

function sortable(box) {
  const { columns, numeric, page } = data.tables[box.dataset.table];
  const find = (selector) => box.querySelector(selector);
  const headings = [...box.querySelectorAll("th")];
  const collator = new Intl.Collator(undefined, { numeric: true });
  const order = columns[0].map((_, row) => row);
  let first = 0;
  let size = page;
  let printing = false;

  function show() {
    const wanted = find("input").value.trim().toLowerCase();
    const has = (text) => [text, text.replaceAll(",", "")].some((own) => own.toLowerCase().includes(wanted));
    const rows = order.filter((row) => !wanted || columns.some((c) => has(c[row])));
    const [start, count] = printing ? [0, MOST_PRINTED_ROWS] : [first, size];
    const lines = rows.slice(start, start + count).map((row) => {
      const line = element("tr", "");
      line.dataset.row = row;
      line.append(...columns.map((c, k) => element("td", c[row], numeric[k] && "number")));
      return line;
    });
    find("tbody").replaceChildren(...lines);
    if (box.classList.contains("linked")) markSelected(box);
    const [from, to, total] = [start + 1, start + lines.length, rows.length];
    find(".count").textContent = total
      ? `${from.toLocaleString("en")} to ${to.toLocaleString("en")} of ${total.toLocaleString("en")}`
      : "No row matches";
    find(".previous").disabled = first === 0;
    find(".next").disabled = find(".all").disabled = to >= total;
  }

  function sort(k) {
    const sign = headings[k].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headings.forEach((heading) => heading.removeAttribute("aria-sort"));
    headings[k].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    if (numeric[k]) {
      const keys = columns[k].map(numberIn);
      // Gaps go last in either direction.
      order.sort((a, b) => isNaN(keys[a]) - isNaN(keys[b]) || sign * (keys[a] - keys[b]) || 0);
    } else {
      order.sort((a, b) => sign * collator.compare(columns[k][a], columns[k][b]));
    }
    first = 0;
  }

  const showAfter = (target, event, change) => on(target, event, () => (change(), show()));
  headings.forEach((heading, k) => showAfter(heading, "click", () => sort(k)));
  showAfter(find("input"), "input", () => (first = 0));
  showAfter(find(".previous"), "click", () => (first = Math.max(first - size, 0)));
  showAfter(find(".next"), "click", () => (first += size));
  showAfter(find(".all"), "click", () => (size *= 4));
  onPrinting((now) => ((printing = now), show()));
  show();
}

document.querySelectorAll(".table").forEach(sortable);
for (const link of document.querySelectorAll(".save")) {
  const image = link.closest("figure").querySelector("img");
  link.href = image.src;
  link.download = `${image.alt}.svg`;
}
