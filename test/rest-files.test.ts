import { randomBytes } from "node:crypto";
import { describe, expect, test } from "vitest";
import { expectError, fileUrl, ISO_TIME, rawRequest } from "../gateway/testing.js";
import { useServer } from "./server.js";

const MiB = 1024 * 1024;
const server = useServer();

const put = (ns, path, body, headers = {}) =>
  ns.fetch(fileUrl(path), { method: "PUT", body, headers, duplex: "half" });
const download = async (ns, path) => Buffer.from(await (await ns.fetch(fileUrl(path))).arrayBuffer());
const content = (ns, path) => ns.ok("GET", `/v1/files/content?${new URLSearchParams({ path })}`);
const list = (ns, query = {}) => ns.ok("GET", `/v1/files?${new URLSearchParams(query)}`);
const pathsOf = (listing) => listing.entries.map((entry) => entry.path.replace("workspace/", ""));

describe("writing", () => {
  test("/write makes parents, overwrites, and counts bytes", async () => {
    const ns = server.namespace();
    await ns.write("a/b/notes.md", "a longer first version");
    expect(await ns.call("POST", "/write", { path: "/a//b/./notes.md", content: "é🐙" })).toEqual({
      status: 200,
      body: { path: "workspace/a/b/notes.md", size_bytes: 6 },
    });
    expect(await ns.read("a/b/notes.md")).toBe("é🐙");
  });

  test("/write takes 10 MiB that escapes to six times as much", async () => {
    const ns = server.namespace();
    expect((await ns.write("big", "\u0001".repeat(10 * MiB))).size_bytes).toBe(10 * MiB);
    expect((await download(ns, "big")).equals(Buffer.alloc(10 * MiB, 1))).toBe(true);
  });

  test.each([0, 1, 256 * 1024, 256 * 1024 + 1, 3 * MiB + 7])("PUT stores %i bytes exactly", async (size) => {
    const ns = server.namespace();
    const bytes = randomBytes(size);
    for (const body of [bytes, new Blob([bytes]).stream()]) {
      const path = `up/${body.constructor.name}`;
      const answer = await (await put(ns, path, body)).json();
      expect(answer).toEqual({ path: `workspace/${path}`, size_bytes: size });
      expect((await download(ns, path)).equals(bytes)).toBe(true);
    }
  });

  test.each(["application/json", "application/x-www-form-urlencoded", "text/plain; charset=latin1", "?"])(
    "PUT takes a body of type %s as bytes",
    async (type) => {
      const ns = server.namespace();
      const bytes = Buffer.from("{not json, a=%zz \xff", "latin1");
      expect((await put(ns, "f", bytes, { "content-type": type })).status).toBe(200);
      expect(await download(ns, "f")).toEqual(bytes);
    },
  );
});

describe("names", () => {
  test.each(["a b+%41#🐙.txt", "what?;a=b&c.txt", "%2e%2e", "%25%2F", 'it\'s "(x)"*\\\r\n.txt', "..."])(
    "%j is one name in upload, listing, shell, download and delete",
    async (name) => {
      const ns = server.namespace();
      const path = `workspace/${name}`;
      expect(await (await put(ns, name, "odd")).json()).toEqual({ path, size_bytes: 3 });
      expect((await list(ns)).entries).toMatchObject([{ name, path }]);
      expect(await ns.sh("find . -type f -printf %f; find . -type f -exec cat {} +")).toBe(`${name}odd`);
      expect(await content(ns, path)).toMatchObject({ path, content: "odd" });

      const response = await ns.fetch(fileUrl(name));
      expect(await response.text()).toBe("odd");
      const [, encoded] = /^attachment; filename\*=UTF-8''([\w%.!~-]+)$/.exec(
        response.headers.get("content-disposition"),
      );
      expect(decodeURIComponent(encoded)).toBe(name);

      expect(await ns.ok("POST", "/delete", { path: name })).toEqual({ deleted: path });
      expect((await list(ns)).entries).toEqual([]);
    },
  );

  test("a URL may hold a raw + or #", async () => {
    const ns = server.namespace();
    const answer = await (await rawRequest(ns, "PUT /files/a+b#c", "raw")).json();
    expect(answer.path).toBe("workspace/a+b#c");
    const read = await rawRequest(ns, "GET /v1/files/content?path=a%2Bb#c");
    expect((await read.json()).content).toBe("raw");
  });

  test("only the query routes take the workspace/ prefix off", async () => {
    const ns = server.namespace();
    await ns.write("a", "outer");
    expect((await ns.write("workspace/a", "inner")).path).toBe("workspace/workspace/a");
    for (const path of ["a", "/a", "workspace/a", "/workspace/a"]) expect(await ns.read(path)).toBe("outer");
    expect(await ns.read("workspace/workspace/a")).toBe("inner");
    expect(`${await download(ns, "workspace/a")}`).toBe("inner");
    expect(await ns.ok("POST", "/delete", { path: "workspace/a" })).toEqual({
      deleted: "workspace/workspace/a",
    });
    expect(await ns.read("a")).toBe("outer");
  });
});

