// Folded parts open for a link to them, and for printing. A table that is wider than the screen says so.
(() => {
  function hintAtWideTables() {
    for (const table of document.querySelectorAll(".table")) {
      table.classList.toggle("wide", table.scrollWidth > table.clientWidth + 1);
    }
  }
  for (const link of document.querySelectorAll("nav a")) {
    link.addEventListener("click", () => document.querySelector(`${link.getAttribute("href")} > details`)?.setAttribute("open", ""));
  }
  let closed = [];
  window.addEventListener("beforeprint", () => {
    closed = [...document.querySelectorAll("details:not([open])")];
    closed.forEach((part) => (part.open = true));
  });
  window.addEventListener("afterprint", () => closed.forEach((part) => (part.open = false)));
  window.addEventListener("resize", hintAtWideTables);
  document.addEventListener("toggle", hintAtWideTables, true);
  hintAtWideTables();
})();
