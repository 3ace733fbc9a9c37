import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { messageOf } from "../../proto/wire/message.js";
import { createLogger } from "../../proto/wire/log.js";
import type { Credentials, RoleName, RoleSettings } from "../../proto/wire/role.js";
import { httpUrl } from "../../proto/wire/address.js";
import { lockRole, prepareDataDir } from "./data-dir.js";
import { API_FLAG_NAMES, COMMAND_FLAG_NAMES, pick, type Flags } from "./flags.js";
import { choosePorts, type Ports } from "./ports.js";
import { RoleProcess } from "./role-process.js";
import { isHealthy, newKeysText, readyText, saveProfile } from "./welcome.js";

const HEALTH_WAIT_MS = 15_000;

/** Runs `roles`, listed from the back of the system to its front, until a signal says to stop. */
export async function serve(roles: RoleName[], flags: Flags): Promise<void> {
  const log = createLogger("supervisor", flags.logLevel);
  const locks = new Map<RoleName, number>();
  for (const role of roles.filter((name) => name !== "gateway")) {
    prepareDataDir(flags.dataDir);
    locks.set(role, await lockRole(flags.dataDir, role));
    prepareBucketDir(bucketDirOf(flags));
  }
  const ports = await choosePorts(roles, flags);
  const processes = roles.map((role) => {
    const settings = { ...settingsOf(role, flags, ports), logLevel: flags.logLevel };
    return new RoleProcess({ role, settings, cwd: flags.dataDir, lockFd: locks.get(role) }, log);
  });

  const stop = async (): Promise<void> => {
    for (const role of processes.toReversed()) await role.stop();
  };
  let stopping: Promise<void> | undefined;
  for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) {
    process.on(signal, () => void (stopping ??= stop().then(() => process.exit(0))));
  }

  let credentials: Credentials | undefined;
  const starts = await Promise.allSettled(
    processes.map(async (role) => {
      const made = await role.start();
      // Shown at once: if another role then fails, these are still the only copy.
      if (made) console.log(newKeysText((credentials = made)));
    }),
  );
  if (stopping) return stopping;
  const failure = starts.find((start) => start.status === "rejected");
  if (failure) {
    await stop();
    throw failure.reason;
  }
  if (roles.length === 1) return console.log(`The ${roles[0]} is ready.`);

  const urls = { rest: httpUrl(flags.host, ports.port), rpc: httpUrl(flags.host, ports.rpcPort) };
  const warning = setTimeout(() => log.error('no command can run yet; try "troved doctor"'), HEALTH_WAIT_MS);
  for (let waitMs = 10; !(await isHealthy(urls.rest)); waitMs = Math.min(waitMs * 1.2, 1000))
    await delay(waitMs);
  clearTimeout(warning);
  const profileText = flags.saveProfile ? await saveProfile(flags, credentials) : "";
  console.log([readyText(urls, flags, credentials), profileText].filter(Boolean).join("\n"));
}

function bucketDirOf({ bucketDir, dataDir }: Flags): string {
  return bucketDir ?? join(dataDir, "snapshots");
}

/** Before any role starts, since the daemon can hide from commands only what exists. */
function prepareBucketDir(bucketDir: string): void {
  try {
    mkdirSync(bucketDir, { recursive: true, mode: 0o700 });
  } catch (error) {
    throw new Error(`cannot use --bucket-dir ${bucketDir}: ${messageOf(error)}`, { cause: error });
  }
}

function settingsOf(role: RoleName, flags: Flags, { port, rpcPort }: Ports): RoleSettings[RoleName] {
  const { host, daemonUrl, fuseDriver, quotaBytes, quotaInodes } = flags;
  switch (role) {
    case "storage-node":
      return { fuseDriver, quotaBytes, quotaInodes, bucketDir: bucketDirOf(flags) };
    case "daemon":
      return {
        host,
        rpcPort,
        baseUrl: httpUrl(host, port),
        credentialsFile: flags.credentialsFile,
        bucketDir: bucketDirOf(flags),
        secretKeyFile: flags.secretKeyFile ?? join(flags.dataDir, "secret.key"),
        ...pick(flags, [...COMMAND_FLAG_NAMES, ...API_FLAG_NAMES]),
      };
    case "gateway":
      return {
        host,
        port,
        daemonHost: daemonUrl?.hostname.replace(/^\[|\]$/g, "") ?? host,
        daemonPort: daemonUrl ? Number(daemonUrl.port || 80) : rpcPort,
        streamStallMs: flags.streamStallTimeout,
      };
  }
}
