import { resolve } from "node:path";
import { InvalidArgumentError, Option } from "commander";
import { GiB, MiB } from "../../proto/wire/limits.js";
import type { ApiSettings, CommandSettings } from "../../proto/wire/role.js";
import { duration, flag, path, ranges, size, url, whole, within } from "./flag-kinds.js";

/** The value of every flag. A command has only those that it declares. */
export interface Flags extends CommandSettings, ApiSettings {
  dataDir: string;
  bucketDir?: string;
  logLevel: string;
  host: string;
  port: number;
  rpcPort?: number;
  daemonUrl?: URL;
  credentialsFile?: string;
  saveProfile?: boolean;
  secretKeyFile?: string;
  fuseDriver: "kernel" | "fuse-native";
  quotaBytes: number;
  quotaInodes: number;
  workspace?: string;
  databaseUrl?: string;
  bucketUrl?: string;
  clusterAddress?: string;
  clusterPort?: number;
  nodeName?: string;
  lossWindow: number;
  oldSecretKeyFile?: string;
  metricsHost: string;
  metricsPort?: number;
  json?: boolean;
  tlsCertFile?: string;
  tlsKeyFile?: string;
}

const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"];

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
  sandboxConcurrency: () =>
    whole(
      "--sandbox-concurrency <n>",
      "the most long-lived sandboxes with processes at once",
      1,
      1500,
    ).default(256),
  egressAllow: () => ranges("--egress-allow <cidr>", "a non-public range that commands may reach"),
  egressDeny: () => ranges("--egress-deny <cidr>", "a range that commands may never reach"),
} satisfies Record<keyof CommandSettings, () => Option>;

const API_FLAGS = {
  rateLimit: () => whole("--rate-limit <n>", "the most calls a second with one key", 1, 1e9).default(20_000),
  authFailureLimit: () =>
    whole("--auth-failure-limit <n>", "the most wrong keys a second from one address", 1, 1e9).default(10),
  eventRetention: () =>
    duration("--event-retention <time>", "how long events are kept", ["1s", "30d", "3650d"]),
  eventMaxCount: () =>
    whole("--event-max-count <n>", "the most events kept for one namespace", 1, 1e12).default(1_000_000),
  streamStallTimeout: () =>
    duration("--stream-stall-timeout <time>", "how long an event stream waits for its reader", [
      "100ms",
      "15s",
      "1m",
    ]),
  webhookAllow: () =>
    ranges("--webhook-allow <cidr>", "a non-public range that webhooks, providers and buckets may reach"),
  webhookTimeout: () =>
    duration("--webhook-timeout <time>", "the longest that one attempt may take", ["100ms", "10s", "25s"]),
  webhookRetryDelay: () =>
    duration("--webhook-retry-delay <time>", "the wait before a first retry, which then doubles", [
      "10ms",
      "1s",
      "1h",
    ]),
  webhookRetryWindow: () =>
    duration("--webhook-retry-window <time>", "how long a delivery is retried", ["0s", "24h", "30d"]),
  documentConcurrency: () =>
    whole("--document-concurrency <n>", "the most document jobs at once", 1, 256).default(4),
  documentTimeout: () =>
    duration("--document-timeout <time>", "the longest that a document job may take", ["1s", "30m", "24h"]),
} satisfies Record<keyof ApiSettings, () => Option>;

export const API_FLAG_NAMES = Object.keys(API_FLAGS) as (keyof ApiSettings)[];
export const COMMAND_FLAG_NAMES = Object.keys(COMMAND_FLAGS) as (keyof CommandSettings)[];

export const FLAGS = {
  dataDir: () => path("--data-dir <dir>", "where all data is kept").default(resolve(".troved"), "./.troved"),
  bucketDir: () => path("--bucket-dir <dir>", "where snapshots are kept (default: snapshots in --data-dir)"),
  logLevel: () => flag("--log-level <level>", "the least severe to log").choices(LOG_LEVELS).default("info"),
  host: () => flag("--host <address>", "the address to listen on").default("127.0.0.1"),
  port: () => whole("--port <n>", "the REST port; 0 takes a free one", 0, 65535).default(7420),
  rpcPort: () => whole("--rpc-port <n>", "the Connect and gRPC port (default: --port plus one)", 0, 65535),
  tlsCertFile: () =>
    path("--tls-cert-file <file>", "serve both ports with TLS, under this PEM certificate chain"),
  tlsKeyFile: () => path("--tls-key-file <file>", "its private key"),
  daemonUrl: () =>
    flag("--daemon-url <url>", "the daemon's RPC address (default: this host, --port plus one)").argParser(
      url,
    ),
  credentialsFile: () => path("--credentials-file <file>", "where the first start puts its keys, unprinted"),
  saveProfile: () =>
    flag("--save-profile [on]", "also give the first start's keys to the trove CLI; 0 for no").argParser(
      (text) => !/^(0|false|no|off|)$/i.test(text),
    ),
  secretKeyFile: () =>
    path(
      "--secret-key-file <file>",
      "the key that encrypts stored secrets (default: secret.key in --data-dir)",
    ),
  oldSecretKeyFile: () =>
    path(
      "--old-secret-key-file <file>",
      "the key that this machine has used (default: secret.key in --data-dir)",
    ),
  databaseUrl: () => flag("--database-url <url>", "keep the daemon's state in this PostgreSQL database"),
  bucketUrl: () =>
    flag("--bucket-url <url>", "keep snapshots in this S3 bucket; with --database-url, join a cluster"),
  clusterAddress: () =>
    flag(
      "--cluster-address <address>",
      "where other hosts reach this one (default: where the database does)",
    ),
  clusterPort: () =>
    whole("--cluster-port <n>", "the port for other hosts (default: --port plus two)", 0, 65535),
  nodeName: () =>
    flag("--node-name <name>", "this host's name in a cluster (default: its host name)").argParser((text) => {
      if (/^\w[\w.-]{0,252}$/.test(text)) return text;
      throw new InvalidArgumentError("Expected letters, digits, '.', '-' and '_'.");
    }),
  lossWindow: () =>
    duration(
      "--loss-window <time>",
      "the most work that a host's death may lose; 0s answers only what is shipped",
      ["0s", "5s", "1h"],
    ),
  metricsHost: () => flag("--metrics-host <address>", "the address for --metrics-port").default("127.0.0.1"),
  metricsPort: () =>
    whole("--metrics-port <n>", "serve Prometheus's /metrics on this port (default: none)", 0, 65535),
  json: () => new Option("--json", "print JSON"),
  ...COMMAND_FLAGS,
  ...API_FLAGS,
  fuseDriver: () =>
    flag("--fuse-driver <name>", "how to speak FUSE").choices(["kernel", "fuse-native"]).default("kernel"),
  quotaBytes: () =>
    size("--quota-bytes <size>", "the most one namespace may hold", MiB, 2 ** 48).default(10 * GiB, "10G"),
  quotaInodes: () =>
    whole("--quota-inodes <n>", "the most files one namespace may hold", 2, 2 ** 32).default(2_000_000),
  workspace: () => flag("--workspace <id>", "which workspace, when there are several"),
} satisfies Record<keyof Flags, () => Option>;

export function pick<Name extends keyof Flags>(flags: Flags, names: Name[]): Pick<Flags, Name> {
  return Object.fromEntries(names.map((name) => [name, flags[name]])) as Pick<Flags, Name>;
}