describe("/v1/files/content", () => {
  test("gives text with its byte-order mark, and no content for binary", async () => {
    const ns = server.namespace();
    await ns.write("text", "\ufeffhi");
    await put(ns, "binary", Buffer.from([0x68, 0xe2, 0x82]));
    const common = { modified_at: ISO_TIME, truncated: false };
    expect([await content(ns, "text"), await content(ns, "binary")]).toEqual([
      { ...common, path: "workspace/text", size_bytes: 5, encoding: "utf-8", content: "\ufeffhi" },
      { ...common, path: "workspace/binary", size_bytes: 3, encoding: "binary", content: null },
    ]);
  });

  test("cuts at 1 MiB, before a character that does not fit", async () => {
    const ns = server.namespace();
    await ns.write("fits", "x".repeat(MiB));
    await ns.write("cut", `${"x".repeat(MiB - 2)}🐙`);
    expect((await content(ns, "fits")).truncated).toBe(false);
    const cut = await content(ns, "cut");
    expect(cut).toMatchObject({ size_bytes: MiB + 2, encoding: "utf-8", truncated: true });
    expect(cut.content === "x".repeat(MiB - 2)).toBe(true);
  });
});

describe("downloads", () => {
  const headersOf = (response) => Object.fromEntries(response.headers);

  test("GET and HEAD describe the file, whose ETag follows its content", async () => {
    const ns = server.namespace();
    await ns.write("page.html", "<p>one");
    const got = await ns.fetch("/files/page.html");
    const head = await ns.fetch("/files/page.html", { method: "HEAD" });
    const expected = {
      "content-type": "application/octet-stream",
      "x-content-type-options": "nosniff",
      "content-length": "6",
      "x-trove-size": "6",
      "accept-ranges": "bytes",
      etag: expect.stringMatching(/^"[^"]+"$/),
    };
    expect(headersOf(got)).toMatchObject(expected);
    expect(headersOf(head)).toMatchObject({ ...expected, etag: got.headers.get("etag") });
    expect(got.headers.has("x-trove-truncated")).toBe(false);
    expect([await got.text(), await head.text()]).toEqual(["<p>one", ""]);

    await ns.write("page.html", "<p>two");
    expect((await ns.fetch("/files/page.html")).headers.get("etag")).not.toBe(got.headers.get("etag"));
  });

  test.each([
    ["bytes=2-4", 206, "234", "bytes 2-4/10"],
    ["bytes=7-", 206, "789", "bytes 7-9/10"],
    ["bytes=8-99", 206, "89", "bytes 8-9/10"],
    ["bytes=-3", 206, "789", "bytes 7-9/10"],
    ["bytes=-99", 206, "0123456789", "bytes 0-9/10"],
    ["bytes=0-1,4-5", 200, "0123456789", null],
  ])("Range: %s", async (range, ...expected) => {
    const ns = server.namespace();
    await ns.write("f", "0123456789");
    const response = await ns.fetch("/files/f", { headers: { range } });
    expect([response.status, await response.text(), response.headers.get("content-range")]).toEqual(expected);
    expect(response.headers.get("x-trove-size")).toBe("10");
  });

  test.each(["bytes=10-", "bytes=99999999999999999999-", "bytes=-0"])("Range: %s is a 416", async (range) => {
    const ns = server.namespace();
    await ns.write("f", "0123456789");
    const response = await ns.fetch("/files/f", { headers: { range } });
    expect(response.headers.get("content-range")).toBe("bytes */10");
    await expectError(response, 416, "range_not_satisfiable", /10 bytes/);
  });

  test("If-Range resumes the same content only", async () => {
    const ns = server.namespace();
    await ns.write("f", "first");
    const headers = { range: "bytes=3-", "if-range": (await ns.fetch("/files/f")).headers.get("etag") };
    expect(await (await ns.fetch("/files/f", { headers })).text()).toBe("st");
    await ns.write("f", "second");
    const response = await ns.fetch("/files/f", { headers });
    expect([response.status, await response.text()]).toEqual([200, "second"]);
  });

  test("a file over 100 MiB is cut there, and a range reaches the rest", async () => {
    const ns = server.namespace();
    await ns.sh("truncate -s 100M big; printf end >> big");
    const response = await ns.fetch("/files/big");
    expect(headersOf(response)).toMatchObject({
      "x-trove-size": `${100 * MiB + 3}`,
      "x-trove-truncated": "1",
    });
    let received = 0;
    for await (const chunk of response.body) received += chunk.length;
    expect(received).toBe(100 * MiB);
    const rest = await ns.fetch("/files/big", { headers: { range: `bytes=${100 * MiB}-` } });
    expect([await rest.text(), rest.headers.get("x-trove-truncated")]).toEqual(["end", null]);
  });
});

