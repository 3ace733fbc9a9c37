import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { expectError } from "../gateway/testing.js";
import { EVENT_TYPES } from "../proto/wire/event-types.js";
import { useServer } from "./server.js";

const server = useServer();
const admin = () => server.workspace();

/** A namespace's events as [type, data], oldest first. */
const happened = async (ns, query = {}) =>
  (await admin().events({ namespace: ns.name, ...query })).map(({ type, data }) => [type, data]);
const written = (path, size_bytes, source = "exec") => [
  "file.written",
  { path: `workspace/${path}`, size_bytes, source },
];
const deleted = (path, is_dir, source = "exec") => [
  "file.deleted",
  { path: `workspace/${path}`, is_dir, source },
];
const completed = (data = {}) => ["exec.completed", expect.objectContaining(data)];

describe("what fires", () => {
  test("the envelope is Trove's, and is in the feed as soon as the write is answered", async () => {
    const { api_key, key_id } = await admin().createKey({ name: "writer" });
    const ns = server.namespace(undefined, api_key);
    await ns.write("/a//b.md", "é");
    const { events, next_cursor } = await admin().feed({ namespace: ns.name });
    expect(next_cursor).toBeNull();
    expect(events).toEqual([
      {
        id: expect.stringMatching(/^evt-[0-9a-f]{24}$/),
        event_id: events[0].id,
        type: "file.written",
        api_version: "2025-01-01",
        workspace_id: server.credentials.workspace_id,
        namespace: ns.name,
        created_at: expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$/),
        actor: { key_id, key_name: "writer" },
        data: { path: "workspace/a/b.md", size_bytes: 2, source: "write" },
      },
    ]);
  });

  test("the file routes, and none that fails or changes nothing", async () => {
    const ns = server.namespace();
    await ns.write("large", "x".repeat(100_000));
    await ns.fetch("/files/d/up", { method: "PUT", body: "abc" });
    expect((await ns.call("POST", "/write", { path: "d", content: "" })).status).toBe(409);
    for (const path of ["missing", "d", "", ""]) await ns.call("POST", "/delete", { path });
    expect(await happened(ns)).toEqual([
      written("large", 100_000, "write"),
      written("d/up", 3, "upload"),
      deleted("d", true, "delete"),
      deleted("", true, "delete"),
    ]);
  });

  test("a command: its net changes once a path, and then its end", async () => {
    const ns = server.namespace();
    await ns.sh("mkdir d; touch d/old same moved becomes-dir");
    const since = (await admin().feed({ limit: 1 })).events[0].created_at;
    const command = `for i in 1 2 3; do echo $i >>new; done; touch brief; rm -r brief d becomes-dir
      mkdir becomes-dir empty; mv moved there; cat; echo oops >&2; exit 3`;
    const { checkpoint_id, duration_ms } = await ns.exec(command, { stdin: "é", env: { TOKEN: "hush" } });
    expect(await happened(ns, { since })).toEqual([
      deleted("becomes-dir", false),
      deleted("d", true),
      deleted("d/old", false),
      deleted("moved", false),
      written("new", 6),
      written("there", 0),
      [
        "exec.completed",
        {
          ...{
            command,
            command_truncated: false,
            exit_code: 3,
            duration_ms,
            stdout: "é",
            stderr: "oops\n",
            stdin_bytes: 2,
          },
          ...{
            timed_out: false,
            canceled: false,
            killed_by: null,
            dry_run: false,
            checkpoint_id,
            file_events_truncated: false,
          },
        },
      ],
    ]);
  });

  test("every one of more files than an answer lists", async () => {
    const ns = server.namespace();
    expect((await ns.exec("seq -w 3000 | xargs touch")).changes_truncated).toBe(true);
    const names = Array.from({ length: 3000 }, (_, index) => `${index + 1}`.padStart(4, "0"));
    expect(await happened(ns)).toEqual([...names.map((name) => written(name, 0)), completed()]);
  });

  test("a dry run, a timeout and a hang-up each end in an event, whose texts are cut at whole characters", async () => {
    const ns = server.namespace();
    await ns.exec(`touch f; printf x; yes € | tr -d '\\n' | head -c 3000 #${"😀".repeat(2000)}`, {
      dry_run: true,
    });
    await ns.call("POST", "/v1/exec", { command: "sleep 9", timeout_ms: 20 });
    const running = await ns.fetch("/v1/exec/stream", {
      method: "POST",
      body: '{"command": "touch g; echo; sleep 9"}',
    });
    const reader = running.body.getReader();
    await reader.read();
    await reader.cancel();
    await expect
      .poll(() => happened(ns))
      .toEqual([
        completed({
          dry_run: true,
          command_truncated: true,
          stdout: `x${"€".repeat(341)}`,
          command: expect.stringMatching(/😀$/u),
        }),
        completed({ timed_out: true, exit_code: 137 }),
        written("g", 0),
        completed({ canceled: true, exit_code: 137 }),
      ]);
  });

  test("snapshots, checkpoints and namespaces", async () => {
    const [ns, fork] = [server.namespace(), server.namespace()];
    await ns.write("f", "");
    const { snapshot_id, size_bytes } = await ns.ok("POST", "/v1/snapshots", { label: "one" });
    const { checkpoint_id } = await ns.ok("POST", `/v1/snapshots/${snapshot_id}/restore`);
    await ns.ok("DELETE", `/v1/snapshots/${snapshot_id}`);
    const imported = await ns.fetch("/v1/snapshots/import", {
      method: "PUT",
      body: gzipSync(Buffer.alloc(1024)),
    });
    const replaced = await ns.ok("POST", `/v1/checkpoints/${checkpoint_id}/restore`);
    await ns.ok("POST", `/v1/namespaces/${ns.name}/fork`, { name: fork.name });
    await ns.ok("DELETE", `/v1/namespaces/${ns.name}`);
    expect((await happened(ns)).slice(1)).toEqual([
      ["snapshot.created", { snapshot_id, label: "one", size_bytes }],
      ["snapshot.restored", { snapshot_id, files_restored: 1 }],
      ["snapshot.deleted", { snapshot_id }],
      [
        "snapshot.created",
        expect.objectContaining({ snapshot_id: (await imported.json()).snapshot_id, label: null }),
      ],
      ["checkpoint.restored", { checkpoint_id, replaced_checkpoint_id: replaced.checkpoint_id }],
      ["namespace.deleted", { namespace: ns.name }],
    ]);
    expect(await happened(fork)).toEqual([["namespace.forked", { namespace: fork.name }]]);
  });

  test("workspaces, keys and tests, with no secret, which makes every type but those of sandboxes and documents", async () => {
    const { key_id, api_key } = await admin().createKey({ name: "brief", namespace: "alice" });
    await admin().ok("DELETE", `/keys/${key_id}`);
    const { webhook_id } = await admin().createWebhook("http://127.0.0.1:9/", { events: ["key.revoked"] });
    await admin().ok("POST", `/webhooks/${webhook_id}/test`);
    const all = await admin().events();
    expect(all[0]).toMatchObject({ type: "workspace.created", namespace: null, actor: null });
    const key = { key_id, name: "brief", scope: "workspace", namespace: "alice" };
    expect(all.slice(-3)).toMatchObject([
      { type: "key.created", namespace: null, actor: { key_name: "admin" }, data: key },
      { type: "key.revoked", data: { ...key, reason: "revoked" } },
      { type: "webhook.test", data: { message: expect.any(String) } },
    ]);
    expect(new Set(all.map(({ type }) => type))).toEqual(
      new Set(EVENT_TYPES.slice(0, EVENT_TYPES.indexOf("sandbox.ready"))),
    );
    for (const secret of [api_key, "hush"]) expect(JSON.stringify(all)).not.toContain(secret);
  });
});

