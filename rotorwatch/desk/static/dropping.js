const form = document.getElementById("upload");
const { kind, aircraft, files } = form.elements;
const said = form.querySelector("ul");
const KINDS = {
  flights: /\.(ulg|bin|tlog|bbl|bfl)(\.gz)?$/i,
  vibration: /\.(wav|npz|tdms|uff)(\.gz)?$|manifest/i,
};

const holdsFiles = (event) => event.dataTransfer?.types.includes("Files");
addEventListener("dragover", (event) => {
  if (!holdsFiles(event)) return;
  event.preventDefault();
  document.documentElement.classList.add("dragging");
});
for (const name of ["dragleave", "drop"]) {
  addEventListener(name, () => document.documentElement.classList.remove("dragging"));
}
addEventListener("drop", (event) => {
  if (!holdsFiles(event)) return;
  event.preventDefault();
  files.files = event.dataTransfer.files;
  form.closest("dialog")?.showModal();
  const isReady = kind.value && (kind.value !== "flights" || aircraft.value);
  if (isReady) return form.requestSubmit();
  guessKind();
  (kind.value === "flights" ? aircraft : kind).focus();
});
files.addEventListener("change", guessKind);

function guessKind() {
  const name = files.files[0]?.name ?? "";
  kind.value ||= Object.keys(KINDS).find((each) => KINDS[each].test(name)) ?? "";
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = form.querySelector("button");
  button.disabled = true;
  said.replaceChildren();
  const chosen = [...files.files];
  let sent = 0;
  for (const file of chosen) {
    const line = said.appendChild(document.createElement("li"));
    const refusal = await send(file, (text) => (line.textContent = `${file.name}: ${text}`));
    line.textContent = refusal ? `✗ ${file.name} was refused: ${refusal}` : `${file.name}: sent`;
    sent += !refusal;
  }
  // One run for them all, so that a manifest and its raw files are read together.
  const headers = { "X-Form-Token": form.dataset.token };
  if (sent) await fetch("/files/run", { method: "POST", headers, redirect: "manual" });
  if (sent === chosen.length) return location.assign("/files");
  if (sent) {
    const link = said.appendChild(document.createElement("li")).appendChild(document.createElement("a"));
    Object.assign(link, { href: "/files", textContent: "See what is made of the others" });
  }
  files.value = "";
  button.disabled = false;
});

// Gives why the file was refused, or nothing.
function send(file, tell) {
  const limit = Number(form.dataset.limitMib);
  if (file.size > limit * 2 ** 20) {
    return `it is over the limit of ${limit} MiB (ingest.max_file_mib); split it`;
  }
  const query = { kind: kind.value, aircraft: aircraft.value, name: file.name, more: true };
  return new Promise((resolve) => {
    const request = new XMLHttpRequest();
    request.open("PUT", `/files/upload?${new URLSearchParams(query)}`);
    request.setRequestHeader("X-Form-Token", form.dataset.token);
    request.upload.onprogress = ({ loaded, total }) => tell(`${Math.floor((100 * loaded) / total)}%`);
    request.onerror = () => resolve("it could not be sent; a folder cannot be dropped");
    request.onload = () => {
      const isPlain = request.getResponseHeader("Content-Type")?.startsWith("text/plain");
      resolve(request.status === 202 ? "" : isPlain ? request.responseText : "load this page again");
    };
    request.send(file);
  });
}
