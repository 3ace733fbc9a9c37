import { execFile } from "node:child_process";
import { existsSync } from "node:fs";

import { fileURLToPath } from "node:url";
import type { Credentials } from "../../proto/wire/role.js";
import type { Flags } from "./flags.js";

const TROVE = fileURLToPath(new URL("../../../bin/trove.js", import.meta.url));

export function isHealthy(restUrl: string): Promise<boolean> {
  const { get } = restUrl.startsWith("https:")
    ? process.getBuiltinModule("node:https")
    : process.getBuiltinModule("node:http");
  return new Promise((resolve) => {
    // It is our own gateway, whose certificate need not name this address, and no secret is sent.
    get(`${restUrl}/healthz`, { agent: false, rejectUnauthorized: false }, (response) =>
      resolve(response.resume().statusCode === 200),
    ).on("error", () => resolve(false));
  });
}

export function newKeysText({ workspace_id, admin_key, api_key }: Credentials): string {
  return `
Made a workspace. Save its keys now: only their hashes are stored.

  workspace  ${workspace_id}
  admin key  ${admin_key}
  API key    ${api_key}
`;
}

export function readyText(urls: { rest: string; rpc: string }, flags: Flags, made?: Credentials): string {
  let key = made?.api_key ?? "$TROVE_API_KEY";
  let advice = made ? "Try it:" : "Set TROVE_API_KEY to the API key that the first start showed, and try it:";
  if (flags.credentialsFile && existsSync(flags.credentialsFile)) {
    key = `$(jq -r .api_key '${flags.credentialsFile.replaceAll("'", `'\\''`)}')`;
    advice = `The keys are in ${flags.credentialsFile}. Try it:`;
  }
  const body = '{"command": "echo hello from the sandbox | tee notes.md; ls -l workspace/"}';
  const headers = `-H "Authorization: Bearer ${key}" -H "X-Namespace: my-agent"`;
  return `troved is ready: REST ${urls.rest}, RPC ${urls.rpc}
The dashboard is at ${urls.rest}/, and the data in ${flags.dataDir}.
${advice}

  curl ${urls.rest}/v1/exec ${headers} -d '${body}'
`;
}

/** Hands the keys to the CLI, which owns its file of profiles. Returns what to tell the user. */
export function saveProfile({ credentialsFile }: Flags, made?: Credentials): Promise<string> {
  const source = made ? "-" : credentialsFile;
  if (!source || (!made && !existsSync(source))) return Promise.resolve("");
  const args = [TROVE, "login", "--credentials-file", source, "--namespace", "my-agent"];
  return new Promise((resolve) => {
    const cli = execFile(process.execPath, args, (error, stdout, stderr) =>
      resolve(error ? `No profile was saved for the CLI. ${stderr}` : stdout),
    );
    cli.stdin?.on("error", () => {}).end(JSON.stringify(made));
  });
}
