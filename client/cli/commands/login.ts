import { readFileSync } from "node:fs";
import { Option, type Command } from "commander";
import { KiB } from "../../../proto/wire/limits.js";
import { TroveClient } from "../../sdk/client.js";
import { cleanBaseUrl, cleanKey, DEFAULT_BASE_URL } from "../../sdk/connection.js";
import { TroveAuthError } from "../../sdk/errors.js";
import { define } from "../context.js";
import { loginByDevice } from "../device-login.js";
import { CliError } from "../failure.js";
import { ask, decodeSaved, readStdin } from "../input.js";
import { parseObject } from "../json-file.js";
import { adminProfileName, DEFAULT_PROFILE, maskKey, profilesFile, type Profile } from "../profiles.js";
import { note, say, styled } from "../terminal.js";

const INPUT_MAX_BYTES = 64 * KiB;

interface Options {
  apiKey?: string;
  workspace?: string;
  namespace?: string;
  baseUrl?: string;
  browser: boolean;
  device?: boolean;
  saveAs?: string;
  profile?: string;
  credentialsFile?: string;
}

export function addLoginCommands(program: Command): void {
  const credentials = new Option(
    "--credentials-file <file>",
    "add a server's two keys, replacing no profile; - for stdin",
  );
  define(program, "login", "save a key as a profile; in a terminal, get one through the browser")
    .option("--api-key <key>", "the key, which can also be piped in")
    .option("--base-url <url>", `the server (default: ${DEFAULT_BASE_URL})`)
    .option("--workspace <id>", "fail unless the key is this workspace's")
    .option("-n, --namespace <name>", "the profile's default namespace")
    .option("--no-browser", "ask for a key instead")
    .option("--device", "use the browser even without a terminal")
    .option("--save-as <name>", `the profile's name (default: ${DEFAULT_PROFILE})`)
    .addOption(new Option("--profile <name>").hideHelp())
    .addOption(credentials.conflicts(["apiKey", "device", "workspace"]))
    .action((options: Options) => {
      if (options.saveAs && options.profile && options.saveAs !== options.profile)
        throw new CliError("--save-as and --profile name different profiles");
      const name = options.saveAs ?? options.profile ?? program.opts<Options>().profile;
      return options.credentialsFile
        ? adopt(options.credentialsFile, name, options)
        : login(name ?? DEFAULT_PROFILE, options);
    });

  define(program, "logout", "forget a profile. Its key stays valid")
    .option("--profile <name>", `(default: ${DEFAULT_PROFILE})`)
    .action((options: Options) => {
      const name = options.profile ?? program.opts<Options>().profile ?? DEFAULT_PROFILE;
      const file = profilesFile();
      const removed = [name, adminProfileName(name)].filter((one) => file.entries.delete(one));
      if (removed.length === 0) return note(styled("yellow", `there is no profile '${name}'`));
      file.save();
      for (const one of removed) say(`removed profile '${one}'`);
    });
}

async function login(name: string, options: Options): Promise<void> {
  // Read first, so that a damaged file does not cost a key that is given only once.
  profilesFile();
  const base_url = cleanBaseUrl(options.baseUrl ?? DEFAULT_BASE_URL);
  const api_key = cleanKey(options.apiKey ?? (await obtainKey(base_url, options)));
  const me = await new TroveClient(api_key, options.namespace, { baseUrl: base_url })
    .me()
    .catch((error: unknown) => {
      throw error instanceof TroveAuthError
        ? new CliError(`${base_url} refused the key: ${error.message}`)
        : error;
    });
  const { workspace_id, scope } = me;
  if (options.workspace && options.workspace !== workspace_id)
    throw new CliError(`the key belongs to ${workspace_id}, not to ${options.workspace}`);
  const namespace = options.namespace ?? me.namespace ?? undefined;
  const file = profilesFile();
  file.entries.set(name, { api_key, workspace_id, base_url, namespace } satisfies Profile);
  file.save();
  const facts = `workspace=${workspace_id}${namespace ? `  namespace=${namespace}` : ""}  scope=${scope}`;
  say(styled("green", `saved profile '${name}' (${maskKey(api_key)})  ${facts}`));
}

async function obtainKey(baseUrl: string, { browser, device }: Options): Promise<string> {
  if (device || (browser && process.stdin.isTTY)) return loginByDevice(baseUrl);
  if (process.stdin.isTTY) return (await ask("API key: ", true)) ?? "";
  return decodeSaved(await readStdin(INPUT_MAX_BYTES, "pipe in only the key"))
    .trim()
    .split(/[\r\n]/)[0]!;
}

/** Saves what `troved serve` or `troved workspace create` made, under the first name that is free. */
async function adopt(
  path: string,
  wanted: string | undefined,
  { namespace, baseUrl }: Options,
): Promise<void> {
  const bytes =
    path === "-" ? await readStdin(INPUT_MAX_BYTES, "pipe in only the credentials") : readFileSync(path);
  const given = parseObject(bytes, path === "-" ? "the input" : path);
  const [url, workspace_id, api_key, admin_key] = ["base_url", "workspace_id", "api_key", "admin_key"].map(
    (field) => {
      if (typeof given[field] === "string") return given[field].trim();
      throw new CliError(`the credentials have no "${field}"`);
    },
  ) as [string, string, string, string];

  const file = profilesFile();
  const isTaken = (name: string): boolean =>
    file.entries.has(name) || file.entries.has(adminProfileName(name));
  let [name] =
    [...file.entries].find(([, entry]) => (entry as Partial<Profile> | null)?.api_key === api_key) ?? [];
  if (name === undefined) {
    name = wanted ?? DEFAULT_PROFILE;
    for (let serial = 1; isTaken(name); serial++)
      name = `${wanted ?? "local"}${serial === 1 && !wanted ? "" : `-${serial}`}`;
    const base_url = cleanBaseUrl(baseUrl ?? url);
    file.entries.set(name, { api_key, workspace_id, base_url, namespace } satisfies Profile);
    file.entries.set(adminProfileName(name), {
      api_key: admin_key,
      workspace_id,
      base_url,
    } satisfies Profile);
    file.save();
  }
  const flag = name === DEFAULT_PROFILE ? "" : ` --profile ${name}`;
  say(`The keys are in the profile '${name}' of ${file.path}. Try the CLI:`);
  say();
  // Under `npm start`, the command is not on the user's PATH.
  say(`  ${process.env.npm_command ? "npx " : ""}trove${flag} run 'ls -la workspace/'`);
}
