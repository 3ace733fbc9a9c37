import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { expect, onTestFinished, test } from "vitest";
import { PROJECT, useServer } from "../server.js";
import { User } from "./cli.js";

const server = useServer();

test("the official client uses every tool of the server that trove mcp install set up", async () => {
  const user = new User(server);
  await user.ok("mcp", "install", "--client", "claude-code");
  const client = new Client({ name: "test", version: "1" });
  await client.connect(
    new StdioClientTransport(JSON.parse(readFileSync(join(user.home, ".mcp.json"), "utf8")).mcpServers.trove),
  );
  onTestFinished(() => client.close());
  const call = async (name, input = {}) =>
    (await client.callTool({ name: `trove_${name}`, arguments: input })).content[0].text;

  expect(client.getServerVersion().name).toBe("trove");
  const { tools } = await client.listTools();
  expect(
    Object.fromEntries(tools.map(({ name, inputSchema }) => [name, inputSchema.required ?? []])),
  ).toEqual({
    trove_exec: ["command"],
    trove_read: ["path"],
    trove_write: ["path", "content"],
    trove_put_base64: ["path", "content_b64"],
    trove_bootstrap: [],
    trove_undo: [],
    trove_index: ["path"],
    trove_search: ["query"],
  });
  expect(await call("undo")).toBe("nothing to undo");
  expect(await call("write", { path: "workspace/a", content: "é" })).toBe("wrote workspace/a (2 bytes)");
  expect(await call("put_base64", { path: "b", content_b64: "/w\nA=" })).toBe("wrote workspace/b (2 bytes)");
  expect(await call("put_base64", { path: "b", content_b64: "no!" })).toBe(
    "trove error: content_b64 is not base64",
  );
  expect(await call("read", { path: "b" })).toMatch(/^trove error \(HTTP 415\): b is binary/);
  expect(await call("exec", { command: "cat; rm a; echo e >&2; exit 2", stdin: "in" })).toBe(
    "[exit 2]in\n--- stderr ---\ne\n",
  );
  expect(await call("read", { path: "a" })).toMatch(/^trove error \(HTTP 404\): /);
  expect(await call("undo")).toMatch(/^undid: cat; rm a.*\ncreated workspace\/a\nto take this back/);
  expect(await call("read", { path: "a" })).toBe("é");
  expect(await call("exec", { command: "echo so far; sleep 9", timeout_ms: 200 })).toMatch(
    /HTTP 408.*so far/s,
  );
  const block = await call("bootstrap");
  expect(block).toContain(`<workspace>\n  namespace: ${user.ns.name}\n  files: 2;`);
  expect((await client.getPrompt({ name: "trove_orient" })).messages[0].content.text).toBe(block);

  await call("write", { path: "fake.pdf", content: "text" });
  await call("write", { path: "terms.txt", content: "Invoices are due in thirty days." });
  expect(await call("search", { query: "payment" })).toMatch(/^no match/);
  expect(await call("index", { path: "fake.pdf" })).toMatch(/^trove error: .*but it holds text/);
  expect(await call("index", { path: "terms.txt" })).toMatch(/^indexed/);
  expect(await call("search", { query: "payment" })).toBe(
    "workspace/terms.txt, page 1:\nInvoices are due in thirty days.",
  );

  const stop = new AbortController();
  const held = client.callTool(
    { name: "trove_exec", arguments: { command: "flock lock sh -c 'touch held; sleep 600'" } },
    undefined,
    stop,
  );
  await expect.poll(() => user.ns.read("held"), { timeout: 10_000 }).toBe("");
  stop.abort();
  await expect(held).rejects.toThrow();
  expect(await user.ns.sh("flock lock echo free", { timeout_ms: 10_000 })).toBe("free\n");
});

test("without its variables the server exits with 2", async () => {
  const result = await new User(server, null).start(process.execPath, [join(PROJECT, "bin/trove-mcp.js")]);
  expect(result).toMatchObject({ exitCode: 2, stderr: expect.stringContaining("TROVE_NAMESPACE") });
});

test("status, upgrade and uninstall keep all else in a client's file", async () => {
  const user = new User(server);
  expect((await user.run(["mcp", "install"])).stderr).toMatch(/no MCP client was found/);
  const [file, env] = [join(user.home, ".cursor/mcp.json"), { TROVE_NAMESPACE: "old" }];
  const read = () => JSON.parse(readFileSync(file, "utf8"));
  mkdirSync(join(user.home, ".cursor"));
  writeFileSync(
    file,
    JSON.stringify({ theme: 1, mcpServers: { other: { command: "x" }, trove: { command: "python", env } } }),
  );
  expect((await user.json("mcp", "status")).clients[1]).toMatchObject({
    client: "cursor",
    configured: true,
    namespace: "old",
    stale: true,
  });
  await user.ok("mcp", "upgrade", "--dry-run");
  expect(read().mcpServers.trove.command).toBe("python");
  await user.ok("mcp", "upgrade");
  expect(read().mcpServers.trove).toMatchObject({ command: process.execPath, env });
  await user.ok("mcp", "uninstall");
  expect(read()).toEqual({ theme: 1, mcpServers: { other: { command: "x" } } });
});
