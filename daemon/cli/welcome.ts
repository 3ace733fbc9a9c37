import { get } from "node:http";
import type { Credentials } from "../../proto/wire/role.js";
import type { Flags } from "./flags.js";

export function isHealthy(restUrl: string): Promise<boolean> {
  return new Promise((resolve) => {
    get(`${restUrl}/healthz`, { agent: false }, (response) =>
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
  if (flags.credentialsFile) {
    key = `$(jq -r .api_key '${flags.credentialsFile.replaceAll("'", `'\\''`)}')`;
    advice = `The keys are in ${flags.credentialsFile}. Try it:`;
  }
  const body = '{"command": "echo hello from the sandbox | tee notes.md; ls -l workspace/"}';
  const headers = `-H "Authorization: Bearer ${key}" -H "X-Namespace: my-agent"`;
  return `troved is ready: REST ${urls.rest}, RPC ${urls.rpc}
Its data is in ${flags.dataDir}. ${advice}

  curl ${urls.rest}/v1/exec ${headers} -d '${body}'
`;
}
