// Pages, tables and decisions work without this. It adds the charts and the dropping of files.
const query = new URLSearchParams(location.search);
if (query.has("said")) {
  query.delete("said");
  history.replaceState(null, "", location.pathname + (query.size ? `?${query}` : "") + location.hash);
}

// The report's pages were once at "/#...", and its first screen, which is ours too, links so.
function followReportAddress() {
  const name = location.hash.slice(1);
  if (location.pathname !== "/" || !name || name === "today" || name === "content" || name === "gaps") return;
  const own = { fleet: "/fleet", quality: "/files#quality" }[name];
  const alert = name.match(/^alert-(\d+)$/);
  location.replace(alert ? `/alerts/${alert[1]}` : (own ?? `/report#${name}`));
}
addEventListener("hashchange", followReportAddress);
followReportAddress();

for (const search of document.querySelectorAll("[data-narrows]")) {
  search.addEventListener("input", () => {
    for (const choice of document.querySelectorAll(search.dataset.narrows)) {
      choice.hidden = !`${choice.textContent} ${choice.title}`.toLowerCase().includes(search.value.toLowerCase());
    }
  });
}

// Without accounts, the name that was last typed is offered again.
const nameKey = "rotorwatch-name";
for (const field of document.querySelectorAll("input[name=by]")) {
  field.value = localStorage.getItem(nameKey) ?? field.value;
  field.addEventListener("input", () => {
    localStorage.setItem(nameKey, field.value);
    for (const other of document.querySelectorAll("input[name=by]")) {
      if (other !== field) other.value = field.value;
    }
  });
}

if (document.querySelector("[data-running]")) {
  const timer = setInterval(async () => {
    const answer = await fetch("/files/running").catch(() => null);
    const isSending = document.querySelector("#upload li");
    if (answer?.ok && !isSending && (await answer.text()) !== "true") {
      clearInterval(timer);
      location.reload();
    }
  }, 1000);
}

if (document.getElementById("upload")) import("./dropping.js");
if (document.querySelector(".plot")) import("./charts.js");
