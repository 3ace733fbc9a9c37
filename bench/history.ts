import { Server, type Namespace } from "../test/server.js";
import { median, report, timeMs } from "./report.js";

const ROUNDS = 101;
const READ_FILES = 2000;

/** Makes `count` files of 1 KB, 100 to a directory. */
function fill(ns: Namespace, count: number) {
  const program = `import os
for i in range(${count}):
    if i % 100 == 0: os.mkdir(str(i // 100))
    with open(f"{i // 100}/{i}", "w") as file: file.write("x" * 1000)`;
  return ns.sh("python3 -", { stdin: program, timeout_ms: 600_000 });
}

const checkpoint = async (ns: Namespace) => (await ns.ok("POST", "/v1/checkpoints")).checkpoint_id;
const restore = (ns: Namespace, id: string) => ns.ok("POST", `/v1/checkpoints/${id}/restore`);
const fork = (ns: Namespace, name: string) => ns.ok("POST", `/v1/namespaces/${ns.name}/fork`, { name });

/** The median of `measure` on each namespace. They take turns, so that the machine's moods hit both alike. */
async function compare(what: string, pair: Namespace[], target: number, measure, rounds = ROUNDS) {
  const times: number[][] = [[], []];
  for (let round = 0; round < rounds; round++) {
    for (const [side, ns] of pair.entries()) times[side].push(await measure(ns, round));
  }
  report({ what, measured: median(times[0]), baseline: median(times[1]), unit: "ms", target });
}

async function atScale(server: Server) {
  const pair = [server.namespace("large"), server.namespace("small")];
  await fill(pair[0], 100_000);
  await fill(pair[1], 100);
  const afterEdit = (work) => async (ns, round) => {
    await ns.write("0/0", `${round}`);
    return timeMs(() => work(ns, round));
  };
  const scale = (what) => `${what}, 100,000 files against 100`;
  await compare(scale("checkpoint"), pair, 2, afterEdit(checkpoint));
  await compare(
    scale("fork"),
    pair,
    2,
    afterEdit((ns, round) => fork(ns, `${ns.name}-${round}`)),
  );

  // Each restore brings back, or takes away, every file.
  const states = new Map();
  for (const ns of pair) {
    const full = await checkpoint(ns);
    await ns.ok("POST", "/delete", { path: "" });
    states.set(ns, [full, await checkpoint(ns)]);
  }
  await compare(
    scale("restore"),
    pair,
    2,
    afterEdit((ns, round) => restore(ns, states.get(ns)[round % 2])),
  );
}

async function withHistory(server: Server) {
  const [plain, checkpointed] = [server.namespace("plain"), server.namespace("checkpointed")];
  let nested = server.namespace("nested");
  for (const ns of [plain, checkpointed, nested]) await fill(ns, READ_FILES);
  const pathOf = (i) => `${Math.floor((i % READ_FILES) / 100)}/${i % READ_FILES}`;
  for (let i = 0; i < 1000; i++) {
    await checkpointed.write(pathOf(i * 37), "y".repeat(1000));
    await checkpoint(checkpointed);
  }
  for (let i = 0; i < 100; i++) {
    await fork(nested, `nested-${i}`);
    nested = server.namespace(`nested-${i}`);
    await nested.write(pathOf(i * 37), "y".repeat(1000));
  }

  const readOne = (ns, round) => timeMs(() => ns.read(pathOf(round * 37)));
  const readAllCold = async (ns) => {
    // A restore empties the kernel's cache, so that every byte comes from the store.
    const id = await checkpoint(ns);
    await restore(ns, id);
    await ns.ok("DELETE", `/v1/checkpoints/${id}`);
    return (await ns.exec("grep -rc z . >/dev/null")).duration_ms;
  };
  for (const [what, ns] of [
    ["1,000 checkpoints", checkpointed],
    ["100 nested forks", nested],
  ] as const) {
    await compare(`REST read after ${what}`, [ns, plain], 1.5, readOne);
    await compare(`cold grep -r after ${what}`, [ns, plain], 1.5, readAllCold, 9);
  }
}

export async function history() {
  const server = await new Server(["--log-level", "warn"]).start();
  try {
    await atScale(server);
    await withHistory(server);
  } finally {
    await server.remove();
  }
}
