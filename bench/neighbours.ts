import { setTimeout as delay } from "node:timers/promises";
import { leftoversOf } from "../test/leftovers.js";
import { Server, type Namespace } from "../test/server.js";
import { report, timeMs } from "./report.js";

const ECHOES = 200;
/** An agent thinks between commands. */
const PAUSE_MS = 50;

/** Each is run again as soon as it ends, and must end as it says. */
const NUISANCES = {
  "a fork loop": ["f() { f | f & }; f; sleep 600", { killed_by: "processes" }],
  "a memory hog": ["python3 -c 'x = []\nwhile True: x.append(b\"x\" * 10**7)'", { killed_by: "memory" }],
  "64 CPU spinners": ["for i in {1..64}; do while :; do :; done & done; wait", { status: 408 }],
  "a disk filler": ["trap 'rm fill' EXIT; cat /dev/urandom >fill", { exit_code: 1 }],
  "a spinner under setsid": [`setsid -w bash -c "trap '' TERM; while :; do :; done"`, { status: 408 }],
};

async function echoP95(ns: Namespace) {
  const times = [];
  for (let round = 0; round < ECHOES; round++) {
    times.push(await timeMs(() => ns.sh("echo hi")));
    await delay(PAUSE_MS);
  }
  return times.sort((a, b) => a - b)[Math.floor(ECHOES * 0.95)];
}

async function annoy(ns: Namespace, [command, ending], signal: AbortSignal) {
  while (!signal.aborted) {
    const { status, body } = await ns.call("POST", "/v1/exec", {
      command,
      timeout_ms: ending.status ? 5000 : 60_000,
    });
    const outcome = { status, ...body };
    if (Object.entries(ending).some(([field, value]) => outcome[field] !== value)) {
      throw new Error(`${command} ended as ${JSON.stringify(outcome).slice(0, 500)}`);
    }
  }
}

/** One tenant's `echo` while another misbehaves, at the default limits but for a smaller quota. */
export async function neighbours() {
  const server = await new Server(["--log-level", "warn", "--quota-bytes", "1G"]).start();
  try {
    const quiet = server.namespace("quiet");
    await echoP95(quiet);
    const baseline = await echoP95(quiet);
    for (const [what, nuisance] of Object.entries(NUISANCES)) {
      const done = new AbortController();
      const measuring = echoP95(quiet).finally(() => done.abort());
      const [measured] = await Promise.all([measuring, annoy(server.namespace(), nuisance, done.signal)]);
      report({ what: `p95 of echo beside ${what} / idle`, measured, baseline, unit: "ms", target: 5 });
    }
  } finally {
    await server.remove();
  }
}

export async function leaks() {
  const server = await new Server(["--exec-processes", "16"]).start();
  const { before, after } = await leftoversOf(server, 5000).finally(() => server.remove());
  for (const [kind, measured] of Object.entries(after)) {
    report({
      what: `${kind} after 5,000 commands / before`,
      measured,
      baseline: before[kind],
      unit: "",
      target: 1,
    });
  }
}
