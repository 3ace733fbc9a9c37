import { once } from "node:events";
import { Code } from "@connectrpc/connect";
import { describe, expect, test } from "vitest";
import { expectError, openRequest } from "../gateway/testing.js";
import { EventService } from "../proto/gen/troved/v1/events_pb.js";
import { iterate, rpcClient } from "./rpc.js";
import { useServer } from "./server.js";
import { StreamReader } from "./stream-reader.js";

const paths = (events) => events.map(({ data }) => data.path?.slice("workspace/".length));

describe("streams", () => {
  const server = useServer(["--stream-stall-timeout", "1s"]);
  const admin = () => server.workspace();
  const open = (ns, lastEventId?) =>
    StreamReader.open(admin(), `/events/stream?namespace=${ns.name}`, lastEventId);

  test("ours starts now, and resumes with no gap or repeat, even before its first event", async () => {
    const ns = server.namespace();
    await ns.write("before", "");
    const first = await open(ns);
    first.close();
    await ns.write("1", "");
    const second = await open(ns, first.lastEventId);
    await ns.write("2", "");
    expect(paths(await second.events(2))).toEqual(["1", "2"]);
    second.close();
    await ns.sh("seq 3 300 | xargs touch");
    const third = await open(ns, second.lastEventId);
    await third.events(299);
    const frames = [...second.frames, ...third.frames];
    const logged = (await admin().events({ namespace: ns.name })).slice(1);
    expect(frames).toEqual(logged.map(({ event_id, ...data }) => ({ id: event_id, data })));
  });

  test("it takes the feed's filters, and a locked key's is its namespace's", async () => {
    const [ns, other] = [server.namespace(), server.namespace()];
    const locked = server.workspace((await admin().createKey({ namespace: ns.name })).api_key);
    await ns.write("old", "");
    const all = await StreamReader.open(locked, "/events/stream?since=2000-01-01");
    const deletions = await StreamReader.open(admin(), "/events/stream?types=file.deleted");
    const forwarded = await StreamReader.open(locked, "/webhooks/stream");
    await other.write("theirs", "");
    await ns.ok("POST", "/delete", { path: "old" });
    expect((await all.events(2)).map(({ type }) => type)).toEqual(["file.written", "file.deleted"]);
    expect(await deletions.events(1)).toMatchObject([{ type: "file.deleted" }]);
    expect(await forwarded.events(2)).toMatchObject([{ type: "connected" }, { type: "file.deleted" }]);
  });

  test("the webhook stream has each event on one line, by Python's idea of a line too", async () => {
    const ns = server.namespace();
    const reader = await StreamReader.open(admin(), "/webhooks/stream");
    const name = "a\n\ndata: {}\r\u2028\u2029\u0085\x1c";
    await ns.write(name, "");
    expect(paths((await reader.events(2)).slice(1))).toEqual([name]);
    expect(reader.text).toMatch(/^(data: \{[ -~]*\}\n\n){2}$/);
  });

  test("a position that is not one is refused", async () => {
    const response = admin().fetch("/events/stream", { headers: { "last-event-id": "17" } });
    await expectError(response, 400, "invalid_argument", /event's id/);
  });

  test.each(["Connect", "gRPC"])("%s streams and resumes, and its event is the feed's", async (protocol) => {
    const ns = server.namespace();
    const client = rpcClient(server, EventService, ns.key, protocol);
    const hangUp = new AbortController();
    const filter = { namespace: ns.name };
    const watch = (after?) => iterate(client.watchEvents({ filter, after }, hangUp));
    const live = watch();
    const { value: opening } = await live.next();
    await ns.write("f", "abc");
    const { events } = (await live.next()).value;
    expect(events).toMatchObject([{ type: "file.written", data: { path: "workspace/f", size_bytes: 3 } }]);
    expect((await client.listEvents({ filter })).events).toEqual(events);
    const resumed = watch(opening.position);
    await resumed.next();
    expect((await resumed.next()).value.events).toEqual(events);
    hangUp.abort();
  });

  test("a key may have only so many open, and one that closes makes room", async () => {
    const client = rpcClient(server, EventService, (await admin().createKey()).api_key, "gRPC");
    const hangUps = Array.from({ length: 257 }, () => new AbortController());
    const openOne = (hangUp) => iterate(client.watchEvents({}, hangUp)).next();
    await Promise.all(hangUps.slice(1).map(openOne));
    await expect(openOne(hangUps[0])).rejects.toMatchObject({ code: Code.ResourceExhausted });
    hangUps.pop().abort();
    await expect.poll(() => openOne(hangUps[0]).catch(() => false)).toBeTruthy();
    for (const hangUp of hangUps) hangUp.abort();
  });

  test("readers that stall are cut off, and one beside them misses nothing", async () => {
    const ns = server.namespace();
    const stalled = await openRequest(ns, `GET /v1/workspaces/${admin().id}/events/stream`, {
      "x-request-id": "stalled",
    });
    await once(stalled, "data");
    stalled.pause().on("error", () => {});
    const call = iterate(rpcClient(server, EventService, ns.key, "gRPC").watchEvents({}));
    await call.next();
    const healthy = await open(ns);

    // About 14 MB of events, which is more than the kernel buffers.
    await ns.sh(`mkdir -p $(printf '%0250d/' $(seq 13)) && cd $_ && seq 4000 | xargs touch`);
    expect(await healthy.events(4001)).toHaveLength(4001);
    const cut = () =>
      server.logLines().find((line) => line.role === "gateway" && line.request_id === "stalled");
    await expect.poll(cut, { timeout: 20_000 }).toMatchObject({ code: "timeout" });
    await expect(drain(call)).rejects.toThrow();
    stalled.destroy();
  });

  test("an open stream does not hold up the server's stop", async () => {
    const call = iterate(rpcClient(server, EventService, server.credentials.api_key).watchEvents({}));
    await call.next();
    const reader = await StreamReader.open(admin());
    const stopped = server.stop();
    await expect(call.next()).rejects.toThrow("the server is stopping");
    await reader.ended;
    expect((await stopped).exitCode).toBe(0);
  });
});

async function drain(iterator) {
  while (!(await iterator.next()).done);
}

describe("retention", () => {
  const server = useServer(["--event-max-count", "10", "--event-retention", "3s"]);

  test("a namespace keeps its newest events for a time, pushes out no other's, and a stream is told of a gap", async () => {
    const [admin, quiet, busy] = [server.workspace(), server.namespace(), server.namespace()];
    await quiet.write("kept", "");
    const [{ id }] = await admin.events({ namespace: quiet.name });
    await busy.sh("seq -w 30 | xargs touch");
    expect(paths(await admin.events({ types: "file.written" })).join(" ")).toBe(
      "kept 22 23 24 25 26 27 28 29 30",
    );

    const open = (ns) => StreamReader.open(admin, `/events/stream?namespace=${ns.name}`, id);
    const [behind, whole] = await Promise.all([open(busy), open(quiet)]);
    await behind.events(11);
    expect(behind.frames.map(({ event }) => event)).toEqual(["gap", ...Array(10)]);
    expect(whole.frames).toEqual([]);
    await expect.poll(() => admin.events(), { timeout: 20_000 }).toEqual([]);
  });
});
