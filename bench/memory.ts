import { readFileSync, writeFileSync } from "node:fs";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { execa } from "execa";
import { descendantsOf } from "../test/processes.js";
import { Server } from "../test/server.js";
import { report } from "./report.js";

const MB = 1e6;

/** How far the anonymous memory of the server's Node processes, heaps and buffers included, rises during `work`. */
export async function addedMegabytes(server: Server, work: () => Promise<unknown>) {
  const pids = descendantsOf(server.process.pid)
    .filter(({ command }) => command.startsWith(process.execPath))
    .map(({ pid }) => pid);
  const anonymous = (pid) =>
    1024 * Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]);
  const total = () => pids.reduce((sum, pid) => sum + anonymous(pid), 0);
  const before = total();
  let peak = before;
  const sampler = setInterval(() => (peak = Math.max(peak, total())), 5);
  await work().finally(() => clearInterval(sampler));
  return (peak - before) / MB;
}

/** The sum of a field of `smaps_rollup` over the server's processes, sandboxes included. */
export function heldMegabytes(server: Server, field: string) {
  const pids = [server.process.pid, ...descendantsOf(server.process.pid).map(({ pid }) => pid)];
  const rollups = pids.map((pid) => readFileSync(`/proc/${pid}/smaps_rollup`, "utf8"));
  const pattern = new RegExp(`^${field}: +(\\d+)`, "m");
  return rollups.reduce((sum, text) => sum + (1024 * Number(pattern.exec(text)[1])) / MB, 0);
}

export function curl(server: Server, route: string, ...args: string[]) {
  const headers = ["-H", `Authorization: Bearer ${server.credentials.api_key}`, "-H", "X-Namespace: bench"];
  return execa("curl", ["-sS", "-o", "/dev/null", ...headers, ...args, server.url + route]);
}

/** Each case gets a server of its own, so that none profits from memory that another made it take. */
export async function memory() {
  const yes = ["-d", '{"command": "yes", "timeout_ms": 4000}'];
  const cases = {
    "`yes` for 4 s": (server) => curl(server, "/v1/exec", ...yes),
    "`yes` for 4 s, streamed": (server) => curl(server, "/v1/exec/stream", "-f", ...yes),
    "a 100 MB upload": (server) => curl(server, "/files/up", "-f", "-T", join(server.home, "body")),
    "a 100 MB download": (server) => curl(server, "/files/down", "-f"),
  };
  for (const [what, work] of Object.entries(cases)) {
    const server = await new Server().start();
    try {
      writeFileSync(join(server.home, "body"), randomBytes(100 * MB));
      if (what.includes("download")) {
        await server.namespace("bench").sh(`head -c ${100 * MB} /dev/urandom >down`);
        await server.stop();
        await server.start();
      }
      await server.namespace("bench").sh("echo warm >f");
      await delay(500);
      const measured = await addedMegabytes(server, () => work(server));
      report({ what: `memory added by ${what}`, measured, baseline: 50, unit: "MB", target: 1 });
    } finally {
      await server.remove();
    }
  }
}
