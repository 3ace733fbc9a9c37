import { once } from "node:events";
import { get } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { Server } from "../test/server.js";
import { addedMegabytes } from "./memory.js";
import { median, report, timeMs } from "./report.js";

const WRITES = 1001;
/** Events that the filters match, spread evenly through the log. */
const NEEDLES = 200;
const PAGES = 201;

async function openStream(server: Server, query = "") {
  const { workspace_id, api_key } = server.credentials;
  const url = `${server.url}/v1/workspaces/${workspace_id}/events/stream?${query}`;
  const [stream] = await once(get(url, { headers: { authorization: `Bearer ${api_key}` } }), "response");
  await once(stream, "data");
  return stream.on("error", () => {});
}

/** Both times start when the write is sent. */
async function latency(server: Server) {
  const [ns, stream] = [server.namespace(), await openStream(server)];
  const [answered, streamed] = [[], []];
  for (let round = 0; round < WRITES; round++) {
    const arrived = timeMs(async () => {
      while (!`${await once(stream, "data")}`.includes("file.written"));
    });
    answered.push(await timeMs(() => ns.write("f", "x".repeat(1000))));
    streamed.push(await arrived);
  }
  stream.destroy();
  report({
    what: "write to stream, against the write",
    measured: median(streamed),
    baseline: median(answered),
    unit: "ms",
    target: 2,
  });
}

/** Renaming a directory fires two events for each of its files. */
async function fill(server: Server, count: number) {
  const [hay, needles] = [server.namespace("hay"), server.namespace("needles")];
  await hay.sh(`mkdir 0 && cd 0 && seq ${count / NEEDLES / 2} | xargs touch`);
  for (let round = 0; round < NEEDLES; round++) {
    await hay.sh(`mv ${round} ${round + 1}`);
    await needles.write("f", "");
  }
}

/** The memory that readers add who ask for the whole log and read none of it, until all are cut off. */
async function stalledMegabytes(server: Server, count: number) {
  await server.stop();
  await server.start();
  server.log = "";
  const cutOff = () =>
    server.logLines().filter(({ route, code }) => route?.endsWith("/stream") && code === "timeout");
  return addedMegabytes(server, async () => {
    const streams = [];
    while (streams.length < count) streams.push((await openStream(server, "since=2000-01-01")).pause());
    while (cutOff().length < count) await delay(500);
    for (const stream of streams) stream.destroy();
  });
}

async function feed(large: Server, small: Server) {
  await fill(small, 10_000);
  await fill(large, 1_000_000);
  const filters = {
    namespace: { namespace: "needles" },
    type: { types: "exec.completed" },
    "namespace, types and since": {
      namespace: "hay",
      types: "exec.completed,key.created",
      since: "2000-01-01",
    },
  };
  for (const [what, filter] of Object.entries(filters)) {
    const times = [[], []];
    for (let round = 0; round < PAGES; round++) {
      for (const [side, server] of [large, small].entries()) {
        const page = async () => {
          const { events } = await server.workspace().feed({ ...filter, limit: NEEDLES });
          if (events.length !== NEEDLES) throw new Error(`a page by ${what} has ${events.length} events`);
        };
        times[side].push(await timeMs(page));
      }
    }
    report({
      what: `page by ${what}, 1M against 10k`,
      measured: median(times[0]),
      baseline: median(times[1]),
      unit: "ms",
      target: 2,
    });
  }
}

export async function events() {
  const servers = [0, 1].map(() => new Server(["--event-max-count", "2000000"]));
  try {
    for (const server of servers) await server.start();
    await latency(servers[1]);
    await feed(servers[0], servers[1]);
    const [baseline, measured] = [
      await stalledMegabytes(servers[0], 10),
      await stalledMegabytes(servers[0], 50),
    ];
    report({ what: "memory of 50 stalled readers against 10", measured, baseline, unit: "MB", target: 2 });
  } finally {
    for (const server of servers) await server.remove();
  }
}
