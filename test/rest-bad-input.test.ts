import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { expectError, fileUrl, openRequest, rawRequest, readResponse } from "../gateway/testing.js";
import { useServer } from "./server.js";

const MiB = 1024 * 1024;
const server = useServer();

const post = (ns, route, body, headers = {}) => ns.fetch(route, { method: "POST", body, headers });
const postJson = (ns, route, value) => post(ns, route, JSON.stringify(value));
const names = async (ns) => (await ns.ok("GET", "/v1/files")).entries.map((entry) => entry.name);

/** One request for each way to name a path. The URLs go out untidied. */
function callsOn(ns, path) {
  const query = `?path=${encodeURIComponent(path)}`;
  return {
    write: () => postJson(ns, "/write", { path, content: "x" }),
    upload: () => rawRequest(ns, `PUT ${fileUrl(path)}`, "x"),
    download: () => rawRequest(ns, `GET ${fileUrl(path)}`),
    read: () => ns.fetch(`/v1/files/content${query}`),
    list: () => ns.fetch(`/v1/files${query}`),
    remove: () => postJson(ns, "/delete", { path }),
  };
}

describe("paths", () => {
  test.each([
    ["..", "..", /\.\./],
    ["a leading ..", "../x", /\.\./],
    ["an inner ..", "a/../x", /\.\./],
    ["NUL", "a\0b", /NUL/],
    ["a name of 256 bytes", "é".repeat(128), /255/],
    ["a path of 5,000 bytes", "a/".repeat(2500), /409[56]/],
  ])("%s is refused by every route", async (_, path, cause) => {
    const ns = server.namespace();
    for (const call of Object.values(callsOn(ns, path)))
      await expectError(call(), 400, "invalid_path", cause);
    expect(await names(ns)).toEqual([]);
  });

  test.each(["%2e%2e/x", ".%2E/x", "..%2fx", "a%2F%2e%2e%2Fx"])("%s is .. too", async (encoded) => {
    const ns = server.namespace();
    await expectError(rawRequest(ns, `PUT /files/${encoded}`, "x"), 400, "invalid_path", /\.\./);
    await expectError(rawRequest(ns, `GET /v1/files?path=${encoded}`), 400, "invalid_path", /\.\./);
  });

  test.each(["%c0%ae%c0%ae/x", "%ff", "100%.txt", "%ed%a0%80"])(
    "%s is not a name at all",
    async (encoded) => {
      for (const route of [`/files/${encoded}`, `/v1/files/content?path=${encoded}`]) {
        await expectError(server.namespace().fetch(route), 400, "invalid_argument", /percent-encoded UTF-8/);
      }
    },
  );

  test("a body's path that is not Unicode does not become another name", async () => {
    const ns = server.namespace();
    await ns.write("\ufffd", "kept");
    await expectError(postJson(ns, "/delete", { path: "\ud800" }), 422, "invalid_field", /"path".*surrogate/);
    const latin1 = Buffer.from('{"path":"\xe9"}', "latin1");
    await expectError(post(ns, "/delete", latin1), 400, "malformed_json", /UTF-8/);
    expect(await ns.read("\ufffd")).toBe("kept");
  });

  test("a file where a directory is needed, and the reverse", async () => {
    const ns = server.namespace();
    await ns.write("dir/file", "kept");
    for (const call of Object.values(callsOn(ns, "dir/file/below"))) {
      await expectError(call(), 409, "not_a_directory", /directory/);
    }
    const { write, upload, download, read } = callsOn(ns, "dir");
    for (const call of [write, upload, download, read]) await expectError(call(), 409, "not_a_file", /dir/);
    expect(await ns.read("dir/file")).toBe("kept");
  });

  test("symbolic links resolve inside the namespace", async () => {
    const ns = server.namespace();
    await ns.write("d/f", "inside");
    await ns.sh("ln -s d/f relative; ln -s /workspace/d absolute; ln -s ../d/f d/up");
    for (const path of ["relative", "absolute/f", "d/up"]) expect(await ns.read(path)).toBe("inside");
    await ns.write("absolute/new", "through");
    expect(await ns.read("d/new")).toBe("through");
    await ns.ok("POST", "/delete", { path: "absolute" });
    expect(await names(ns)).toEqual(["d", "relative"]);
  });

  test.each(["/elsewhere", "..", "../workspace-2", "/workspace/..", "/workspace2", "out"])(
    "a symbolic link to %s leads nowhere",
    async (target) => {
      const ns = server.namespace();
      await ns.sh(`ln -s ${target} out`);
      for (const call of Object.values(callsOn(ns, "out/f")))
        await expectError(call(), 400, "invalid_path", /link/);
    },
  );
});

test.each(["a/b", "..", "a b", "é", "x".repeat(129), ""])("the namespace %j is refused", async (name) => {
  const ns = server.namespace(name);
  for (const call of [
    ...Object.values(callsOn(ns, "f")),
    () => postJson(ns, "/v1/exec", { command: "true" }),
  ]) {
    await expectError(call(), 400, "invalid_namespace", /namespace/i);
  }
});

