import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { execaSync } from "execa";
import { descendantsOf } from "./processes.js";
import type { Server } from "./server.js";

/** The directories of the cgroups that the server's present daemon made. */
export function cgroupsOf(server: Server) {
  const root = `*/troved-*-${server.pidOf("daemon")}`;
  const args = ["/sys/fs/cgroup", "-type", "d", "(", "-path", root, "-o", "-path", `${root}/*`, ")"];
  return execaSync("find", args, { reject: false, lines: true }).stdout;
}

/** What the server holds of the kernel's, but for the roles' connections and chunk files, which they keep a while. */
function holdingsOf(server: Server) {
  const all = descendantsOf(server.process.pid);
  const pids = all.map(({ pid }) => pid);
  const distinct = (kind) => [
    ...new Map(pids.map((pid) => [readlinkSync(`/proc/${pid}/ns/${kind}`), pid])).values(),
  ];
  const descriptors = all.flatMap(({ pid, parent }) =>
    readdirSync(`/proc/${pid}/fd`)
      .map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`))
      .filter((target) => parent !== server.process.pid || !/^socket:|\/storage\/chunks\//.test(target)),
  );
  const children = (pid) =>
    readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
  return {
    // Counted through their parents, so that zombies count too.
    processes: [server.process.pid, ...pids].flatMap(children).length,
    mounts: distinct("mnt").flatMap((pid) => readFileSync(`/proc/${pid}/mounts`, "utf8").split("\n")).length,
    cgroups: cgroupsOf(server).length,
    descriptors: descriptors.length,
    networkNamespaces: distinct("net").length,
  };
}

/** The holdings once the sandboxes and cells that were kept ready have expired, or after a minute. */
async function atRest(server: Server) {
  const isBusy = () =>
    descendantsOf(server.process.pid).some(({ command }) => /^(bwrap|nft)/.test(command)) ||
    cgroupsOf(server).some((path) => path.includes("/cell-"));
  for (let tries = 0; tries < 60 && isBusy(); tries++) await delay(1000);
  for (let last, tries = 0; ; tries++) {
    await delay(500);
    const now = await Promise.resolve(server)
      .then(holdingsOf)
      .catch(() => undefined);
    if ((now && isDeepStrictEqual(now, last)) || tries > 20) return now ?? holdingsOf(server);
    last = now;
  }
}

const WAYS = [
  { command: "echo hi >f" },
  { command: "exit 3" },
  { command: "setsid sleep 600 & kill -9 $$" },
  { command: "sleep 600", timeout_ms: 20 },
  { command: "while :; do sleep 600 & done", timeout_ms: 500 },
  { command: "rm -f f", dry_run: true },
];

/** Runs `count` commands, which end in every way, in several namespaces at once. */
export async function leftoversOf(server: Server, count: number) {
  const before = await atRest(server);
  let next = 0;
  const work = async (_, lane) => {
    while (next < count) {
      const index = next++;
      const ns = server.namespace(`leak-${lane}-${Math.floor(index / 100)}`);
      const { status } = await ns.call("POST", "/v1/exec", WAYS[index % WAYS.length]);
      if (status !== 200 && status !== 408) throw new Error(`command ${index} got ${status}`);
    }
  };
  await Promise.all(Array.from({ length: 4 }, work));
  return { before, after: await atRest(server) };
}
