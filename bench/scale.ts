import { setTimeout as delay } from "node:timers/promises";
import type { Server } from "../test/server.js";
import { heldMegabytes } from "./memory.js";
import { inTurns, percentile, rateOf, report, timeMs } from "./report.js";
import { rest, withServer } from "./setting.js";

const NAMESPACES = 10_000;
const PATH = "wide/50000";

const run = (server: Server, command: string, stdin?: string) =>
  rest(server, "big", "/v1/exec", { command, stdin, timeout_ms: 600_000 });

/** 1,000,000 files: 100,000 in one directory, and the rest by thousands. */
const FILL = `import os
for directory, count in [("wide", 100000)] + [(f"deep/{n}", 1000) for n in range(900)]:
    os.makedirs(directory)
    for name in range(count): os.mknod(f"{directory}/{name}")`;

async function fill(server: Server) {
  await run(server, "python3 -", FILL);
  for (let made = 0; made < NAMESPACES; made += 50) {
    await Promise.all(
      Array.from({ length: 50 }, (_, index) =>
        rest(server, `ns-${made + index}`, "/write", { path: "f", content: "x" }),
      ),
    );
  }
}

async function smallCalls(full: Server, empty: Server) {
  const calls = {
    write: (server) => rest(server, "big", "/write", { path: PATH, content: "x".repeat(1024) }),
    read: (server) => rest(server, "big", `/v1/files/content?path=${PATH}`),
    command: (server) => run(server, `read -r <${PATH}; echo >>${PATH}`),
  };
  for (const [what, call] of Object.entries(calls)) {
    const pauseMs = what === "command" ? 50 : 5;
    const sides = [full, empty].map((server) => () => delay(pauseMs).then(() => timeMs(() => call(server))));
    const [measured, baseline] = await inTurns(201, sides);
    report({ what: `a small ${what}, full server / empty`, measured, baseline, unit: "ms", target: 1.5 });
  }
}

/** Resident memory counts the pages of Node's own binary once for each role. Proportional memory shares them out. */
async function idle(server: Server) {
  const [starts] = await inTurns(5, [() => server.stop().then(() => timeMs(() => server.start()))]);
  report({
    what: "ready after a start, full server",
    measured: starts,
    baseline: 2000,
    unit: "ms",
    target: 1,
  });
  await delay(15_000);
  for (const [what, field] of Object.entries({ resident: "Rss", proportional: "Pss" })) {
    const measured = heldMegabytes(server, field);
    report({ what: `idle ${what} memory of all processes`, measured, baseline: 300, unit: "MB", target: 1 });
  }
}

/** Another tenant's writes while a huge tree is worked on. */
async function bystander(server: Server) {
  const writesDuring = async (work: Promise<unknown>) => {
    const times = [];
    let isDone = false;
    void Promise.allSettled([work]).then(() => (isDone = true));
    for (; !isDone; await delay(10)) {
      times.push(await timeMs(() => rest(server, "ns-0", "/write", { path: "f", content: "x" })));
    }
    await work;
    return times;
  };
  await rateOf(1, 1000, () => rest(server, "ns-0", "/write", { path: "f", content: "x" }));
  const quiet = await writesDuring(delay(5000));
  const jobs = {
    "a snapshot": () => rest(server, "big", "/v1/snapshots", {}),
    "rm -r": () => run(server, "rm -r wide deep"),
  };
  for (const [what, job] of Object.entries(jobs)) {
    const times = await writesDuring(job());
    report({
      what: `a neighbour's write during ${what} / idle`,
      measured: times,
      baseline: quiet,
      unit: "ms",
      target: 5,
    });
    console.log(`  the slowest of ${times.length} took ${percentile(times, 1 - 1e-9).toFixed(0)} ms`);
  }
}

export function scale() {
  return withServer(async (full) => {
    await fill(full);
    await idle(full);
    await withServer((empty) => smallCalls(full, empty));
    await bystander(full);
  });
}
