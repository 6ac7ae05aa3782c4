// Calls to the HTTP API. A 401 opens the token prompt, and the call is then made again.
import { h, query } from "./dom.js";

const KEY = "gatetrail-token";
let asking = null; // one prompt serves all the calls that wait for it

function askForToken() {
  const dialog = document.getElementById("token");
  const form = dialog.querySelector("form");
  asking ??= new Promise((resolve) => {
    document.getElementById("token-refused").hidden = !sessionStorage.getItem(KEY);
    dialog.returnValue = "";
    dialog.onclose = () => {
      const given = dialog.returnValue === "given";
      if (given) sessionStorage.setItem(KEY, form.elements.token.value.trim());
      form.reset();
      asking = null;
      resolve(given);
    };
    dialog.showModal();
  });
  return asking;
}

async function call(path, { headers, prompt = true, ...options } = {}) {
  for (;;) {
    const token = sessionStorage.getItem(KEY);
    const authorization = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch(`api/${path}`, { ...options, headers: { ...headers, ...authorization } })
      .catch(() => Promise.reject(new Error("The server does not answer. Check that gatetrail serve is running.")));
    if (response.ok) return response;
    const outdated = token !== sessionStorage.getItem(KEY);
    if (response.status === 401 && prompt && (outdated || (await askForToken()))) continue;
    const body = await response.json().catch(() => ({}));
    throw new Error(body.error ?? `The server answered ${response.status}.`);
  }
}

export const get = async (path, parameters, options) => (await call(path + query(parameters), options)).json();

export async function post(path, body) {
  const headers = { "Content-Type": "application/json" };
  return (await call(path, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/** Save an answer as a file. A plain link could not carry the token. */
export async function download(path, parameters, name) {
  const url = URL.createObjectURL(await (await call(path + query(parameters))).blob());
  h("a", { href: url, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}
