import { hash } from "node:crypto";
import { rawContent, type Api } from "./http/schemas.js";

export const LOGIN_PAGE = "/cli";

const STYLE = `
:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
form { max-width: 24rem; margin: 12vh auto; padding: 0 1rem }
label { display: block; margin: 1rem 0 }
input:not([type="checkbox"]) { display: block; width: 100%; box-sizing: border-box }
input, button { font: inherit; padding: 0.4rem 0.8rem }`;

const SCRIPT = `
const form = document.forms[0], { code, key, namespace, read_only, outcome } = form.elements;
code.value = new URLSearchParams(location.search).get("code") ?? "";
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const body = { user_code: code.value, namespace: namespace.value.trim() || null, read_only: read_only.checked };
  try {
    const response = await fetch("/v1/auth/device/" + event.submitter.value, {
      method: "POST",
      headers: { authorization: "Bearer " + key.value.trim() },
      body: JSON.stringify(body),
    });
    const { status, detail } = await response.json();
    outcome.value = response.ok ? "The login is " + status + ". You can close this page." : "Refused: " + detail + ".";
    if (response.ok) key.value = "";
  } catch (error) {
    outcome.value = "The request failed: " + error.message;
  }
});`;

const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Approve a login · troved</title>
<style>${STYLE}</style>
<form>
  <h1>Approve a login</h1>
  <p>Go on only if your own terminal shows this code. That program gets a key to your workspace's files.</p>
  <label>Code <input name="code" required autocomplete="off"></label>
  <label>Admin key <input name="key" type="password" required autocomplete="off"></label>
  <label>Lock the new key to a namespace <input name="namespace" placeholder="All namespaces"></label>
  <label><input name="read_only" type="checkbox"> Read-only</label>
  <button value="approve">Approve</button> <button value="deny">Deny</button>
  <p><output name="outcome"></output></p>
</form>
<script>${SCRIPT}</script>
</html>`;

const source = (text: string): string => `'sha256-${hash("sha256", text, "base64")}'`;

const POLICY = [
  "default-src 'none'; connect-src 'self'; form-action 'none'; frame-ancestors 'none'",
  `style-src ${source(STYLE)}; script-src ${source(SCRIPT)}`,
].join("; ");

/** The page to which a device login sends its user. */
export function loginPageRoute(api: Api): void {
  const schema = {
    operationId: "getLoginPage",
    summary: "The page on which an admin approves a login",
    tags: ["login"],
    security: [],
    response: { 200: rawContent("text/html", "It takes the code from `?code=`") },
  };
  api.get(LOGIN_PAGE, { schema }, (_request, reply) =>
    reply.type("text/html; charset=utf-8").header("content-security-policy", POLICY).send(PAGE),
  );
}
