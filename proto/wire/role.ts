import type { Address } from "./address.js";
import type { CertificateFiles } from "./certificate.js";
import { messageOf } from "./message.js";
import { createLogger, type Logger } from "./log.js";

/**
 * The `troved` command starts each role as a process whose working directory is the data directory. It passes
 * the role's settings as JSON in SETTINGS_VARIABLE, and hears back over Node's IPC channel.
 */
export interface RoleSettings {
  "storage-node": {
    fuseDriver: "kernel" | "fuse-native";
    quotaBytes: number;
    quotaInodes: number;
    /** Absolute. */
    bucketDir: string;
    /** Takes the place of `bucketDir`. */
    bucket?: BucketSettings;
  };
  daemon: {
    host: string;
    rpcPort: number;
    /** The gateway's URL, for the credentials of the first start. */
    baseUrl: string;
    /** Absolute. */
    credentialsFile?: string;
    /** To hide from commands. */
    bucketDir: string;
    /** Absolute. */
    secretKeyFile: string;
    databaseUrl?: string;
    /** With a database and a bucket, the host is in a cluster. */
    cluster?: ClusterSettings;
    /** The daemon serves nothing, and moves the data directory's contents to the database and the bucket. */
    importing?: { hasBucket: boolean; oldSecretKeyFile: string };
    metrics?: { host: string; port: number };
    certificate?: CertificateFiles;
  } & CommandSettings &
    ApiSettings;
  gateway: {
    host: string;
    port: number;
    daemon: Address & { isTls?: boolean };
    certificate?: CertificateFiles;
    streamStallMs: number;
  };
}

export interface BucketSettings {
  /** Of the bucket itself. */
  url: string;
  /** Empty, or it ends in a slash. */
  prefix: string;
  region: string;
  /** Empty for a bucket that takes unsigned requests. */
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

export interface ClusterSettings {
  /** At which other hosts reach this one. By default it is the one from which this host reaches the database. */
  address?: string;
  port: number;
  name: string;
  lossWindowMs: number;
}

/** The flags that shape keys, events, webhooks and documents. They go to the daemon as they are. Times are in milliseconds. */
export interface ApiSettings {
  /** Calls a second. */
  rateLimit: number;
  authFailureLimit: number;
  eventRetention: number;
  eventMaxCount: number;
  streamStallTimeout: number;
  /** Each as `address/length`. */
  webhookAllow: string[];
  webhookTimeout: number;
  webhookRetryDelay: number;
  webhookRetryWindow: number;
  documentConcurrency: number;
  documentTimeout: number;
}

/** The flags that shape commands. They go to the daemon as they are. */
export interface CommandSettings {
  /** Absolute. */
  rootfs?: string;
  execMaxTimeoutMs: number;
  execOutputBytes: number;
  execConcurrency: number;
  execNamespaceConcurrency: number;
  /** In bytes. */
  execMemory: number;
  execProcesses: number;
  execCpus?: number;
  execTmpBytes: number;
  sandboxConcurrency: number;
  /** Each as `address/length`. */
  egressAllow: string[];
  egressDeny: string[];
}

export type RoleName = keyof RoleSettings;

/** Relative to the data directory, since a socket's address holds only 107 bytes. */
export const STORAGE_SOCKET = "run/storage-node.sock";
/** For the gateway beside a daemon whose port has TLS. */
export const DAEMON_SOCKET = "run/daemon.sock";
export const OPERATOR_SOCKET = "run/operator.sock";
export const LEDGER_SOCKET = "run/ledger.sock";

/** Not an argument, which every user of the host can read. */
export const SETTINGS_VARIABLE = "TROVED_PROCESS_SETTINGS";

/** How long a role that is told to stop lets running calls finish. */
export const DRAIN_MS = 10_000;

export interface Credentials {
  base_url: string;
  workspace_id: string;
  admin_key: string;
  api_key: string;
}

/** A role sends one report. `credentials` is set when they were just made and went to no file. */
export type RoleReport = { state: "ready"; credentials?: Credentials } | { state: "failed"; message: string };

export interface RunningRole {
  credentials?: Credentials;
  stop(): Promise<void>;
}

/** The whole life of a role's process: start, report, and stop on SIGTERM. */
export function runRole<Name extends RoleName>(
  name: Name,
  start: (settings: RoleSettings[Name], log: Logger) => Promise<RunningRole>,
): Promise<void> {
  return runProcess(name, start);
}

/** The same for a process that a role starts. */
export async function runProcess<Settings>(
  name: string,
  start: (settings: Settings, log: Logger) => Promise<RunningRole>,
): Promise<void> {
  const settings = JSON.parse(process.env[SETTINGS_VARIABLE] ?? "") as Settings & { logLevel: string };
  delete process.env[SETTINGS_VARIABLE];
  const log = createLogger(name, settings.logLevel);
  const report = (message: RoleReport): Promise<unknown> =>
    new Promise((sent) => process.send?.(message, undefined, undefined, sent));

  // process.exit() would wait for threads that may be blocked on the mount. Nothing acknowledged is in memory.
  const die = (): void => void process.kill(process.pid, "SIGKILL");
  process.on("disconnect", die);
  if (!process.connected) die();
  process.on("uncaughtException", (err) => {
    log.fatal({ err }, "crashed");
    die();
  });

  try {
    const role = await start(settings, log);
    let stopping: Promise<void> | undefined;
    process.on("SIGTERM", () => void (stopping ??= role.stop().then(() => process.exit(0))));
    await report({ state: "ready", credentials: role.credentials });
  } catch (err) {
    log.debug({ err }, "could not start");
    await report({ state: "failed", message: messageOf(err) });
    die();
  }
}
