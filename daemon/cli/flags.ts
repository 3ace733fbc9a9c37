import { resolve } from "node:path";
import { InvalidArgumentError, Option } from "commander";
import { GiB, MiB } from "../../proto/wire/limits.js";
import type { CommandSettings } from "../../proto/wire/role.js";
import { parseRange } from "../network/ranges.js";

/** The value of every flag. A command has only those that it declares. */
export interface Flags extends CommandSettings {
  dataDir: string;
  bucketDir?: string;
  logLevel: string;
  host: string;
  port: number;
  rpcPort?: number;
  daemonUrl?: URL;
  credentialsFile?: string;
  fuseDriver: "kernel" | "fuse-native";
  quotaBytes: number;
  quotaInodes: number;
  workspace?: string;
}

const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"];
const UNITS = ["", "K", "M", "G", "T"];

const COMMAND_FLAGS = {
  rootfs: () => path("--rootfs <dir>", "the system files that commands see (default: the host's)"),
  execMaxTimeoutMs: () =>
    whole("--exec-max-timeout-ms <n>", "the longest timeout_ms allowed", 1, 86_400_000).default(600_000),
  execOutputBytes: () =>
    size("--exec-output-bytes <size>", "what is kept of each output stream", 1024, 64 * MiB).default(
      MiB,
      "1M",
    ),
  execConcurrency: () => whole("--exec-concurrency <n>", "the most commands at once", 1, 4096).default(256),
  execNamespaceConcurrency: () =>
    whole("--exec-namespace-concurrency <n>", "the most commands at once in one namespace", 1, 4096).default(
      32,
    ),
  execMemory: () =>
    size("--exec-memory <size>", "the most memory for one command", 32 * MiB, 2 ** 44).default(2 * GiB, "2G"),
  execProcesses: () =>
    whole("--exec-processes <n>", "the most processes and threads in one command", 8, 1_000_000).default(
      1024,
    ),
  execCpus: () =>
    flag("--exec-cpus <n>", "the most cores for one command (default: a fair share of all)").argParser(
      (text) => within(/^\d*\.?\d+$/.test(text) ? Number(text) : NaN, 0.05, 4096, "a number"),
    ),
  execTmpBytes: () =>
    size("--exec-tmp-bytes <size>", "the size of a command's /tmp, and of its home", MiB, 2 ** 44).default(
      512 * MiB,
      "512M",
    ),
  egressAllow: () => ranges("--egress-allow <cidr>", "a non-public range that commands may reach"),
  egressDeny: () => ranges("--egress-deny <cidr>", "a range that commands may never reach"),
} satisfies Record<keyof CommandSettings, () => Option>;

export const COMMAND_FLAG_NAMES = Object.keys(COMMAND_FLAGS) as (keyof CommandSettings)[];

export const FLAGS = {
  dataDir: () => path("--data-dir <dir>", "where all data is kept").default(resolve(".troved"), "./.troved"),
  bucketDir: () => path("--bucket-dir <dir>", "where snapshots are kept (default: snapshots in --data-dir)"),
  logLevel: () => flag("--log-level <level>", "the least severe to log").choices(LOG_LEVELS).default("info"),
  host: () => flag("--host <address>", "the address to listen on").default("127.0.0.1"),
  port: () => whole("--port <n>", "the REST port; 0 takes a free one", 0, 65535).default(7420),
  rpcPort: () => whole("--rpc-port <n>", "the Connect and gRPC port (default: --port plus one)", 0, 65535),
  daemonUrl: () =>
    flag("--daemon-url <url>", "the daemon's RPC address (default: this host, --port plus one)").argParser(
      url,
    ),
  credentialsFile: () => path("--credentials-file <file>", "where the first start puts its keys, unprinted"),
  ...COMMAND_FLAGS,
  fuseDriver: () =>
    flag("--fuse-driver <name>", "how to speak FUSE").choices(["kernel", "fuse-native"]).default("kernel"),
  quotaBytes: () =>
    size("--quota-bytes <size>", "the most one namespace may hold", MiB, 2 ** 48).default(10 * GiB, "10G"),
  quotaInodes: () =>
    whole("--quota-inodes <n>", "the most files one namespace may hold", 2, 2 ** 32).default(1_000_000),
  workspace: () => flag("--workspace <id>", "which workspace, when there are several"),
} satisfies Record<keyof Flags, () => Option>;

export function commandSettingsOf(flags: Flags): CommandSettings {
  return Object.fromEntries(
    COMMAND_FLAG_NAMES.map((name) => [name, flags[name]]),
  ) as unknown as CommandSettings;
}

/** Every flag has a variable: `--data-dir` is TROVED_DATA_DIR. */
function flag(syntax: string, description: string): Option {
  const option = new Option(syntax, description);
  return option.env(`TROVED_${option.name().toUpperCase().replaceAll("-", "_")}`);
}

function path(syntax: string, description: string): Option {
  return flag(syntax, description).argParser((text) => {
    if (text === "") throw new InvalidArgumentError("Expected a path.");
    return resolve(text);
  });
}

function whole(syntax: string, description: string, min: number, max: number): Option {
  return flag(syntax, description).argParser((text) =>
    within(/^\d+$/.test(text) ? Number(text) : NaN, min, max, "a whole number"),
  );
}

function size(syntax: string, description: string, min: number, max: number): Option {
  return flag(syntax, description).argParser((text) => {
    const [, digits, unit = ""] = /^(\d+)(?:([KMGT])(?:iB)?)?$/i.exec(text) ?? [];
    const bytes = Number(digits) * 1024 ** UNITS.indexOf(unit.toUpperCase());
    return within(bytes, min, max, "a size such as 512M or 10G, in bytes");
  });
}

function ranges(syntax: string, description: string): Option {
  const parse = (text: string): string => {
    const range = parseRange(text.trim());
    if (range) return range;
    throw new InvalidArgumentError(
      "Expected ranges such as 10.1.0.0/16 or fd12::/32, with commas between them.",
    );
  };
  return flag(syntax, `${description}; may be repeated`)
    .argParser((text, earlier: string[]) => [...earlier, ...text.split(",").filter(Boolean).map(parse)])
    .default([], "none");
}

function within(value: number, min: number, max: number, kind: string): number {
  if (value >= min && value <= max) return value;
  throw new InvalidArgumentError(`Expected ${kind} from ${min} to ${max}.`);
}

function url(text: string): URL {
  if (URL.canParse(text) && new URL(text).protocol === "http:") return new URL(text);
  throw new InvalidArgumentError("Expected a URL such as http://127.0.0.1:7421.");
}
