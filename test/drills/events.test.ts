import { expect, test } from "vitest";
import { ALLOW_LOOPBACK, Receiver, signedAt } from "../receiver.js";
import { StreamReader } from "../stream-reader.js";
import { DrillServer, ROLES } from "./drill-server.js";
import { PATIENCE } from "./load.js";

const ids = (events) => events.map(({ id }) => id);

test(
  "1,000 writes reach a receiver that was down and a resumed stream, through a SIGKILL of every role",
  { timeout: 120_000 },
  async () => {
    const server = new DrillServer();
    server.flags.push(...ALLOW_LOOPBACK);
    await server.start();
    const [admin, ns, receiver] = [server.workspace(), server.namespace(), await new Receiver().start()];
    receiver.stop();
    const { signing_secret } = await admin.createWebhook(receiver.url);
    const before = await StreamReader.open(admin);

    const write = (from, count) =>
      Promise.all(Array.from({ length: count }, (_, index) => ns.write(`${from + index}`, "")));
    for (let done = 0; done < 1000; done += 20) await write(done, 20);
    await server.killAll();
    await before.ended;

    await server.start();
    const after = await StreamReader.open(admin, undefined, before.lastEventId);
    await receiver.start();
    const logged = await admin.events({ namespace: ns.name });
    expect(new Set(logged.map(({ data }) => data.path)).size).toBe(1000);
    expect(logged).toHaveLength(1000);
    await expect
      .poll(() => new Set(ids(receiver.requests.map(({ event }) => event))).size, PATIENCE)
      .toBe(1000);
    expect(new Set(ids(await receiver.events(1000)))).toEqual(new Set(ids(logged)));
    expect(receiver.requests.filter((request) => !signedAt(request, signing_secret))).toEqual([]);

    await ns.write("last", "");
    const streamed = [...(await before.events(1)), ...(await after.events(1001 - before.frames.length))];
    expect(ids(streamed)).toEqual(ids(await admin.events({ namespace: ns.name })));
  },
);

test(
  "under load and kills, each change that was acknowledged has one event, and a stream has each event once",
  { timeout: 120_000 },
  async () => {
    const server = await new DrillServer().start();
    const [admin, ns] = [server.workspace(), server.namespace()];
    const [acknowledged, streamed] = [[], []];
    let [count, lastEventId] = [0, undefined];
    for (const role of ROLES) {
      const reader = await StreamReader.open(admin, `/events/stream?namespace=${ns.name}`, lastEventId);
      let isOver = false;
      const workers = [0, 1, 2, 3].map(async (worker) => {
        while (!isOver) {
          const name = `${count++}`;
          const request = worker === 0 ? ns.sh(`: ${name}`) : ns.write(name, "");
          await request.then(
            () => acknowledged.push(worker === 0 ? `: ${name}` : `workspace/${name}`),
            () => (isOver = true),
          );
        }
      });
      await reader.events(100);
      await server.kill(role);
      isOver = true;
      await Promise.all(workers);
      reader.close();
      await reader.ended;
      streamed.push(...reader.frames.filter(({ id }) => id));
      lastEventId = reader.lastEventId;
      await server.untilServing();
    }

    const logged = await admin.events({ namespace: ns.name });
    const subjects = logged.map(({ data }) => data.path ?? data.command);
    expect(subjects).toEqual([...new Set(subjects)]);
    expect(subjects).toEqual(expect.arrayContaining(acknowledged));
    const files = (await ns.ok("GET", "/v1/files")).entries.map(({ path }) => path);
    expect(subjects.filter((subject) => subject.startsWith("workspace/")).sort()).toEqual(files.sort());
    expect(ids(streamed)).toEqual(ids(logged).slice(0, streamed.length));
  },
);

test("what a command had made durable when a role died has its events afterwards", async () => {
  const server = await new DrillServer().start();
  for (const role of ["storage-node", "daemon"] as const) {
    const ns = server.namespace();
    await ns.write("old", "");
    const command = "rm old; echo >new; sync new .; echo synced; sleep 60";
    const running = await ns.fetch("/v1/exec/stream", { method: "POST", body: JSON.stringify({ command }) });
    await running.body.getReader().read();
    if (role === "storage-node") expect((await server.operate("fsck")).exitCode).toBe(0);
    await server.kill(role);
    await server.untilServing();
    await expect
      .poll(() => server.workspace().events({ namespace: ns.name }), PATIENCE)
      .toMatchObject([
        { data: { source: "write" } },
        {
          type: "file.written",
          actor: { key_name: "default" },
          data: { path: "workspace/new", source: "exec" },
        },
        { type: "file.deleted", data: { path: "workspace/old", source: "exec" } },
      ]);
  }
  await server.stop();
  expect((await server.operate("fsck")).exitCode).toBe(0);
});
