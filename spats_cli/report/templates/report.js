"use strict";
const FIRST_ROWS = 20, MORE_ROWS = 500;
const collator = new Intl.Collator(undefined, { numeric: true });

// A genotype table is built when its section is first opened, so that a large report opens at once.
function build(section) {
  const part = section.querySelector(".genotypes");
  if (!part || part.dataset.built) return;
  part.dataset.built = "yes";
  const rows = JSON.parse(part.querySelector("script").textContent);
  const headings = [...part.querySelectorAll("th")];
  const search = part.querySelector("input"), more = part.querySelector(".more");
  const isNumber = headings.map(heading => heading.classList.contains("number"));
  let limit = FIRST_ROWS;

  function show() {
    const wanted = search.value.trim().toLowerCase();
    const found = rows.filter(row => row.some((cell, i) => !isNumber[i] && cell.toLowerCase().includes(wanted)));
    const body = document.createElement("tbody");
    for (const row of found.slice(0, limit)) {
      const line = body.insertRow();
      row.forEach((cell, i) => Object.assign(line.insertCell(), { textContent: cell, className: headings[i].className }));
    }
    part.querySelector("tbody").replaceWith(body);
    part.querySelector(".count").textContent = `${Math.min(limit, found.length)} of ${found.length} shown`;
    more.hidden = found.length <= limit;
  }

  headings.forEach((heading, i) => heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headings.forEach(other => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const order = isNumber[i] ? (a, b) => a - b : collator.compare;
    // Empty cells go last either way.
    rows.sort((a, b) => (a[i] === "") - (b[i] === "") || sign * order(a[i], b[i]));
    show();
  }));
  search.addEventListener("input", show);
  more.addEventListener("click", () => { limit += MORE_ROWS; show(); });
  show();
}

function open(section) {
  section.open = true;
  build(section);
}

function follow(hash) {
  const target = document.getElementById(hash.slice(1));
  if (target && target.tagName === "DETAILS") open(target);
}

const sections = [...document.querySelectorAll("details")];
for (const section of sections) {
  section.addEventListener("toggle", () => section.open && build(section));
  if (section.open) build(section);
}
document.getElementById("open-all").addEventListener("click", () => sections.forEach(open));
document.querySelector(".overview").addEventListener("click", event => follow(event.target.closest("a")?.hash ?? ""));
addEventListener("hashchange", () => follow(location.hash));
follow(location.hash);
