import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { expectError, ISO_TIME } from "../gateway/testing.js";
import { useServer } from "./server.js";

const PATIENT = { timeout: 20_000 };
const server = useServer();

const brief = ({ changes }) =>
  changes.map(({ change, path }) => `${change} ${path.replace("workspace/", "")}`);
const checkpoint = async (ns, label?) => (await ns.ok("POST", "/v1/checkpoints", { label })).checkpoint_id;
const restore = async (ns, id) => (await ns.ok("POST", `/v1/checkpoints/${id}/restore`)).checkpoint_id;
const listed = async (ns) => (await ns.ok("GET", "/v1/checkpoints")).checkpoints;
const post = (ns, route, body = {}) => ns.fetch(route, { method: "POST", body: JSON.stringify(body) });
const waitFor = (name) => `until [ -e ${name} ]; do sleep 0.01; done`;
const untilThere = (ns, path) => expect.poll(() => ns.read(path), PATIENT).toBeDefined();
const DESCRIBE_ALL = `find . -printf '%p %y %m %n %s %b %T@ %l\\n' | LC_ALL=C sort | cat -v; getfattr -Rhd .
  find . -type f -size -9M -exec cat {} + | cksum`;

describe("a command's changes", () => {
  test("are its net effect, and its checkpoint undoes them", async () => {
    const ns = server.namespace();
    await ns.sh("mkdir -p old/sub; touch old/sub/f gone mode same; echo 1 >edited; ln edited twin");
    const before = await ns.sh(DESCRIBE_ALL);
    const command = "mv old new; rm gone; chmod +x mode; echo 2 >>edited; cat same; touch tmp made; rm tmp";
    const result = await ns.exec(command);
    expect(brief(result)).toEqual([
      ...["modified edited", "deleted gone", "created made", "modified mode"],
      ...["created new", "created new/sub", "created new/sub/f"],
      ...["deleted old", "deleted old/sub", "deleted old/sub/f", "modified twin"],
    ]);
    expect(result.changes[0]).toEqual({ path: "workspace/edited", change: "modified" });
    expect(result.changes[4]).toEqual({ path: "workspace/new", change: "created", is_dir: true });
    expect((await listed(ns))[0]).toMatchObject({
      checkpoint_id: result.checkpoint_id,
      automatic: true,
      command,
    });

    const after = await ns.sh(DESCRIBE_ALL);
    const redo = await restore(ns, result.checkpoint_id);
    expect(await ns.sh(DESCRIBE_ALL)).toBe(before);
    await restore(ns, redo);
    expect(await ns.sh(DESCRIBE_ALL)).toBe(after);
  });

  test.each(["ls", "touch f; rm f", "mkdir d; mv d e; rmdir e"])(
    "are none for `%s`, with no checkpoint",
    async (command) => {
      const ns = server.namespace();
      expect(await ns.exec(command)).toMatchObject({
        changes: [],
        changes_truncated: false,
        checkpoint_id: null,
      });
      expect(await listed(ns)).toEqual([]);
    },
  );

  test("include an edit whose modification time was put back", async () => {
    const ns = server.namespace();
    await ns.write("f", "a");
    expect(brief(await ns.exec("touch -r f /tmp/t; printf b >f; touch -r /tmp/t f"))).toEqual(["modified f"]);
  });

  test("stop at 1,000, and the diff pages through the rest", async () => {
    const ns = server.namespace();
    const { changes, changes_truncated, checkpoint_id } = await ns.exec("touch {1000..2499}");
    expect([changes.length, changes_truncated]).toEqual([1000, true]);
    const first = await ns.ok("GET", `/v1/checkpoints/${checkpoint_id}/diff`);
    const second = await ns.ok("GET", `/v1/checkpoints/${checkpoint_id}/diff?cursor=${first.next_cursor}`);
    expect([...brief(first), ...brief(second)]).toEqual(
      Array.from({ length: 1500 }, (_, i) => `created ${1000 + i}`),
    );
    expect(second).toMatchObject({ next_cursor: null, truncated: false });
  });

  test("leave out those of a command beside it, and of the API", async () => {
    const ns = server.namespace();
    await ns.sh("touch shared theirs");
    const slow = ns.exec(`mkdir d; touch d/mine; ${waitFor("go")}; echo more >>d/other`);
    await untilThere(ns, "d/mine");
    const quick = await ns.exec("echo x >d/other; touch d/extra; rm theirs; echo y >shared");
    await ns.write("go", "");
    expect(brief(quick)).toEqual(["created d/extra", "created d/other", "modified shared", "deleted theirs"]);
    expect(brief(await slow)).toEqual(["created d", "created d/mine", "modified d/other"]);
  });

  test("come with a timeout and with a stream's result", async () => {
    const ns = server.namespace();
    const late = await ns.call("POST", "/v1/exec", { command: "touch f; sleep 60", timeout_ms: 2000 });
    expect([late.status, brief(late.body)]).toEqual([408, ["created f"]]);
    const events = await (await post(ns, "/v1/exec/stream", { command: "rm f" })).text();
    expect(brief(JSON.parse(events.split("data: ").at(-1)))).toEqual(["deleted f"]);
  });

  test("of a dry run are reported, and never seen by anyone else", async () => {
    const ns = server.namespace();
    expect(brief(await ns.exec("touch f", { dry_run: true }))).toEqual(["created f"]);
    await expectError(ns.fetch(`/v1/namespaces/${ns.name}`, { method: "DELETE" }), 404, "not_found");
    await ns.write("kept", "old");
    const result = await ns.exec("cat kept; rm kept; echo new >workspace/made; cat made", { dry_run: true });
    expect(result).toMatchObject({ stdout: "oldnew\n", checkpoint_id: null });
    expect(brief(result)).toEqual(["deleted kept", "created made"]);
    expect([await ns.sh("ls"), await listed(ns)]).toEqual(["kept\n", []]);
  });
});

