import { setTimeout as delay } from "node:timers/promises";

import { afterAll, describe, expect, test, vi } from "vitest";
import { descendantsOf } from "../processes.js";
import { SKIP_ROOT_TESTS } from "../server.js";
import { startS3 } from "../servers/bucket.js";
import { PostgresServer, query } from "../servers/postgres.js";
import { check } from "./checker.js";
import { History } from "./history.js";
import { Hosts } from "./hosts.js";
import { CENTRE, Lan } from "./lan.js";

const TAKEOVER_MS = 15_000;
/** Longer than a lease, and than the patience with a bucket. */
const OUTAGE_MS = { database: 9000, bucket: 4000 };
const ROUNDS = Number(process.env.DRILL_ROUNDS ?? 1);
const RECORD_OWNERS = `
  CREATE TABLE owners (namespace text, host text, fence int, "atMs" float8);
  CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO owners SELECT new.name, name, new.fence, floor(extract(epoch FROM clock_timestamp()) * 1000) FROM hosts WHERE id = new.host_id;
    RETURN new;
  END $$;
  CREATE TRIGGER note AFTER INSERT OR UPDATE OF host_id, fence ON placements FOR EACH ROW EXECUTE FUNCTION note()`;

const until = (condition) => vi.waitUntil(condition, { timeout: 40_000, interval: 100 });

const processesOf = (pid) => [pid, ...descendantsOf(pid).map((child) => child.pid)];

function signal(pids, name) {
  for (const pid of pids) {
    try {
      process.kill(pid, name);
    } catch {
      // A command's process that has ended.
    }
  }
}

