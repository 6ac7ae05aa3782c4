// The sign-in page. It imports nothing, since the other scripts are served only to those signed in.
const form = document.querySelector("form");

async function signIn(token) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ token }) };
  const answer = await fetch("api/sign-in", options).catch(() => null);
  if (!answer) return "The server does not answer. Check that gatetrail serve is running.";
  if (!answer.ok) return (await answer.json()).error.replace(/^./, (first) => first.toUpperCase());
  window.location.replace(`./${window.location.hash}`);
  return "";
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  form.querySelector(".problem").textContent = await signIn(form.elements.token.value);
});
form.querySelector("button").disabled = false; // Before this, the browser would post the form itself.
