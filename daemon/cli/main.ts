import { createRequire } from "node:module";
import { Command } from "commander";
import { messageOf } from "../../proto/wire/message.js";
import { API_FLAG_NAMES, COMMAND_FLAG_NAMES, FLAGS, type Flags } from "./flags.js";
import { importMachine } from "./import.js";
import type { ImageFlags } from "./rootfs.js";
import { serve } from "./serve.js";

type FlagName = keyof Flags;

const STORAGE_NODE: FlagName[] = [
  "dataDir",
  "bucketDir",
  "bucketUrl",
  "fuseDriver",
  "quotaBytes",
  "quotaInodes",
];
const DAEMON: FlagName[] = [
  "dataDir",
  "bucketDir",
  "host",
  "port",
  "rpcPort",
  "tlsCertFile",
  "tlsKeyFile",
  "credentialsFile",
  "secretKeyFile",
  "databaseUrl",
  "bucketUrl",
  "clusterAddress",
  "clusterPort",
  "nodeName",
  "lossWindow",
  "metricsHost",
  "metricsPort",
  ...COMMAND_FLAG_NAMES,
  ...API_FLAG_NAMES,
];
const GATEWAY: FlagName[] = ["host", "port", "tlsCertFile", "tlsKeyFile", "daemonUrl", "streamStallTimeout"];

const { version, description } = createRequire(import.meta.url)("../../../package.json") as {
  version: string;
  description: string;
};
const program = new Command("troved")
  .description(description)
  .version(version)
  .configureOutput({ outputError: (text, write) => write(`${text.trim().replaceAll("\n", " ")}\n`) });

function command(syntax: string, summary: string, flags: FlagName[], parent = program): Command {
  const added = parent.command(syntax).description(summary);
  for (const name of new Set(flags)) added.addOption(FLAGS[name]());
  return added;
}

command("serve", "run all roles on this machine", [
  ...DAEMON,
  ...STORAGE_NODE,
  "saveProfile",
  "logLevel",
]).action((flags: Flags) => serve(["storage-node", "daemon", "gateway"], flags));
for (const [role, names] of [
  ["storage-node", STORAGE_NODE],
  ["daemon", DAEMON],
  ["gateway", GATEWAY],
] as const) {
  command(role, `run the ${role} alone`, [...names, "logLevel"]).action((flags: Flags) =>
    serve([role], flags),
  );
}
command("doctor", "check that this machine can run troved", [
  "dataDir",
  "fuseDriver",
  ...COMMAND_FLAG_NAMES,
]).action(async (flags: Flags) => (await import("./doctor.js")).doctor(flags));
command("mount <namespace> <dir>", "show a running server's namespace on this host", [
  "dataDir",
  "workspace",
]).action(async (name: string, place: string, flags: Flags) =>
  (await import("./mount.js")).mount(name, place, flags),
);
command("fsck", "check the store, whether or not a server is running on it", ["dataDir"]).action(
  async (flags: Flags) => (await import("./fsck.js")).fsck(flags),
);
const BACKUP: FlagName[] = ["dataDir", "bucketDir", "databaseUrl"];
command(
  "backup <dir>",
  "copy all data to a new directory, whether or not a server is running",
  BACKUP,
).action(async (place: string, flags: Flags) => (await import("./backup.js")).backUpTo(place, flags));
command("restore <dir>", "fill an empty data directory from a backup", BACKUP).action(
  async (place: string, flags: Flags) => (await import("./backup.js")).restoreFrom(place, flags),
);
const workspace = program.command("workspace").description("a running server's workspaces");
command("create [name]", "make a workspace, and print its keys as JSON", ["dataDir"], workspace)
  // Without its variable, which names the file of the first workspace's keys.
  .option("--credentials-file <file>", "where the keys go, unprinted")
  .action(async (name: string | undefined, flags: Flags) =>
    (await import("./workspaces.js")).createWorkspace(name, flags),
  );
command("list", "print each workspace's id and name", ["dataDir"], workspace).action(async (flags: Flags) =>
  (await import("./workspaces.js")).listWorkspaces(flags),
);
const key = program.command("key").description("a running server's keys");
command(
  "reset-admin",
  "replace a workspace's admin keys with a new one, printed as JSON",
  ["dataDir", "workspace"],
  key,
).action(async (flags: Flags) => (await import("./workspaces.js")).resetAdminKey(flags));
const node = program.command("node").description("a cluster's hosts");
const HOSTS: FlagName[] = ["dataDir", "databaseUrl"];
command("list", "print each host, with its state and how much it owns", [...HOSTS, "json"], node).action(
  async (flags: Flags) => (await import("./nodes.js")).listNodes(flags),
);
command("drain [host]", "move all namespaces off a host, this one by default", HOSTS, node).action(
  async (host: string | undefined, flags: Flags) => (await import("./nodes.js")).drainNode(host, flags),
);
command("resume [host]", "let a drained host take namespaces again", HOSTS, node).action(
  async (host: string | undefined, flags: Flags) => (await import("./nodes.js")).resumeNode(host, flags),
);
command("remove <host>", "forget a host that is drained and down", HOSTS, node).action(
  async (host: string, flags: Flags) => (await import("./nodes.js")).removeNode(host, flags),
);
command(
  "import",
  "move a stopped machine's data to --database-url and --bucket-url",
  [...DAEMON, ...STORAGE_NODE, "oldSecretKeyFile", "logLevel"],
  node,
).action(importMachine);
const aside = node
  .command("aside")
  .description("changes that this host had not shipped when its namespaces moved");
command("list", "print them as JSON", ["dataDir"], aside).action(async (flags: Flags) =>
  (await import("./aside.js")).listAside(flags),
);
command("export <id> <file>", "write one's files as a .tar.gz", ["dataDir"], aside).action(
  async (id: string, file: string, flags: Flags) => (await import("./aside.js")).exportAside(id, file, flags),
);
command("discard <id>", "delete one", ["dataDir"], aside).action(async (id: string, flags: Flags) =>
  (await import("./aside.js")).discardAside(id, flags),
);
program
  .command("rootfs")
  .description("the system files that commands see")
  .command("build")
  .description("make a Debian image with the usual tools, for --rootfs")
  .argument("[dir]", "a new or empty directory", "rootfs")
  .option("--suite <name>", "the Debian release", "bookworm")
  .option("--mirror <url>", "where to get packages (default: Debian's own servers)")
  .option(
    "--include <packages>",
    "more packages, with commas between them",
    (text: string, earlier: string[]) => [...earlier, text],
    [],
  )
  .action(async (place: string, flags: ImageFlags) =>
    (await import("./rootfs.js")).buildRootfs(place, flags),
  );

try {
  if (process.platform !== "linux") throw new Error("the server runs on Linux only");
  await program.parseAsync();
} catch (error) {
  console.error(`troved: ${messageOf(error)}`);
  process.exit(process.exitCode ?? 1);
}
