import { setTimeout as delay } from "node:timers/promises";
import { openPostgresStores } from "../daemon/postgres-stores.js";
import { Postgres } from "../daemon/state/postgres.js";
import { Hosts } from "../test/cluster/hosts.js";
import { descendantsOf, statOf } from "../test/processes.js";
import type { Server } from "../test/server.js";
import { startS3 } from "../test/servers/bucket.js";
import { PostgresServer, query } from "../test/servers/postgres.js";
import { heldMegabytes } from "./memory.js";
import { inTurns, median, report, timeMs } from "./report.js";
import { rest, withServer } from "./setting.js";

/** One host's share of the plan in docs/cluster.md, and the whole. */
const PLAN = { perHost: 10_000, hosts: 100 };
const CONTENT = "x".repeat(1024);
const CALLS = {
  read: (server, name) => rest(server, name, "/v1/files/content?path=f"),
  write: (server, name) => rest(server, name, "/write", { path: "f", content: CONTENT }),
  command: (server, name) => rest(server, name, "/v1/exec", { command: "echo hi >>log" }),
};
const show = (what, value, unit) => console.log(`${what.padEnd(56)}${Number(value.toPrecision(3))} ${unit}`);

/** Of a process and its children, living or not. */
function cpuMs(pid: number) {
  const ticks = (one) => statOf(one).slice(11, 15).map(Number);
  return 10 * [pid, ...descendantsOf(pid).map((child) => child.pid)].flatMap(ticks).reduce((a, b) => a + b);
}

async function eachOf(count: number, work: (index: number) => Promise<unknown>) {
  let next = 0;
  await Promise.all(
    Array.from({ length: 16 }, async () => {
      while (next < count) await work(next++);
    }),
  );
}

async function latencies(hosts: Hosts, single: Server) {
  const [a, b, strict] = hosts.all;
  const [{ name }, { name: strictName }] = [await hosts.namespaceOn(a), await hosts.namespaceOn(strict)];
  const ways = {
    "at its owner": [a, name],
    "through another host": [b, name],
    "with no loss window": [strict, strictName],
  };
  for (const kind of ["write", "read", "command"]) {
    const sides = [[single, name], ...Object.values(ways)].map(
      ([server, own]) =>
        () =>
          delay(20).then(() => timeMs(() => CALLS[kind](server, own))),
    );
    const [baseline, ...samples] = await inTurns(101, sides);
    for (const [index, way] of Object.keys(ways).entries())
      report({
        what: `a ${kind} ${way} / on a single machine`,
        measured: samples[index],
        baseline,
        unit: "ms",
      });
  }
}

/** What `work` costs the database and the hosts, for each of the `count` things that it does. */
async function cost(what: string, count: number, { postgres, hosts }, work: () => Promise<unknown>) {
  const totals = async () => {
    await hosts.all[0].workspace().feed({ limit: 1 });
    const [{ log }] = await query(postgres.url, "SELECT (pg_current_wal_lsn() - '0/0')::float8 log");
    return [cpuMs(postgres.pid), log, hosts.all.reduce((sum, server) => sum + cpuMs(server.process.pid), 0)];
  };
  const before = await totals();
  const ms = await timeMs(work);
  const [database, log, own] = (await totals()).map((total, index) =>
    Number(((total - before[index]) / count).toPrecision(3)),
  );
  console.log(
    `${what.padEnd(56)}database ${database} ms and ${log} B of log, hosts ${own} ms; ${((1000 * count) / ms).toFixed(0)} a second`,
  );
}

async function fillOneHost(setting) {
  const { hosts, postgres } = setting;
  const [a] = hosts.all;
  const sizeOf = async (...tables) =>
    (
      await query(
        postgres.url,
        "SELECT sum(pg_total_relation_size(name))::float8 bytes FROM unnest($1::text[]) name",
        tables,
      )
    )[0].bytes;
  for (const server of hosts.all.slice(1)) await server.operate("node", "drain");
  await delay(10_000);
  const memory = heldMegabytes(a, "Pss");
  await cost("a new namespace with one file", PLAN.perHost, setting, () =>
    eachOf(PLAN.perHost, (index) => CALLS.write(a, `ns-${index}`)),
  );
  show(
    "the database's rows for a namespace",
    (await sizeOf("placements", "segments", "event_tallies")) / PLAN.perHost,
    "B",
  );
  show(
    "for an event",
    (await sizeOf("events")) / (await query(postgres.url, "SELECT count(*)::int FROM events"))[0].count,
    "B",
  );
  await delay(10_000);
  show("the host's memory with them, and before", heldMegabytes(a, "Pss"), `MB, ${memory.toFixed(0)} MB`);
  await cost("a read", 3000, setting, () => eachOf(3000, (index) => CALLS.read(a, `ns-${index}`)));
  await cost("a write that is shipped by itself", 3000, setting, () =>
    eachOf(3000, (index) => CALLS.write(a, `ns-${index}`)),
  );
  await cost("a write in a burst to one namespace", 3000, setting, () =>
    eachOf(3000, () => CALLS.write(a, "ns-0")),
  );
  await cost("a command that changes a file", 300, setting, () =>
    eachOf(300, (index) => CALLS.command(a, `ns-${index % 16}`)),
  );
  await a.stop();
  show("a restart of that host", (await timeMs(() => a.start())) / 1000, "s");
}

