import { setTimeout as delay } from "node:timers/promises";
import { httpUrl } from "../../proto/wire/address.js";
import { createLogger } from "../../proto/wire/log.js";
import type { Credentials, RoleName } from "../../proto/wire/role.js";
import type { Flags } from "./flags.js";
import { prepareRoles } from "./roles.js";
import { isHealthy, newKeysText, readyText, saveProfile } from "./welcome.js";

const HEALTH_WAIT_MS = 15_000;

/** Runs `roles`, listed from the back of the system to its front, until a signal says to stop. */
export async function serve(roles: RoleName[], flags: Flags): Promise<void> {
  const log = createLogger("supervisor", flags.logLevel);
  const { processes, ports } = await prepareRoles(roles, flags, log);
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
  // Not earlier, so that a start which fails has only the line that says why.
  for (const role of processes) role.announce();
  if (roles.length === 1) return console.log(`The ${roles[0]} is ready.`);

  const urlOf = (port: number): string => httpUrl(flags.host, port, flags.tlsCertFile !== undefined);
  const urls = { rest: urlOf(ports.port), rpc: urlOf(ports.rpcPort) };
  const warning = setTimeout(() => log.error('no command can run yet; try "troved doctor"'), HEALTH_WAIT_MS);
  for (let waitMs = 10; !(await isHealthy(urls.rest)); waitMs = Math.min(waitMs * 1.2, 1000))
    await delay(waitMs);
  clearTimeout(warning);
  const profileText = flags.saveProfile ? await saveProfile(flags, credentials) : "";
  console.log([readyText(urls, flags, credentials), profileText].filter(Boolean).join("\n"));
}
