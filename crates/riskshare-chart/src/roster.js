for (const table of document.querySelectorAll("table.roster")) {
  const body = table.tBodies[0];
  const search = Object.assign(document.createElement("input"), { type: "search", placeholder: "Find by name" });
  search.setAttribute("aria-label", "Find by name");
  search.oninput = () => {
    const wanted = search.value.trim().toLowerCase();
    for (const row of body.rows) row.hidden = !row.cells[0].textContent.toLowerCase().includes(wanted);
  };
  table.parentNode.before(search);
  table.parentNode.classList.add("long");
  const titles = [...table.tHead.rows[0].cells];
  titles.forEach((title, column) => {
    const button = Object.assign(document.createElement("button"), { textContent: title.textContent });
    title.replaceChildren(button);
    button.onclick = () => {
      const rises = title.ariaSort ? title.ariaSort === "descending" : column === 0;
      for (const other of titles) other.removeAttribute("aria-sort");
      title.ariaSort = rises ? "ascending" : "descending";
      const text = (row) => row.cells[column].textContent;
      const number = (row) => Number(text(row).replaceAll(",", "").replace("infinite", "1e308")) || 0;
      const order = column ? (a, b) => number(a) - number(b) : (a, b) => text(a).localeCompare(text(b), undefined, { numeric: true });
      body.append(...[...body.rows].sort((a, b) => (rises ? order(a, b) : order(b, a))));
    };
  });
}