describe("checkpoints", () => {
  test("keep every kind of entry exactly", async () => {
    const ns = server.namespace();
    await ns.sh(`mkdir -p empty d; seq 99999 >d/f; ln d/f hard; ln -s d/f soft; mkfifo pipe; touch $'n\\xff'
      truncate -s 1G sparse; echo end >>sparse; chmod 4750 hard; touch -d @1.5 d; setfattr -n user.k -v v d`);
    const before = await ns.sh(DESCRIBE_ALL);
    const id = await checkpoint(ns);
    await ns.ok("POST", "/delete", { path: "" });
    await restore(ns, id);
    expect(await ns.sh(DESCRIBE_ALL)).toBe(before);
  });

  test("are listed newest first in pages, diffed, read and deleted", async () => {
    const ns = server.namespace();
    const ids = [];
    for (const version of ["one", "two", "three"]) {
      await ns.write("f", version);
      await ns.write(version, "");
      ids.push(await checkpoint(ns, version));
    }
    const page = await ns.ok("GET", "/v1/checkpoints?limit=2");
    const rest = await ns.ok("GET", `/v1/checkpoints?limit=2&cursor=${page.next_cursor}`);
    expect(page.checkpoints.map(({ label }) => label)).toEqual(["three", "two"]);
    const oldest = { checkpoint_id: ids[0], created_at: ISO_TIME, label: "one", automatic: false };
    expect(rest).toMatchObject({ checkpoints: [oldest], next_cursor: null });

    expect(brief(await ns.ok("GET", `/v1/checkpoints/${ids[1]}/diff`))).toEqual([
      "modified f",
      "created three",
    ]);
    const back = await ns.ok("GET", `/v1/checkpoints/${ids[1]}/diff?to=${ids[0]}`);
    expect(brief(back)).toEqual(["modified f", "deleted two"]);
    expect(await (await ns.fetch(`/files/f?checkpoint=${ids[0]}`)).text()).toBe("one");
    expect((await ns.ok("GET", `/v1/files/content?path=f&checkpoint=${ids[1]}`)).content).toBe("two");
    expect((await ns.ok("GET", `/v1/files?checkpoint=${ids[0]}`)).entries).toHaveLength(2);

    await ns.ok("DELETE", `/v1/checkpoints/${ids[0]}`);
    await expectError(ns.fetch(`/files/f?checkpoint=${ids[0]}`), 404, "not_found", /checkpoint/);
  });

  test("of another namespace, or that never were, are not found", async () => {
    const [owner, other, unused] = [server.namespace(), server.namespace(), server.namespace()];
    const id = await checkpoint(owner);
    await other.write("f", "");
    for (const [ns, wanted] of [
      [other, id],
      [unused, id],
      [owner, "ckpt-0"],
      [owner, "ckpt-00000000000000000000"],
    ]) {
      await expectError(post(ns, `/v1/checkpoints/${wanted}/restore`), 404, "not_found", /checkpoint/);
      await expectError(ns.fetch(`/v1/checkpoints/${wanted}/diff`), 404, "not_found", /checkpoint/);
      await expectError(ns.fetch(`/v1/checkpoints/${wanted}`, { method: "DELETE" }), 404, "not_found");
      await expectError(ns.fetch(`/files/f?checkpoint=${wanted}`), 404, "not_found", /checkpoint/);
    }
    await expectError(
      post(owner, "/v1/checkpoints", { label: "x".repeat(129) }),
      422,
      "invalid_field",
      /label/,
    );
    await expectError(owner.fetch("/v1/checkpoints?cursor=x"), 400, "invalid_argument", /cursor/);
    await expectError(owner.fetch("/v1/checkpoints?limit=many"), 422, "invalid_field", /limit/);
  });

  test("a command that runs during a restore sees the restored files, and ESTALE for those that are gone", async () => {
    const ns = server.namespace();
    await ns.sh("mkdir d; echo old >d/f; echo back >removed; touch go");
    const id = await checkpoint(ns);
    await ns.sh("rm go removed; echo newer >d/f; echo x >added");
    const running = ns.exec(`cd d; exec 3<f 4>>../added; cat f ../added ../removed; ls ..; touch ../up
      ${waitFor("../go")}; ${waitFor("../acknowledged")}; cat - ../removed <&3; ls ..; pwd -P; echo lost >&4; echo >later`);
    await untilThere(ns, "up");
    await restore(ns, id);
    await ns.write("acknowledged", "");
    const { stdout, stderr } = await running;
    expect(stdout).toBe("newer\nx\nadded\nd\n" + "old\nback\nacknowledged\nd\ngo\nremoved\n/workspace/d\n");
    expect(stderr).toMatch(/write error: Stale file handle/);
    expect(await ns.read("d/later")).toBe("\n");
  });
});

