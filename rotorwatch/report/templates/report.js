// The report is whole without this: it only adds conveniences and the warning that it is old.
function follow() {
  const target = document.getElementById(location.hash.slice(1));
  if (target instanceof HTMLDetailsElement) target.open = true;
  else scrollTo(0, 0);
  const page = target?.closest(".page")?.id ?? "today";
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#${page}` ? "page" : null;
  }
}
addEventListener("hashchange", follow);
follow();

let openedToPrint = [];
addEventListener("beforeprint", () => {
  openedToPrint = [...document.querySelectorAll("details:not([open])")].slice(0, 30);
  for (const alert of openedToPrint) alert.open = true;
});
addEventListener("afterprint", () => {
  for (const alert of openedToPrint) alert.open = false;
});

const hours = (Date.now() - Date.parse(document.querySelector("time")?.dateTime)) / 3.6e6;
if (hours > 30) {
  const warning = document.getElementById("outdated");
  warning.querySelector("span").textContent =
    hours < 72 ? `${Math.floor(hours)} hours` : `${Math.floor(hours / 24)} days`;
  warning.hidden = false;
}
