// This module sends the login form, and shows why it was refused.

const form = document.forms[0], complaint = form.querySelector("p");

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const fields = [...new FormData(form)].map(([name, value]) => [name, String(value)]);
  const answer = await fetch("login", { method: "POST", body: new URLSearchParams(fields) }).catch(() => null);
  if (answer?.ok) location.replace("./");
  else if (complaint) complaint.textContent = answer ? await answer.text() : "The console does not answer.";
});