describe.skipIf(SKIP_ROOT_TESTS)("three hosts that acknowledge only what is shipped", () => {
  const [lan, hosts] = [new Lan(), new Hosts()];
  let postgres, s3, history, outcome;
  let frozen = [];
  afterAll(async () => {
    signal(frozen, "SIGCONT");
    await history?.stop();
    await hosts.remove();
    await Promise.all([postgres?.remove(), s3?.stop()]);
    await lan.remove();
  });

  async function build() {
    await lan.start();
    [postgres, s3] = await Promise.all([
      new PostgresServer(CENTRE, lan.centre).start(),
      startS3(CENTRE, lan.centre),
    ]);
    hosts.databaseUrl = postgres.localUrl;
    hosts.backing = ["--database-url", postgres.url, "--bucket-url", s3.bucketUrl];
    for (let index = 0; index < 3; index++) {
      const server = hosts.add(["--port", "7420", "--loss-window", "0s", "--auth-failure-limit", "1000"]);
      await lan.plug(server, index);
    }
    await hosts.start();
    await query(hosts.databaseUrl, RECORD_OWNERS);
  }

  test(
    "lose nothing while hosts are killed, frozen and cut off, and the database and the bucket go away",
    async () => {
      await build();
      const [a, b, c] = hosts.all;
      const names = [];
      const place = async (server) => {
        const ns = await hosts.namespaceOn(server);
        await ns.sh("touch log");
        history.work(names[names.push(ns.name) - 1]);
      };
      const allWork = async (sinceMs = Date.now()) => {
        await until(() => names.every((name) => history.changeOf(name, sinceMs)));
        await until(() =>
          hosts.all.every((server) =>
            history.calls.some(
              ({ via, status, startMs }) => via === server && status === 200 && startMs > sinceMs,
            ),
          ),
        );
      };
      const takeovers = [];
      /** `fault` returns what ends it. */
      async function lose(server, kind, fault) {
        const owned = async () =>
          (
            await Promise.all(
              names.map(async (name) => ((await hosts.ownerOf(name)) === server ? [name] : [])),
            )
          ).flat();
        if ((await owned()).length === 0) await place(server);
        await allWork();
        const [lost, startMs] = [await owned(), Date.now()];
        const heal = await fault();
        const sinceMs = Date.now();
        await until(() => lost.every((name) => history.changeOf(name, sinceMs)));
        takeovers.push({
          kind,
          ms: Math.max(...lost.map((name) => history.changeOf(name, sinceMs).endMs)) - startMs,
        });
        await heal();
      }

      history = new History(hosts.all);
      const [first] = await a.workspace().events();
      history.follow(first.id);
      const key = await a.workspace().createKey();
      for (const server of hosts.all) await place(server);
      for (const server of hosts.all)
        await server.namespace(names[0], key.api_key).ok("GET", "/v1/checkpoints");

      for (let round = 0; round < ROUNDS; round++) {
        await lose(
          a,
          "killed",
          async () => (signal(processesOf(a.process.pid), "SIGKILL"), await a.process, () => a.start()),
        );
        await lose(b, "frozen", async () => {
          signal((frozen = processesOf(b.process.pid)), "SIGSTOP");
          if (round === 0)
            await c
              .workspace()
              .ok("DELETE", `/keys/${key.key_id}`)
              .then(() => history.tryRevoked(names[0], key.api_key));
          return () => signal(frozen.splice(0), "SIGCONT");
        });
        await lose(c, "cut off", async () => (await lan.setCut(2, true), () => lan.setCut(2, false)));

        await allWork();
        await postgres.stop();
        await delay(OUTAGE_MS.database);
        expect((await fetch(`${a.url}/healthz`)).status).toBe(503);
        await postgres.start();
        await allWork();

        await lan.setClosed(new URL(s3.bucketUrl).port, true);
        const closedMs = Date.now();
        await delay(OUTAGE_MS.bucket);
        expect(names.filter((name) => history.changeOf(name, closedMs))).toEqual([]);
        await lan.setClosed(new URL(s3.bucketUrl).port, false);
        await allWork();
      }

      await history.stop();
      const feed = (await b.workspace().events()).slice(1);
      const last = new History(hosts.all);
      last.streamed.push(...history.streamed);
      last.follow(first.id);
      await until(() => last.streamed.at(-1)?.id === feed.at(-1).id).finally(() => last.stop());
      const files = {};
      for (const name of names) {
        const linesOf = async (command) => (await c.namespace(name).sh(command)).split("\n").filter(Boolean);
        files[name] = {
          log: await linesOf("cat log"),
          written: await linesOf(`grep -s '' t* | sed -En 's/^(.*):\\1$/\\1/p'`),
        };
      }
      const served = hosts.all
        .flatMap((server) =>
          server
            .logLines()
            .filter(({ role, outcome }) => role === "storage-node" && outcome === "ok")
            .map(({ request_id, time }) => ({
              token: request_id,
              host: hosts.nameOf(server),
              atMs: Date.parse(time),
            })),
        )
        .sort((one, other) => one.atMs - other.atMs);
      const placements = await query(hosts.databaseUrl, `SELECT * FROM owners ORDER BY "atMs"`);
      outcome = { calls: history.calls, files, placements, served, feed, streamed: last.streamed };
      const acknowledged = history.calls.filter(({ status }) => status === 200).length;
      console.log(
        JSON.stringify({ calls: history.calls.length, acknowledged, events: feed.length, takeovers }),
      );

      expect(check(outcome)).toEqual([]);
      expect(takeovers.filter(({ ms }) => ms > TAKEOVER_MS)).toEqual([]);
      expect(
        history.calls
          .filter(({ status }) => ![undefined, 200, 401, 503].includes(status))
          .map(({ body }) => body),
      ).toEqual([]);
      for (const server of hosts.all) {
        expect((await server.namespace(names[0], key.api_key).call("GET", "/v1/checkpoints")).status).toBe(
          401,
        );
        expect((await server.operate("fsck")).stdout).toContain("clean");
      }
    },
    300_000 * ROUNDS,
  );

  test("and the checker would have seen each kind of fault", () => {
    const append = outcome.calls.find(({ kind, status }) => kind === "append" && status === 200);
    const own = outcome.files[append.namespace];
    const spoilt = {
      "two owners": {
        served: [...outcome.served, { token: append.token, host: "another", atMs: append.endMs }],
      },
      lost: {
        files: {
          ...outcome.files,
          [append.namespace]: { ...own, log: own.log.filter((line) => line !== append.token) },
        },
      },
      gap: { streamed: outcome.streamed.toSpliced(5, 1) },
      revoked: { calls: [...outcome.calls, { ...append, kind: "revoked" }] },
    };
    for (const [fault, change] of Object.entries(spoilt))
      expect(check({ ...outcome, ...change })).toEqual([expect.stringMatching(`^${fault}:`)]);
  });
});
