import { homedir } from "node:os";
import { join } from "node:path";
import { DEFAULT_BASE_URL } from "../sdk/connection.js";
import { CliError, Exit } from "./failure.js";
import { EntriesFile, isObject } from "./json-file.js";

export const DEFAULT_PROFILE = "default";

/** As Trove's CLI stores it, so that both can share the file. */
export interface Profile {
  api_key: string;
  workspace_id: string;
  base_url: string;
  namespace?: string;
}

export interface NamedProfile extends Profile {
  name: string;
}

export function profilesFile(): EntriesFile {
  return new EntriesFile(join(homedir(), ".trove", "config.json"), "profiles");
}

export function adminProfileName(name: string): string {
  return `${name}-admin`;
}

export function variable(name: string): string | undefined {
  return process.env[name]?.trim() || undefined;
}

export function savedProfile(name: string, file = profilesFile()): NamedProfile | undefined {
  const entry = file.entries.get(name);
  if (entry === undefined) return undefined;
  const text = (field: string): string | undefined =>
    (isObject(entry) && typeof entry[field] === "string" && entry[field].trim()) || undefined;
  const [api_key, workspace_id] = [text("api_key"), text("workspace_id")];
  if (!api_key || !workspace_id)
    throw new CliError(
      `the profile '${name}' in ${file.path} needs "api_key" and "workspace_id"`,
      Exit.incomplete,
    );
  return {
    name,
    api_key,
    workspace_id,
    base_url: text("base_url") ?? DEFAULT_BASE_URL,
    namespace: text("namespace"),
  };
}

/** The one that `--profile` names, or else that of the environment, or else the default one. */
export function activeProfile(name: string | undefined): NamedProfile {
  const [api_key, workspace_id] = [variable("TROVE_API_KEY"), variable("TROVE_WORKSPACE_ID")];
  if (name === undefined && api_key && workspace_id)
    return { name: "env", api_key, workspace_id, base_url: variable("TROVE_BASE_URL") ?? DEFAULT_BASE_URL };
  const profile = savedProfile(name ?? DEFAULT_PROFILE);
  if (profile) return profile;
  const advice = name
    ? `trove login --save-as ${name}`
    : "trove login, or set both TROVE_API_KEY and TROVE_WORKSPACE_ID";
  throw new CliError(`there is no profile '${name ?? DEFAULT_PROFILE}'; run ${advice}`, Exit.incomplete);
}

export function maskKey(key: string): string {
  return key.length > 24 ? `${key.slice(0, 13)}…${key.slice(-4)}` : "***";
}
