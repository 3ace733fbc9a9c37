import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { execa } from "execa";
import { ExecService } from "../proto/gen/troved/v1/exec_pb.js";
import { roset, rosetAdmin, sample } from "../test/documents/roset.js";
import { descendantsOf } from "../test/processes.js";
import { rpcClient, TRANSPORTS } from "../test/rpc.js";
import { sandbox0 } from "../test/sandboxes/client.js";
import type { Server } from "../test/server.js";
import { report } from "./report.js";
import { withServer } from "./setting.js";

const MINUTES = Number(process.env.SOAK_MINUTES ?? 30);
const ROUNDS = 10;
/** Events expire, sandboxes that were kept ready end, and chunks are collected. */
const REST_MS = 45_000;
const FLAGS = ["--event-retention", "20s", "--webhook-allow", "127.0.0.0/8", "--webhook-retry-window", "5s"];
const DOCUMENTS = ["report.pdf", "report.docx", "book.xlsx", "deck.pptx", "locked.pdf"];

/** One turn of each kind of user. Each leaves nothing behind, but in the namespace `lasting`. */
const USERS = {
  async files(server: Server, turn: number) {
    const ns = server.namespace("lasting");
    await ns
      .fetch(`/files/blob${turn % 4}`, { method: "PUT", body: randomBytes(300_000) })
      .then((answer) => answer.text());
    await ns.fetch(`/files/blob${turn % 4}`).then((answer) => answer.arrayBuffer());
    await ns.write(`notes/${turn % 50}`, `${turn}`);
    await ns.ok("GET", "/v1/files?recursive=true");
    await ns.sh(`echo ${turn} >turn; cat notes/* | wc -c`);
    await ns.call("POST", "/write", { path: "../x", content: "" });
  },

  async history(server: Server) {
    const [ns, fork] = [server.namespace(), server.namespace()];
    await ns.sh("git init -q; seq 20000 | split -l 500; git add .");
    await ns.ok("POST", `/v1/checkpoints/${(await ns.exec("rm x*")).checkpoint_id}/restore`);
    await ns.exec("rm -r .git", { dry_run: true });
    await ns.call("POST", "/v1/exec", { command: "sleep 9", timeout_ms: 50 });
    await ns.ok("POST", `/v1/namespaces/${ns.name}/fork`, { name: fork.name });
    await fork.ok(
      "POST",
      `/v1/snapshots/${(await fork.ok("POST", "/v1/snapshots", {})).snapshot_id}/restore`,
    );
    for (const { name } of [ns, fork]) await server.namespace(name).ok("DELETE", `/v1/namespaces/${name}`);
  },

  async keysAndStreams(server: Server, turn: number) {
    const admin = server.workspace();
    const { key_id, api_key } = await admin.createKey({ namespace: "lasting" });
    const stream = await server.workspace(api_key).fetch("/events/stream");
    const client = rpcClient(server, ExecService, api_key, Object.keys(TRANSPORTS)[turn % 2 ? 0 : 3]);
    for await (const message of client.execStream({ command: { script: "seq 1000" } })) void message;
    await admin.feed({ limit: 50 });
    await admin.ok("DELETE", `/keys/${key_id}`);
    await stream.text().catch(() => {});
  },

  async sandboxes(server: Server, _turn: number, url: string) {
    const { sandboxes } = sandbox0(server);
    const sandbox = await sandboxes.claim("default", {
      webhook: { url, secret: "secret", watchDir: "/workspace" },
    });
    await sandbox.run("python", "open('f', 'w').write('x' * 100000)");
    await sandboxes.pause(sandbox.id);
    await sandbox.cmd("cat f");
    await sandboxes.delete(sandbox.id);
  },

  async documents(server: Server, turn: number) {
    const api = roset(server, turn % 2 ? "lasting" : "passing");
    const name = DOCUMENTS[turn % DOCUMENTS.length];
    const { id } = await api.upload(name, sample(name));
    await api.found("quarterly figures", { mode: "hybrid" });
    await api.post("/qa", { question: "What are the figures?" });
    await api.ok("DELETE", `/files/${id}`);
    if (turn % 2 === 0) await api.files.ok("DELETE", "/v1/namespaces/passing");
  },
};

async function work(server: Server, url: string, forMs: number) {
  const { webhook_id } = await server.workspace().createWebhook(url);
  const { id } = await rosetAdmin(server).post("/webhooks", { url, events: ["file.processing.completed"] });
  const untilMs = performance.now() + forMs;
  const turns = await Promise.all(
    Object.values(USERS).map(async (user) => {
      let turn = 0;
      for (; performance.now() < untilMs; await delay(user === USERS.files ? 100 : 2000))
        await user(server, turn++, url);
      return turn;
    }),
  );
  await server.workspace().ok("DELETE", `/webhooks/${webhook_id}`);
  await rosetAdmin(server).fetch(`/webhooks/${id}`, { method: "DELETE" });
  return turns;
}

async function holdings(server: Server) {
  const pids = [server.process.pid, ...descendantsOf(server.process.pid).map(({ pid }) => pid)];
  const sum = (figures) => figures.reduce((total, figure) => total + figure, 0);
  const anonymous = pids.map(
    (pid) => Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1] ?? 0) / 1000,
  );
  const large = anonymous.filter((mb) => mb > 5).map(Math.round);
  console.log(`MB in each Node process: ${large.join(", ")}`);
  return {
    "memory, MB": Math.round(sum(anonymous)),
    descriptors: sum(pids.map((pid) => readdirSync(`/proc/${pid}/fd`).length)),
    processes: pids.length,
    "disk, MB": parseInt((await execa("du", ["-sk", server.dataDir])).stdout) / 1000,
  };
}

/** Rounds of mixed work over every dialect, each followed by a rest and a count. */
export async function soak() {
  let deliveries = 0;
  const receiver = createServer((request, response) =>
    request.resume().on("end", () => response.writeHead(++deliveries % 20 ? 204 : 500).end()),
  );
  await once(receiver.listen(0, "127.0.0.1"), "listening");
  await withServer(async (server) => {
    const samples = [];
    for (let round = 1; round <= ROUNDS; round++) {
      const turns = await work(
        server,
        `http://127.0.0.1:${receiver.address().port}/`,
        (MINUTES * 60_000) / ROUNDS,
      );
      await delay(REST_MS);
      samples.push(await holdings(server));
      console.log(
        `round ${round}: turns ${turns.join(", ")}; ${deliveries} deliveries so far; ${JSON.stringify(samples.at(-1))}`,
      );
    }
    for (const what of Object.keys(samples[0])) {
      const [measured, baseline] = [samples.slice(-3), samples.slice(1, 4)].map((some) =>
        some.map((one) => one[what]),
      );
      report({
        what: `${what}: the last three rounds / rounds 2 to 4`,
        measured,
        baseline,
        unit: "",
        target: 1.1,
      });
    }
    const { stdout, exitCode } = await server.operate("fsck");
    console.log(stdout);
    process.exitCode ||= exitCode;
  }, FLAGS).finally(() => receiver.close());
}
