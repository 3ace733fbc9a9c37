import { join } from "node:path";
import { createClient } from "@connectrpc/connect";
import { createConnectTransport } from "@connectrpc/connect-node";
import { FileService } from "../proto/gen/troved/v1/files_pb.js";
import type { Server } from "../test/server.js";
import { inTurns, rateOf, report } from "./report.js";
import { loadBaseline, rest, withBaseline, withServer } from "./setting.js";

const CLIENTS = 64;
const ROUNDS = 5;
const ROUND_MS = 2000;
const FILES = 1000;
const content = Buffer.alloc(1024, "x");

const filesAt = (baseUrl: string) =>
  createClient(FileService, createConnectTransport({ baseUrl, httpVersion: "1.1" }));
const asTenant = ({ credentials }: Server) => ({
  headers: { authorization: `Bearer ${credentials.api_key}`, "x-namespace": "bench" },
});
const load =
  (call, clients = CLIENTS) =>
  () =>
    rateOf(clients, ROUND_MS, (_, count) => call(`f${count % FILES}`));

/** agentfs has one connection, which takes one transaction at a time. */
async function writes(server: Server) {
  const { AgentFS } = await loadBaseline("agentfs.js");
  const agent = await AgentFS.open({ path: join(server.home, "agent.db") });
  const files = filesAt(server.rpcUrl);
  const [measured, baseline] = await inTurns(ROUNDS, [
    load((path) => files.writeFile({ path, content }, asTenant(server))),
    load((path) => agent.fs.writeFile(`/${path}`, content), 1),
  ]).finally(() => agent.close());
  report({
    what: "durable 1 KB writes over Connect / agentfs-sdk",
    measured,
    baseline,
    unit: "a second",
    floor: 5,
  });
}

async function reads(server: Server, idleUrl: string) {
  const [files, idle] = [server.rpcUrl, idleUrl].map(filesAt);
  for (let index = 0; index < FILES; index++)
    await files.writeFile({ path: `f${index}`, content }, asTenant(server));
  const [overConnect, nothing, overRest] = await inTurns(ROUNDS, [
    load((path) => files.readFile({ path }, asTenant(server))),
    load((path) => idle.readFile({ path }, asTenant(server))),
    load((path) => rest(server, "bench", `/v1/files/content?path=${path}`)),
  ]);
  const unit = "a second";
  report({
    what: "1 KB reads over Connect / a handler that does nothing",
    measured: overConnect,
    baseline: nothing,
    unit,
    floor: 0.4,
  });
  report({
    what: "1 KB reads over REST / over Connect",
    measured: overRest,
    baseline: overConnect,
    unit,
    floor: 0.6,
  });
}

export function calls() {
  return withServer(async (server) => {
    await writes(server);
    await withBaseline("idle-connect.js", [], (url) => reads(server, url));
  });
}
