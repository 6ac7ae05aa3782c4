// Calls to the HTTP API. If it wants a token, the browser itself asks for it and sends it.
import { query } from "./dom.js";

export const url = (path, parameters) => `api/${path}${query(parameters)}`;

async function call(address, options) {
  const response = await fetch(address, options).catch(() => {
    throw new Error("The server does not answer. Check that gatetrail serve is running.");
  });
  if (response.ok) return response.json();
  if (response.status === 401) throw new Error("The server needs its token. Reload, and give it as the password, with any user name.");
  const { error = `the server answered ${response.status}.` } = await response.json().catch(() => ({}));
  throw new Error(error.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1)));
}

export const get = (path, parameters) => call(url(path, parameters));

export const post = (path, body) =>
  call(url(path), { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
