import type { Command } from "commander";
import { messageOf } from "../../../proto/wire/message.js";
import { Connection } from "../../sdk/connection.js";
import { answer, define, namespaceOf, profileOf, workspaceOf, type Common } from "../context.js";
import { VERSION } from "../installation.js";
import { maskKey, profilesFile, variable } from "../profiles.js";
import { note, say, sayFields, styled } from "../terminal.js";

const PING_TIMEOUT_MS = 10_000;
const VARIABLES = ["TROVE_API_KEY", "TROVE_WORKSPACE_ID", "TROVE_BASE_URL", "TROVE_NAMESPACE"];

export function addIdentityCommands(program: Command): void {
  define(program, "whoami", "show the profile in use, and what its key may do", "json").action(whoami);
  define(program, "doctor", "check the profile, the key and the server").action(doctor);
}

async function whoami(options: Common, command: Command): Promise<void> {
  const profile = profileOf(command);
  const { name, workspace_id, api_key, base_url } = profile;
  const namespace = namespaceOf(command, profile) ?? null;
  if (!options.json)
    sayFields({ profile: name, workspace: workspace_id, "api key": maskKey(api_key), "base url": base_url });
  const me = await workspaceOf(profile)
    .me({ signal: AbortSignal.timeout(PING_TIMEOUT_MS) })
    .catch((error: unknown) => {
      if (options.json) throw error;
      note(styled("yellow", `the key could not be checked: ${messageOf(error)}`));
    });
  answer(options, { profile: name, base_url, default_namespace: namespace, ...me }, () =>
    sayFields({
      "key id": me?.key_id,
      "key name": me?.key_name,
      scope: me ? `${me.scope}${me.read_only ? ", read-only" : ""}` : undefined,
      expires: me?.expires_at ?? undefined,
      "namespace lock": me?.namespace ?? undefined,
      namespace,
    }),
  );
}

/** As in Trove's CLI, what it finds does not change the exit code. */
async function doctor(_options: Common, command: Command): Promise<void> {
  const check = async (name: string, look: () => string | Promise<string>): Promise<boolean> => {
    const [isGood, text] = await Promise.resolve()
      .then(look)
      .then(
        (found) => [true, found] as const,
        (error: unknown) => [false, messageOf(error)] as const,
      );
    say(isGood ? styled("green", "ok    ") : styled("red", "FAIL  "), `${name}: ${text}`);
    return isGood;
  };
  await check("trove", () => `${VERSION} on Node ${process.versions.node}`);
  await check("config", () => {
    const { path, entries } = profilesFile();
    return `${path}, with the profiles: ${[...entries.keys()].join(", ") || "none"}`;
  });
  await check("environment", () => VARIABLES.filter(variable).join(", ") || "nothing is set");
  if (!(await check("profile", () => profileOf(command).name))) return;

  const profile = profileOf(command);
  const signal = AbortSignal.timeout(PING_TIMEOUT_MS);
  await check("namespace", () => namespaceOf(command, profile) ?? "none is set, so commands need -n");
  const isUp = await check("server", async () => {
    await new Connection({}, { baseUrl: profile.base_url }).json<{ status: string }>("/healthz", "status", {
      signal,
    });
    return `${profile.base_url} can run commands`;
  });
  if (!isUp) return;
  await check("key", async () => {
    const me = await workspaceOf(profile).me({ signal });
    if (me.workspace_id !== profile.workspace_id)
      throw new Error(`it belongs to ${me.workspace_id}, not to ${profile.workspace_id}`);
    return `${me.key_name}, with the scope ${me.scope}${me.namespace ? `, locked to ${me.namespace}` : ""}`;
  });
}
