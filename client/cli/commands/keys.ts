import { Option, type Command } from "commander";
import type { KeyMetadata, KeyOptions } from "../../sdk/types.js";
import { futureTime, list } from "../arguments.js";
import { adminOf, answer, define, type Common } from "../context.js";
import { CliError } from "../failure.js";
import { confirm } from "../input.js";
import { localTime, say, sayFields, sayTable, styled } from "../terminal.js";

type Options = Common & {
  admin?: boolean;
  readOnly?: boolean;
  expires?: string;
  network?: KeyOptions["network"];
};

export function addKeyCommands(program: Command): void {
  const group = program.command("keys").description("the workspace's keys; needs an admin key");
  define(group, "list", "list the active keys", "json").action(async (options: Options, command: Command) => {
    const keys = await adminOf(command).listKeys();
    const rows = keys.map((key) => [
      key.key_id,
      key.name,
      accessOf(key),
      key.namespace ?? "-",
      localTime(key.created_at),
    ]);
    answer(options, { keys }, () => sayTable(["KEY ID", "NAME", "SCOPE", "NAMESPACE", "CREATED"], rows));
  });
  withNarrowing(define(group, "create <name>", "make a key, which is shown once", "json"))
    .option("--admin", "make an admin key")
    .action(create);
  define(group, "revoke <id>", "revoke a key at once", "yes").action(
    async (id: string, options: Options, command: Command) => {
      const admin = adminOf(command);
      await confirm(`revoke ${id}?`, options);
      await admin.revokeKey(id);
      say(`revoked ${id}`);
    },
  );
  withNarrowing(define(group, "approve <code>", "give a key to the login that shows this code")).action(
    async (code: string, options: Options, command: Command) => {
      await adminOf(command).approveLogin(code, { ...options, expiresAt: options.expires });
      say(styled("green", `approved ${code}`));
    },
  );
}

function withNarrowing(command: Command): Command {
  const network = new Option(
    "--network <reach>",
    "what its commands may reach: public, none, or a list of hosts",
  );
  return command
    .option("-n, --namespace <name>", "lock the key to a namespace")
    .option("--read-only", "it can change nothing, even by commands")
    .option("--expires <time>", "after a span such as 12h, or at an ISO time", futureTime)
    .addOption(network.argParser((text) => (text === "public" || text === "none" ? text : list(text))));
}

function accessOf({ scope, read_only }: KeyMetadata): string {
  return read_only ? `${scope}, read-only` : scope;
}

async function create(name: string, options: Options, command: Command): Promise<void> {
  if (options.admin && options.namespace !== undefined)
    throw new CliError("an admin key cannot be locked to a namespace");
  const key = await adminOf(command).createKey(name, { ...options, expiresAt: options.expires });
  answer(options, key, () => {
    say(styled("green", "created a key. Save it now: it is not shown again"));
    const { key_id, namespace, expires_at, api_key } = key;
    sayFields({
      key_id,
      name,
      scope: accessOf(key),
      namespace,
      expires: expires_at && localTime(expires_at),
      api_key,
    });
  });
}
