import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { execa } from "execa";
import { systemArgs } from "../daemon/sandbox/bubblewrap.js";
import type { Server } from "../test/server.js";
import { inTurns, rateOf, report, timeMs } from "./report.js";
import { loadBaseline, rest, withServer } from "./setting.js";

const CLIENTS = 16;

const echo = (server: Server, namespace: string) =>
  rest(server, namespace, "/v1/exec", { command: "echo hi" });

/** Every namespace that bubblewrap offers, and the least that bash needs. */
function bubblewrapArgs(directory: string) {
  const mounts = [...systemArgs(undefined), "--proc", "/proc", "--dev", "/dev", "--tmpfs", "/tmp"];
  return [
    "--unshare-all",
    "--die-with-parent",
    ...mounts,
    "--bind",
    directory,
    "/workspace",
    "bash",
    "-c",
    "echo hi",
  ];
}

async function coldBubblewrap(directory: string) {
  const child = spawn("bwrap", bubblewrapArgs(directory), { env: { PATH: process.env.PATH } });
  for (const stream of [child.stdout, child.stderr]) stream.resume();
  const [exitCode] = await once(child, "close");
  if (exitCode !== 0) throw new Error(`bwrap exited with ${exitCode}`);
}

/** The time of `work`, after a pause. */
const after = (pauseMs: number, work) => (round) => delay(pauseMs).then(() => timeMs(() => work(round)));

/** Blocks of calls take turns, so that none runs in the wake of another side's. */
async function latency(server: Server, directory: string) {
  const runtime = await (await loadBaseline("sandbox-runtime.js")).open(directory);
  const sides = [() => echo(server, "active"), () => coldBubblewrap(directory), () => runtime.run("echo hi")];
  const blocks = sides.map((work) => async () => (await inTurns(41, [after(50, work)]))[0].slice(1));
  const [ours, cold, wrapped] = (await inTurns(3, blocks).finally(runtime.close)).map((side) => side.flat());
  report({
    what: "echo hi / sandbox-runtime",
    measured: ours,
    baseline: wrapped,
    unit: "ms",
    target: 1 / 10,
  });
  report({ what: "echo hi / a cold bubblewrap", measured: ours, baseline: cold, unit: "ms", target: 1 / 3 });

  const [measured, baseline] = await inTurns(31, [
    after(200, (round) => echo(server, `new-${round}`)),
    after(200, () => coldBubblewrap(directory)),
  ]);
  report({
    what: "a namespace's first command / a cold bubblewrap",
    measured,
    baseline,
    unit: "ms",
    target: 1.5,
  });
}

async function throughput(server: Server, directory: string) {
  const bare = async () => {
    const loop = `for i in $(seq 200); do bwrap "$@" || exit; done >/dev/null`;
    const options = { env: { PATH: process.env.PATH }, extendEnv: false };
    const loops = () =>
      Array.from({ length: availableParallelism() }, () =>
        execa("sh", ["-c", loop, "sh", ...bubblewrapArgs(directory)], options),
      );
    return (1000 * 200 * availableParallelism()) / (await timeMs(() => Promise.all(loops())));
  };
  const load = (nameOf) => async () => {
    await rateOf(CLIENTS, 2000, (client) => echo(server, nameOf(client)));
    const rate = await rateOf(CLIENTS, 3000, (client) => echo(server, nameOf(client)));
    return delay(500, rate);
  };
  const [shared, own, baseline] = await inTurns(3, [
    load(() => "shared"),
    load((client) => `own-${client}`),
    bare,
  ]);
  for (const [where, measured] of Object.entries({ "one namespace": shared, "a namespace each": own })) {
    report({
      what: `${CLIENTS} clients in ${where} / bare bubblewrap`,
      measured,
      baseline,
      unit: "a second",
      floor: 0.8,
    });
  }
}

export function commands() {
  return withServer(async (server) => {
    const directory = join(server.home, "plain");
    mkdirSync(directory);
    await latency(server, directory);
    await throughput(server, directory);
  });
}
