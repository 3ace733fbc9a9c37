import { mkdirSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { httpUrl } from "../../proto/wire/address.js";
import type { Logger } from "../../proto/wire/log.js";
import { messageOf } from "../../proto/wire/message.js";
import { DAEMON_SOCKET, type RoleName, type RoleSettings } from "../../proto/wire/role.js";
import { parseBucketUrl } from "./bucket-url.js";
import { certificateOf, checkSettings } from "./check-settings.js";
import { lockRole, prepareDataDir } from "./data-dir.js";
import { API_FLAG_NAMES, COMMAND_FLAG_NAMES, pick, type Flags } from "./flags.js";
import { choosePorts, type Ports } from "./ports.js";
import { RoleProcess } from "./role-process.js";

/** Claims the data directory and the ports, and returns each role's process, not yet started. */
export async function prepareRoles(
  roles: RoleName[],
  flags: Flags,
  log: Logger,
  more = {},
): Promise<{ processes: RoleProcess[]; ports: Ports }> {
  checkSettings(roles, flags);
  const locks = new Map<RoleName, number>();
  for (const role of roles.filter((name) => name !== "gateway")) {
    prepareDataDir(flags.dataDir);
    locks.set(role, await lockRole(flags.dataDir, role));
    prepareBucketDir(bucketDirOf(flags));
  }
  const ports = await choosePorts(roles, flags);
  const processes = roles.map((role) => {
    const settings = { ...settingsOf(role, flags, ports), ...more, logLevel: flags.logLevel };
    return new RoleProcess({ role, settings, cwd: flags.dataDir, lockFd: locks.get(role) }, log);
  });
  return { processes, ports };
}

export function bucketDirOf({ bucketDir, dataDir }: Flags): string {
  return bucketDir ?? join(dataDir, "snapshots");
}

export function secretKeyFileOf({ secretKeyFile, dataDir }: Flags): string {
  return secretKeyFile ?? join(dataDir, "secret.key");
}

/** Before any role starts, since the daemon can hide from commands only what exists. */
function prepareBucketDir(bucketDir: string): void {
  try {
    mkdirSync(bucketDir, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new Error(`cannot use --bucket-dir ${bucketDir}: ${messageOf(error)}`, { cause: error });
  }
}

function settingsOf(role: RoleName, flags: Flags, ports: Ports): RoleSettings[RoleName] {
  const { host, fuseDriver, quotaBytes, quotaInodes, bucketUrl } = flags;
  switch (role) {
    case "storage-node":
      return {
        fuseDriver,
        quotaBytes,
        quotaInodes,
        bucketDir: bucketDirOf(flags),
        bucket: bucketUrl ? parseBucketUrl(bucketUrl, process.env) : undefined,
      };
    case "daemon":
      return daemonSettings(flags, ports);
    case "gateway":
      return {
        host,
        port: ports.port,
        daemon: daemonAddress(flags, ports),
        certificate: certificateOf(flags),
        streamStallMs: flags.streamStallTimeout,
      };
  }
}

function daemonAddress(
  { host, daemonUrl, tlsCertFile }: Flags,
  { rpcPort }: Ports,
): RoleSettings["gateway"]["daemon"] {
  if (!daemonUrl) return tlsCertFile ? { path: DAEMON_SOCKET } : { host, port: rpcPort };
  const isTls = daemonUrl.protocol === "https:";
  return {
    host: daemonUrl.hostname.replace(/^\[|\]$/g, ""),
    port: Number(daemonUrl.port || (isTls ? 443 : 80)),
    isTls,
  };
}

function daemonSettings(
  flags: Flags,
  { port, rpcPort, clusterPort, metricsPort }: Ports,
): RoleSettings["daemon"] {
  const {
    host,
    databaseUrl,
    bucketUrl,
    clusterAddress: address,
    nodeName: name = hostname(),
    lossWindow,
  } = flags;
  const certificate = certificateOf(flags);
  return {
    host,
    rpcPort,
    certificate,
    baseUrl: httpUrl(host, port, certificate !== undefined),
    credentialsFile: flags.credentialsFile,
    bucketDir: bucketDirOf(flags),
    secretKeyFile: secretKeyFileOf(flags),
    databaseUrl: databaseUrl || undefined,
    cluster:
      databaseUrl && bucketUrl ? { address, port: clusterPort, name, lossWindowMs: lossWindow } : undefined,
    metrics: metricsPort === undefined ? undefined : { host: flags.metricsHost, port: metricsPort },
    ...pick(flags, [...COMMAND_FLAG_NAMES, ...API_FLAG_NAMES]),
  };
}