/** The other hosts of the plan are rows alone: up, draining so that they get nothing, and with nothing to ship. */
async function fillDatabase({ hosts, postgres }) {
  const [a] = hosts.all;
  const sample = (tag) => inTurns(201, [(round) => timeMs(() => CALLS.write(a, `${tag}-${round}`))]);
  const [baseline] = await sample("few");
  await query(
    postgres.url,
    `INSERT INTO hosts SELECT 'row-' || n, 'row-' || n, '', '127.0.0.1', 1, 1, true, now() + interval '1 day', true, 0, 0, 0 FROM generate_series(4, ${PLAN.hosts}) n`,
  );
  await query(
    postgres.url,
    `INSERT INTO placements SELECT 'ws-' || n % 1000, 'ns-' || n, 'row-' || 4 + n % ${PLAN.hosts - 3} FROM generate_series(1, ${PLAN.perHost * (PLAN.hosts - 1)}) n`,
  );
  await query(postgres.url, "VACUUM ANALYZE");
  report({
    what: "a new namespace among 1,000,000 / among 10,000",
    measured: (await sample("many"))[0],
    baseline,
    unit: "ms",
  });
  await cost("an idle host among 100, each second", 60, { hosts, postgres }, () => delay(20_000));
}

async function moves({ hosts, postgres }) {
  const [a, b, strict] = hosts.all;
  await strict.operate("node", "resume");
  await query(postgres.url, "UPDATE hosts SET is_draining = true WHERE name = 'a'");
  const moved = async () => (await strict.metrics()).troved_placements;
  await delay(3000);
  const before = await moved();
  await delay(20_000);
  show("a drain of small namespaces", ((await moved()) - before) / 20, "a second");
  await a.operate("node", "resume");
  await strict.operate("node", "resume");

  await b.operate("node", "resume");
  const { name } = await hosts.namespaceOn(b);
  await rest(b, name, "/v1/exec", { command: "head -c 200000000 /dev/urandom >f", timeout_ms: 120_000 });
  const ms = await timeMs(() =>
    b.operate("node", "drain").then(() => rest(a, name, "/v1/exec", { command: "true" })),
  );
  show("shipping the rest of 200 MB, and taking it over", 200_000 / ms, "MB a second");
}

/** A workspace's log is locked from each insertion to its commit, so this time bounds its commits a second. */
async function oneWorkspace({ postgres }) {
  const { events, close } = await openPostgresStores(await Postgres.open(postgres.url), "bench", {
    eventMaxCount: Infinity,
  });
  const happenings = [{ type: "file.written", data: { path: "workspace/f" } }];
  const [times] = await inTurns(1001, [
    (timeUs) => timeMs(() => events.append({ workspaceId: "ws", namespace: "a", timeUs, happenings })),
  ]);
  show("one commit to a workspace's log", median(times), "ms");
  await close();
}

export async function cluster() {
  const [postgres, s3, hosts] = [await new PostgresServer().start(), await startS3(), new Hosts()];
  hosts.databaseUrl = postgres.url;
  hosts.backing = ["--database-url", postgres.url, "--bucket-url", s3.bucketUrl];
  for (const lossWindow of ["5s", "5s", "0s"]) hosts.add(["--loss-window", lossWindow]);
  try {
    await hosts.start();
    await withServer((single) => latencies(hosts, single));
    for (const part of [fillOneHost, oneWorkspace, fillDatabase, moves]) await part({ postgres, hosts });
  } finally {
    await hosts.remove();
    await Promise.all([postgres.remove(), s3.stop()]);
  }
}