describe("the feed", () => {
  const paths = (events) => events.map(({ data }) => data.path?.slice("workspace/".length));

  test("Trove's tail sees each event once and in order, even through bursts larger than its page", async () => {
    const ns = server.namespace();
    let since = `${new Date().toISOString().slice(0, -1)}000+00:00`;
    let isDone = false;
    const writers = [0, 1, 2].map((n) =>
      ns.sh(`seq -f ${n}-%g 450 | xargs touch`).then(() => ns.write(`${n}`, "")),
    );
    void Promise.all(writers).then(() => (isDone = true));
    const seen = [];
    for (let isLast = false; !isLast;) {
      const wasDone = isDone;
      const { events } = await server.workspace(ns.key).feed({ limit: 200, since, namespace: ns.name });
      for (const event of events.toReversed()) since = seen[seen.push(event) - 1].created_at;
      isLast = wasDone && events.length === 0;
    }
    expect(seen).toHaveLength(3 * 452);
    expect(seen).toEqual(await admin().events({ namespace: ns.name }));
    const times = seen.map(({ created_at }) => created_at);
    expect(times).toEqual([...new Set(times)].sort());
  });

  test("pages are newest first, lead away from the end that they began at, and take filters", async () => {
    const ns = server.namespace();
    await ns.sh("touch 1 2 3 4 5");
    await server.namespace().write("other", "");
    const [first] = await admin().events({ namespace: ns.name });
    const walk = async (query) => {
      const pages = [];
      for (let cursor = ""; cursor !== null;) {
        const page = await admin().feed({
          namespace: ns.name,
          types: "file.written, file.deleted,",
          limit: 2,
          ...query,
          cursor,
        });
        pages.push(paths(page.events).join(""));
        cursor = page.next_cursor;
      }
      return pages;
    };
    expect(await walk({})).toEqual(["54", "32", "1"]);
    expect(await walk({ since: first.created_at })).toEqual(["54", "32"]);
    expect(await walk({ from: "oldest" })).toEqual(["21", "43", "5"]);
    expect(await walk({ since: "9999-12-31" })).toEqual([""]);
    expect(await walk({ since: "0001-01-01", limit: 9999 })).toEqual(["54321"]);
    expect(paths((await admin().feed({ types: "file.written", limit: 2 })).events)).toEqual(["other", "5"]);
  });

  test("a locked key sees its namespace's events alone, whatever cursor it brings", async () => {
    const [mine, theirs] = [server.namespace(), server.namespace()];
    const locked = server.workspace((await admin().createKey({ namespace: mine.name })).api_key);
    for (const ns of [mine, theirs, theirs]) await ns.write(ns.name, "");
    const { next_cursor: cursor } = await admin().feed({ limit: 1 });
    for (const query of [{}, { cursor }, { types: "*" }, { namespace: "" }]) {
      expect(paths((await locked.feed(query)).events)).toEqual([mine.name]);
    }
  });

  test.each([
    ["since=yesterday", 422, "invalid_field", /"since".*such as/],
    ["types=file.writen", 422, "invalid_field", /"file.writen".*file\.written/],
    ["limit=0", 422, "invalid_field", /"limit"/],
    ["from=middle", 422, "invalid_field", /"from"/],
    ["namespace=*", 400, "invalid_namespace", /namespace/],
    ...["x", "events/up/1", "events/newest/NaN"].map((text) => [
      `cursor=${btoa(text)}`,
      400,
      "invalid_argument",
      /cursor/,
    ]),
  ])("%s is refused", (query, status, code, cause) =>
    expectError(admin().fetch(`/events?${query}`), status, code, cause),
  );
});
