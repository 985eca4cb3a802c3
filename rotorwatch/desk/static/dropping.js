// The desk works out what each file holds and whose it is, and asks about those where it cannot.
const form = document.getElementById("upload");
const { kind, aircraft, files, folder, anyway } = form.elements;
const said = form.querySelector("ul");
const dialog = form.closest("dialog");
const isPassedOver = (path) => /(^|\/)(\.|~\$|__MACOSX\/)|(^|\/)(thumbs\.db|desktop\.ini|(readme|licen[sc]e)[^/]*)$/i.test(path);
let waiting = []; // each has a file, and its path from what was dropped
let hasSent = false;

function tell(text) {
  const line = said.appendChild(document.createElement("li"));
  line.textContent = text;
  return line;
}

// No answer outlives the files that it was given for.
function forget() {
  form.reset();
  said.replaceChildren();
  anyway.hidden = true;
  waiting = [];
}
dialog?.addEventListener("close", () => (hasSent ? location.assign("/files") : forget()));

function choose(chosen) {
  waiting = chosen.filter(({ path }) => !path.includes("/") || !isPassedOver(path));
  anyway.hidden = true;
  said.replaceChildren();
  tell(waiting.length === 1 ? `${waiting[0].path} is ready to send.` : `${waiting.length} files are ready to send.`);
  // Raw vibration may be any table of numbers, and is known by the manifest beside it.
  const isInbox = waiting.some(({ path }) => /(^|\/)vibration\//i.test(path));
  if (!isInbox && waiting.some(({ file }) => /manifest/i.test(file.name))) kind.value ||= "vibration";
}
for (const input of [files, folder]) {
  input.addEventListener("change", () => choose([...input.files].map((file) => ({ file, path: file.webkitRelativePath || file.name }))));
}

async function filesIn(entry) {
  if (entry.isFile) return [{ file: await new Promise((...ends) => entry.file(...ends)), path: entry.fullPath.slice(1) }];
  const [reader, found] = [entry.createReader(), []];
  // A folder is listed a hundred entries at a time.
  for (let some; (some = await new Promise((...ends) => reader.readEntries(...ends))).length; ) {
    for (const each of some) found.push(...(await filesIn(each)));
  }
  return found;
}

const holdsFiles = (event) => event.dataTransfer?.types.includes("Files");
addEventListener("dragover", (event) => {
  if (!holdsFiles(event)) return;
  event.preventDefault();
  document.documentElement.classList.add("dragging");
});
for (const name of ["dragleave", "drop"]) {
  addEventListener(name, () => document.documentElement.classList.remove("dragging"));
}
addEventListener("drop", async (event) => {
  if (!holdsFiles(event)) return;
  event.preventDefault();
  if ("sending" in form.dataset) return;
  const dropped = [...event.dataTransfer.items].filter((item) => item.kind === "file").map((item) => {
    const entry = item.webkitGetAsEntry();
    const file = item.getAsFile();
    return entry?.isDirectory ? filesIn(entry) : [{ file, path: file.name }];
  });
  forget();
  dialog?.showModal();
  try {
    choose((await Promise.all(dropped)).flat());
  } catch (error) {
    return tell(`✗ The folder could not be read: ${error.message}`);
  }
  // Folders say whose their files are, so they go at once.
  if (waiting.every(({ path }) => path.includes("/") || /\.zip$/i.test(path))) form.requestSubmit();
  else form.querySelector("button").focus();
});

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if ("sending" in form.dataset) return;
  said.replaceChildren();
  if (!waiting.length) return tell("There is no file to send: choose files or a folder.");
  form.dataset.sending = "";
  const answers = { kind: kind.value, aircraft: aircraft.value, confirmed: event.submitter === anyway };
  const [asked, needs] = [[], new Set()];
  let [sent, isClean] = [0, true];
  for (const each of waiting) {
    const line = tell(each.path);
    const { status, text, need } = await send(each, answers, (share) => (line.textContent = `${each.path}: ${share}%`));
    const lines = text.split("\n");
    const refused = status === 202 ? lines.filter((one) => one.startsWith("✗")) : [];
    const isOne = lines.length === 1;
    if (status === 202) line.textContent = `${each.path}: sent ${isOne ? `as ${text}` : `${lines.length - refused.length} files`}`;
    else line.textContent = status === 409 ? `? ${each.path}: ${text}` : `✗ ${each.path} was refused: ${text}`;
    refused.forEach(tell);
    if (status === 409) asked.push(each), needs.add(need);
    sent += status === 202;
    isClean &&= status === 202 && !refused.length;
  }
  // One run for them all, so that a manifest and its raw files are read together.
  const headers = { "X-Form-Token": form.dataset.token };
  if (sent) await fetch("/files/run", { method: "POST", headers, redirect: "manual" });
  if (isClean) return location.assign("/files");
  hasSent ||= sent > 0;
  if (hasSent) tell("").append(Object.assign(document.createElement("a"), { href: "/files", textContent: "See what is made of the others" }));
  waiting = asked;
  anyway.hidden = !needs.has("confirmation");
  files.value = folder.value = "";
  if (!asked.length) form.reset();
  else if (!needs.has("confirmation")) (needs.has("kind") ? kind : aircraft).focus();
  delete form.dataset.sending;
});

function send({ file, path }, answers, showShare) {
  const limit = Number(form.dataset.limitMib);
  if (file.size > limit * 2 ** 20) {
    return { status: 413, text: `it is over the limit of ${limit} MiB (ingest.max_file_mib); split it` };
  }
  const query = { ...answers, name: file.name, folder: path.slice(0, -file.name.length), more: true };
  return new Promise((resolve) => {
    const request = new XMLHttpRequest();
    request.open("PUT", `/files/upload?${new URLSearchParams(query)}`);
    request.setRequestHeader("X-Form-Token", form.dataset.token);
    request.upload.onprogress = ({ loaded, total }) => showShare(Math.floor((100 * loaded) / total));
    request.onerror = () => resolve({ status: 0, text: "it could not be sent" });
    request.onload = () => {
      const isPlain = request.getResponseHeader("Content-Type")?.startsWith("text/plain");
      const text = isPlain ? request.responseText : "load this page again";
      resolve({ status: request.status, text, need: request.getResponseHeader("X-Needs") });
    };
    request.send(file);
  });
}
