import { setTimeout as delay } from "node:timers/promises";
import { createClient } from "@connectrpc/connect";
import { HostService, type Host } from "../../proto/gen/troved/operator/v1/hosts_pb.js";
import { GiB } from "../../proto/wire/limits.js";
import { OPERATOR_SOCKET } from "../../proto/wire/role.js";
import { hostService, type Hosts } from "../cluster/host-service.js";
import { Postgres } from "../state/postgres.js";
import type { Flags } from "./flags.js";
import { printJson, printTable } from "./print.js";
import { connectInside } from "./running-server.js";

const POLL_MS = 500;

export function listNodes(flags: Flags): Promise<void> {
  return withHosts(flags, async (service) => {
    const { hosts } = await service.listHosts({});
    if (flags.json) return printJson(hosts.map(describe));
    printTable(
      ["ID", "NAME", "ADDRESS", "STATE", "NAMESPACES", "FREE", "LOSS WINDOW"],
      hosts.map((host) => [
        ...[host.id, host.name, host.address, stateOf(host), `${host.namespaces}`],
        ...[`${(Number(host.freeBytes) / GiB).toFixed(1)} GiB`, `${host.lossWindowMs / 1000} s`],
      ]),
    );
  });
}

/** Stays until the host owns nothing. The drain goes on without us. */
export function drainNode(wanted: string | undefined, flags: Flags): Promise<void> {
  return withHosts(flags, async (service) => {
    const { id } = await choose(service, wanted);
    await service.setDraining({ id, isDraining: true });
    for (let said = -1n; ; await delay(POLL_MS)) {
      const host = await choose(service, id);
      const left = host.namespaces + host.workspaces;
      if (!host.isDraining) throw new Error("the drain was called off");
      if (left === 0n)
        return console.log(
          `${host.name} is drained, and can be stopped. "troved node resume" puts it back to use.`,
        );
      if (left !== said)
        console.log(
          `${(said = left)} left to move from ${host.name}${host.isAlive ? "" : ", which is down"}`,
        );
    }
  });
}

export function resumeNode(wanted: string | undefined, flags: Flags): Promise<void> {
  return withHosts(flags, async (service) => {
    const { id, name } = await choose(service, wanted);
    await service.setDraining({ id, isDraining: false });
    console.log(`${name} takes new namespaces again.`);
  });
}

export function removeNode(wanted: string, flags: Flags): Promise<void> {
  return withHosts(flags, async (service) => {
    const { id, name } = await choose(service, wanted);
    await service.removeHost({ id });
    console.log(`${name} is removed.`);
  });
}

async function withHosts(
  { databaseUrl, dataDir }: Flags,
  use: (service: Hosts) => Promise<void>,
): Promise<void> {
  if (!databaseUrl) return use(createClient(HostService, connectInside(dataDir, OPERATOR_SOCKET)));
  const db = await Postgres.open(databaseUrl);
  await use(hostService(db)).finally(() => db.close());
}

async function choose(service: Hosts, wanted: string | undefined): Promise<Host> {
  const { hosts } = await service.listHosts({});
  const found = hosts.filter(({ id, name, isSelf }) =>
    wanted === undefined ? isSelf : wanted === id || wanted === name,
  );
  if (found.length === 1) return found[0]!;
  throw new Error(
    `${found.length > 1 ? "several hosts have that name" : "no host is named"}; give an id from "troved node list"`,
  );
}

function stateOf({ isAlive, isDraining, namespaces, workspaces }: Host): string {
  if (!isAlive) return "down";
  return !isDraining ? "up" : namespaces + workspaces > 0 ? "draining" : "drained";
}

function describe(host: Host): object {
  const { id, name, address, namespaces, freeBytes, lossWindowMs } = host;
  return {
    id,
    name,
    address,
    state: stateOf(host),
    namespaces: Number(namespaces),
    free_bytes: Number(freeBytes),
    loss_window_ms: lossWindowMs,
  };
}