describe("JSON bodies", () => {
  test.each(['{"path": "a"', "{'path': 'a'}", "path=a&content=b"])("%s is malformed", async (body) => {
    await expectError(post(server.namespace(), "/write", body), 400, "malformed_json", /not valid JSON/);
  });

  test.each([
    ["/write", "", /"path" is required/],
    ["/write", "[]", /JSON object/],
    ["/write", '{"path": "a", "content": null}', /"content" is required/],
    ["/write", '{"path": "a", "content": 1}', /"content".*string/],
    ["/delete", "{}", /"path" is required/],
    ["/v1/exec", '{"command": ["ls"]}', /"command".*string/],
    ["/v1/exec", '{"command": "true", "timeout_ms": "5"}', /"timeout_ms".*integer/],
    ["/v1/exec", '{"command": "true", "timeout_ms": 1e12}', /"timeout_ms"/],
    ["/v1/exec", '{"command": "true", "env": {"A": 1}}', /"env.A".*string/],
    ["/v1/exec", '{"command": "true", "env": {"A": "\\udc00"}}', /"env".*surrogate/],
  ])("%s refuses %s by naming the field", async (route, body, cause) => {
    await expectError(post(server.namespace(), route, body), 422, "invalid_field", cause);
  });

  test("a query's fields are checked too", async () => {
    const ns = server.namespace();
    await expectError(ns.fetch("/v1/files/content"), 422, "invalid_field", /"path" is required/);
    await expectError(ns.fetch("/v1/files?recursive=maybe"), 422, "invalid_field", /"recursive"/);
    await expectError(ns.fetch("/v1/files?path=a&path=b"), 422, "invalid_field", /"path"/);
  });

  test.each([undefined, "application/x-www-form-urlencoded", "text/plain", "json"])(
    "the content type %s, a byte-order mark and unknown fields do no harm",
    async (type) => {
      const body = '\ufeff{"path": "a", "content": "é", "__proto__": {}, "mode": [1]}';
      const response = await rawRequest(server.namespace(), "POST /write", body, { "content-type": type });
      expect(await response.json()).toEqual({ path: "workspace/a", size_bytes: 2 });
    },
  );
});

describe("oversized and broken bodies", () => {
  test("/write counts the bytes of the content", async () => {
    const ns = server.namespace();
    const content = `${"é".repeat(5 * MiB)}x`;
    await expectError(postJson(ns, "/write", { path: "f", content }), 413, "too_large", /10485760/);
    expect(await names(ns)).toEqual([]);
  });

  test.each([
    ["PUT /files/f", 100 * MiB + 1],
    ["POST /write", 61 * MiB],
    ["POST /v1/exec", 16 * MiB],
    ["POST /delete", MiB],
  ])("%s refuses a length of %i before it asks for the body", async (line, length) => {
    const socket = await openRequest(server.namespace(), line, {
      "content-length": length,
      expect: "100-continue",
    });
    await expectError(readResponse(socket), 413, "too_large", /larger than \d+ bytes/);
  });

  test("a body that is wanted is asked for", async () => {
    const headers = { "content-length": 2, expect: "100-continue" };
    const socket = await openRequest(server.namespace(), "PUT /files/f", headers);
    expect(`${await once(socket, "data")}`).toMatch(/^HTTP\/1.1 100 /);
    socket.write("hi");
    expect((await readResponse(socket)).status).toBe(200);
  });

  test("an upload of unknown length may reach 100 MiB and no more", async () => {
    const ns = server.namespace();
    const upload = (...tail) => {
      const body = ReadableStream.from([...Array(100).fill(Buffer.alloc(MiB, 7)), ...tail]);
      return ns.fetch("/files/f", { method: "PUT", body, duplex: "half" });
    };
    expect((await (await upload()).json()).size_bytes).toBe(100 * MiB);
    await ns.write("f", "old");
    await expectError(upload(Buffer.alloc(1)), 413, "too_large", /104857600/);
    expect(await ns.read("f")).toBe("old");
  });

  test.each(["PUT /files/f", "POST /write"])(
    "%s without a good key is refused before its end",
    async (line) => {
      for (const authorization of [undefined, "Bearer trove-sk-wrong"]) {
        const socket = await openRequest(server.namespace(), line, {
          authorization,
          "content-length": 9 * MiB,
        });
        socket.write(Buffer.alloc(100_000, " "));
        await expectError(readResponse(socket), 401, "unauthenticated");
      }
    },
  );

  test("an early refusal reaches clients that go on sending", async () => {
    const body = Buffer.alloc(24 * MiB, " ");
    const stranger = server.namespace("any", "trove-sk-wrong");
    await expectError(rawRequest(stranger, "PUT /files/f", body), 401, "unauthenticated");
    await expectError(stranger.fetch("/files/f", { method: "PUT", body }), 401, "unauthenticated");
    await expectError(rawRequest(server.namespace(), "PUT /files/../f", body), 400, "invalid_path");
    await expectError(rawRequest(server.namespace(), "POST /delete", body), 413, "too_large");
    await expectError(post(server.namespace(), "/delete", body), 413, "too_large");
  });

  test.each([
    ["a short upload", { "content-length": 1000 }, "x".repeat(999)],
    ["a long upload", { "content-length": 4 * MiB }, "x".repeat(2 * MiB)],
    ["a chunked upload", { "transfer-encoding": "chunked" }, `100000\r\n${"x".repeat(MiB)}\r\n`],
  ])("%s that is cut off leaves the old file", async (_, headers, sent) => {
    const ns = server.namespace();
    await ns.write("f", "old");
    const socket = await openRequest(ns, "PUT /files/f", { ...headers, "x-request-id": ns.name });
    socket.end(sent);
    await expectError(readResponse(socket), 400, "invalid_argument", /cut off/);

    const outcomes = () =>
      server.logLines().filter((line) => line.request_id === ns.name && line.role === "daemon");
    await expect.poll(outcomes, { timeout: 10_000 }).toHaveLength(1);
    expect([await ns.read("f"), await names(ns)]).toEqual(["old", ["f"]]);
  });
});
