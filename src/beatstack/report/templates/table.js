// Sorts, filters and pages a long table. Only one page of it is ever in the document.
"use strict";

const PAGE = 100;
const natural = new Intl.Collator("en", { numeric: true }).compare;

function cellOf(value, link) {
  const cell = document.createElement("td");
  const holder = link ? cell.appendChild(document.createElement("a")) : cell;
  if (link) holder.href = link;
  holder.textContent = value ?? "";
  if (typeof value === "number") cell.className = "number";
  if (value?.length > 30) cell.className = "long";
  if (["failed", "flagged", "ok", "excluded"].includes(value)) cell.className = value;
  return cell;
}

for (const figure of document.querySelectorAll("figure.searchable")) {
  const data = JSON.parse(figure.querySelector("script").textContent);
  const links = new Map(data.links);
  const filter = figure.querySelector("input");
  const heads = [...figure.querySelectorAll("th")];
  const [previous, next] = figure.querySelectorAll("button");
  let first = 0;

  const show = (from) => {
    const words = filter.value.toLowerCase().split(/\s+/);
    const rows = data.rows.filter((row) => {
      const text = row.join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
    first = from;
    const lines = rows.slice(first, first + PAGE).map((row) => {
      const line = document.createElement("tr");
      line.append(...row.map((value, at) => cellOf(value, at === 0 && links.get(value))));
      return line;
    });
    figure.querySelector("tbody").replaceChildren(...lines);
    figure.querySelector("output").textContent =
      rows.length ? `${first + 1}–${first + lines.length} of ${rows.length}` : "no match";
    previous.disabled = first === 0;
    next.disabled = first + PAGE >= rows.length;
    previous.hidden = next.hidden = rows.length <= PAGE;
  };

  heads.forEach((head, at) => {
    const numeric = data.rows.some((row) => typeof row[at] === "number");
    head.classList.toggle("number", numeric);
    head.onclick = () => {
      const sign = head.ariaSort === "ascending" ? -1 : 1;
      heads.forEach((other) => (other.ariaSort = null));
      head.ariaSort = sign > 0 ? "ascending" : "descending";
      // Empty cells go last in either direction.
      data.rows.sort(({ [at]: a }, { [at]: b }) =>
        a === null || b === null ? (a === null) - (b === null) : sign * (numeric ? a - b : natural(a, b)));
      show(0);
    };
    head.onkeydown = (event) => event.key === "Enter" && head.click();
  });
  filter.oninput = () => show(0);
  for (const button of [previous, next]) button.onclick = () => show(first + PAGE * button.value);
  show(0);
}
