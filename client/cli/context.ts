import type { Command } from "commander";
import { TroveAdminClient } from "../sdk/admin.js";
import { TroveClient } from "../sdk/client.js";
import { CliError } from "./failure.js";
import { activeProfile, adminProfileName, savedProfile, variable, type NamedProfile } from "./profiles.js";
import { sayJson } from "./terminal.js";

export interface Common {
  namespace?: string;
  json?: boolean;
  yes?: boolean;
}

const OPTIONS = {
  namespace: ["-n, --namespace <name>", "the namespace (default: $TROVE_NAMESPACE, then the profile's)"],
  json: ["--json", "print JSON"],
  yes: ["-y, --yes", "do not ask first"],
} as const;

/** Adds a command, with those of the common options that it takes. */
export function define(
  parent: Command,
  syntax: string,
  summary: string,
  ...common: (keyof Common)[]
): Command {
  const command = parent.command(syntax).description(summary);
  for (const name of common) command.option(OPTIONS[name][0], OPTIONS[name][1]);
  return command;
}

export function profileOf(command: Command): NamedProfile {
  return activeProfile(command.optsWithGlobals<{ profile?: string }>().profile);
}

export function namespaceOf(command: Command, profile: NamedProfile): string | undefined {
  return command.opts<Common>().namespace ?? variable("TROVE_NAMESPACE") ?? profile.namespace;
}

export function requireNamespace(command: Command, profile: NamedProfile): string {
  const namespace = namespaceOf(command, profile);
  if (namespace !== undefined) return namespace;
  throw new CliError(
    "no namespace is set; pass -n NAME, set TROVE_NAMESPACE, or run trove login --namespace NAME",
  );
}

export function clientOf(command: Command): TroveClient {
  const profile = profileOf(command);
  return new TroveClient(profile.api_key, requireNamespace(command, profile), { baseUrl: profile.base_url });
}

/** For the calls that are about no one namespace. */
export function unboundClientOf(command: Command): TroveClient {
  const { api_key, base_url } = profileOf(command);
  return new TroveClient(api_key, null, { baseUrl: base_url });
}

export function workspaceOf({ api_key, workspace_id, base_url }: NamedProfile): TroveAdminClient {
  return new TroveAdminClient(api_key, workspace_id, { baseUrl: base_url });
}

/** One key cannot both use files and manage keys, so a saved profile may have an `-admin` twin for its workspace. */
export function adminOf(command: Command): TroveAdminClient {
  const profile = profileOf(command);
  const twin = profile.name === "env" ? undefined : savedProfile(adminProfileName(profile.name));
  const isTwin = twin?.workspace_id === profile.workspace_id && twin.base_url === profile.base_url;
  return workspaceOf(isTwin ? twin : profile);
}

/** Prints `value` under `--json`, and otherwise whatever `inWords` does. */
export function answer({ json }: Common, value: unknown, inWords: () => void): void {
  if (json) sayJson(value);
  else inWords();
}