describe("namespaces", () => {
  const fork = (ns, name, checkpoint_id?) =>
    post(ns, `/v1/namespaces/${ns.name}/fork`, { name, checkpoint_id });

  test("a fork goes its own way, and outlives its parent", async () => {
    const [parent, now, then] = [server.namespace(), server.namespace(), server.namespace()];
    await parent.write("f", "first");
    const id = await checkpoint(parent);
    await parent.write("f", "second");
    const response = await fork(parent, now.name);
    expect([response.status, await response.json()]).toMatchObject([
      201,
      { name: now.name, file_count: 1, size_bytes: 6 },
    ]);
    await then.sh("true");
    expect((await fork(parent, then.name, id)).status).toBe(201);
    await now.sh("echo ' and more' >>f");
    expect(await parent.read("f")).toBe("second");

    await parent.ok("DELETE", `/v1/namespaces/${parent.name}`);
    expect([await now.sh("cat f"), await then.sh("cat f")]).toEqual(["second and more\n", "first"]);
    expect([await parent.sh("ls"), await listed(parent)]).toEqual(["", []]);
  });

  test("a fork is refused for a name that holds files or is bad, and for a source that is missing", async () => {
    const [source, taken] = [server.namespace(), server.namespace()];
    await expectError(fork(source, "copy"), 404, "not_found", /no namespace/);
    await source.write("f", "");
    await taken.write("mine", "");
    await expectError(fork(source, taken.name), 409, "already_exists", /holds files/);
    await expectError(fork(source, source.name), 409, "already_exists");
    for (const name of ["", "a/b"]) await expectError(fork(source, name), 400, "invalid_namespace");
    await expectError(source.fetch("/v1/namespaces/", { method: "DELETE" }), 400, "invalid_namespace");
    expect(await taken.sh("ls")).toBe("mine\n");
  });

  test("a locked key lists, forks and deletes only its own", async () => {
    const { admin_key, workspace_id } = server.credentials;
    const admin = server.namespace("any", admin_key);
    const { api_key } = await admin.ok("POST", `/v1/workspaces/${workspace_id}/keys`, {
      name: "k",
      namespace: "a",
    });
    for (const name of ["a", "a-1", "a-2"]) await server.namespace(name).write("d/f", name);
    const locked = server.namespace("a", api_key);
    const own = { name: "a", created_at: ISO_TIME, file_count: 1, size_bytes: 1, inode_count: 3 };
    expect(await locked.ok("GET", "/v1/namespaces")).toEqual({ namespaces: [own], next_cursor: null });
    await expectError(fork(locked, "b"), 403, "forbidden");
    await expectError(post(locked, "/v1/namespaces/a-1/fork", { name: "a" }), 403, "forbidden");
    await expectError(locked.fetch("/v1/namespaces/a-1", { method: "DELETE" }), 403, "forbidden");
    await expectError(admin.fetch("/v1/namespaces"), 403, "forbidden");

    const first = await server.namespace().ok("GET", "/v1/namespaces?limit=2");
    const route = `/v1/namespaces?limit=1&cursor=${first.next_cursor}`;
    const names = [...first.namespaces, ...(await server.namespace().ok("GET", route)).namespaces];
    expect(names.map(({ name }) => name)).toEqual(["a", "a-1", "a-2"]);
    expect((await locked.ok("GET", route)).namespaces).toEqual([]);
  });

  test("a command that runs while its namespace is deleted can write no more, and does not bring it back", async () => {
    const ns = server.namespace();
    const running = ns.exec("touch up; while echo x >f; do sleep 0.01; done; exit 9");
    await untilThere(ns, "f");
    await ns.ok("DELETE", `/v1/namespaces/${ns.name}`);
    expect(await running).toMatchObject({ exit_code: 9, checkpoint_id: null });
    await server.namespace().sh("true");
    await expectError(ns.fetch(`/v1/namespaces/${ns.name}`, { method: "DELETE" }), 404, "not_found");
  });

  test("the space of deleted files comes back once no checkpoint or fork keeps them", async () => {
    const directory = join(server.dataDir, "storage/chunks");
    const sizes = () =>
      readdirSync(directory).map((name) => statSync(join(directory, name), { throwIfNoEntry: false }));
    const megabytes = () => sizes().reduce((sum, stats) => sum + (stats?.size ?? 0), 0) / 1e6;
    const [ns, copy] = [server.namespace(), server.namespace()];
    await ns.sh("head -c 60000000 /dev/urandom >big");
    await fork(ns, copy.name);
    const { checkpoint_id } = await ns.exec("rm big");
    await ns.ok("DELETE", `/v1/checkpoints/${checkpoint_id}`);
    expect(await copy.sh("sleep 1; cat big | wc -c")).toBe("60000000\n");
    expect(megabytes()).toBeGreaterThan(60);
    expect(megabytes()).toBeLessThan(70);
    await copy.ok("DELETE", `/v1/namespaces/${copy.name}`);
    await expect.poll(megabytes, PATIENT).toBeLessThan(5);
  });
});