describe("listings", () => {
  test.each([{}, { path: "" }, { path: "workspace" }, { path: "/workspace/", recursive: "true" }])(
    "the root of an unused namespace is empty as %j",
    async (query) => {
      expect(await list(server.namespace(), query)).toEqual({
        entries: [],
        truncated: false,
        next_cursor: null,
      });
    },
  );

  test("directories come first, and a recursive listing is depth first", async () => {
    const ns = server.namespace();
    for (const path of ["b.txt", "z/y/x", "a.txt", "z/a", ".trove/agent.md"]) await ns.write(path, "12");
    const { entries } = await list(ns, { path: "workspace/z/" });
    expect(entries).toEqual([
      { name: "y", path: "workspace/z/y", is_dir: true, size_bytes: null, modified_at: ISO_TIME },
      { name: "a", path: "workspace/z/a", is_dir: false, size_bytes: 2, modified_at: ISO_TIME },
    ]);
    expect(pathsOf(await list(ns, { recursive: "false" }))).toEqual([".trove", "z", "a.txt", "b.txt"]);
    expect(pathsOf(await list(ns, { recursive: "True" })).join(" ")).toBe(
      ".trove .trove/agent.md z z/y z/y/x z/a a.txt b.txt",
    );
  });

  test("a recursive listing stops at 1,000 entries, and its cursor gives the rest", async () => {
    const ns = server.namespace();
    await ns.sh("mkdir d; for name in d/{0001..1004}; do : > $name; done");
    const first = await list(ns, { recursive: "true" });
    expect([first.entries.length, first.truncated]).toEqual([1000, true]);
    const second = await list(ns, { recursive: "true", cursor: first.next_cursor });
    expect(pathsOf(second)).toEqual(["d/1000", "d/1001", "d/1002", "d/1003", "d/1004"]);
    expect(second).toMatchObject({ truncated: false, next_cursor: null });
    expect((await list(ns, { path: "d" })).entries).toHaveLength(1004);
  });

  test("a recursive listing stops at 20 levels", async () => {
    const ns = server.namespace();
    await ns.write(`${"d/".repeat(20)}f`, "");
    const listing = await list(ns, { recursive: "true" });
    expect([listing.entries.length, listing.truncated]).toEqual([20, true]);
    expect((await list(ns, { path: "d", recursive: "true" })).truncated).toBe(false);
  });

  test("times keep their width whatever a command sets", async () => {
    const ns = server.namespace();
    await ns.sh("touch -d @-1.5 a; touch -d @1000000000 b; touch -d @9000000000000 c");
    const times = (await list(ns)).entries.map((entry) => entry.modified_at);
    expect(times).toEqual(["1969-12-31T23:59:58.500Z", "2001-09-09T01:46:40.000Z", ISO_TIME]);
  });
});

describe("deleting", () => {
  test("a directory goes with all that it holds", async () => {
    const ns = server.namespace();
    for (const path of ["d/e/f", "kept"]) await ns.write(path, "");
    expect(await ns.ok("POST", "/delete", { path: "d/" })).toEqual({ deleted: "workspace/d" });
    expect(pathsOf(await list(ns))).toEqual(["kept"]);
  });

  test("the root empties its namespace and no other", async () => {
    const [ns, other] = [server.namespace(), server.namespace()];
    for (const path of ["d/e", ".hidden"]) await ns.write(path, "");
    await other.write("f", "kept");
    expect(await ns.ok("POST", "/delete", { path: "" })).toEqual({ deleted: "workspace/" });
    expect((await list(ns)).entries).toEqual([]);
    expect(await ns.sh("ls -A")).toBe("");
    expect(await other.read("f")).toBe("kept");
  });
});

test("a missing path is a 404, in a used namespace and an unused one", async () => {
  const used = server.namespace();
  await used.write("f", "");
  for (const ns of [used, server.namespace()]) {
    for (const route of ["/files/gone", "/v1/files?path=gone", "/v1/files/content?path=gone"]) {
      await expectError(ns.fetch(route), 404, "not_found", /gone/);
    }
    await expectError(
      ns.fetch("/delete", { method: "POST", body: '{"path":"gone"}' }),
      404,
      "not_found",
      /gone/,
    );
    expect((await ns.fetch("/files/gone", { method: "HEAD" })).status).toBe(404);
  }
});
