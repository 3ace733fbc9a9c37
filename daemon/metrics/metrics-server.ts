import { once } from "node:events";
import { createServer } from "node:http";
import { messageOf } from "../../proto/wire/message.js";
import type { OnCall } from "../../proto/wire/observe.js";
import type { Parts } from "../parts.js";
import { readingsOf } from "./readings.js";

const LATENCY_BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60];
const MAX_CONNECTIONS = 64;

/** Serves `GET /metrics` until the process ends. It takes no key, so no label holds anything of a tenant's. */
export async function serveMetrics(
  parts: Parts,
  address: { host: string; port: number },
): Promise<{ onCall: OnCall }> {
  const { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } = await import("prom-client");
  const lasting = new Registry();
  collectDefaultMetrics({ register: lasting });
  const registers = [lasting];
  const latency = new Histogram({
    name: "troved_call_duration_seconds",
    help: "Of public calls, from any port or dialect.",
    labelNames: ["rpc"],
    buckets: LATENCY_BUCKETS,
    registers,
  });
  const calls = new Counter({
    name: "troved_calls_total",
    help: "Public calls that have ended: ok, or the error's code.",
    labelNames: ["rpc", "outcome"],
    registers,
  });

  // A figure that cannot be read is left out, so that none is ever stale.
  async function page(): Promise<string> {
    const present = new Registry();
    for (const [name, help, value] of await readingsOf(parts)) {
      const options = { name: `troved_${name}`, help, registers: [present] };
      (name.endsWith("_total") ? new Counter(options) : new Gauge(options)).inc(Number(value));
    }
    return Registry.merge([present, lasting]).metrics();
  }

  const server = createServer((request, response) => {
    if (request.url?.split("?")[0] !== "/metrics")
      return void response.writeHead(404).end("Only /metrics is here.\n");
    page().then(
      (text) => response.writeHead(200, { "content-type": lasting.contentType }).end(text),
      (error: unknown) => response.writeHead(500).end(`${messageOf(error)}\n`),
    );
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(address), "listening");
  parts.log.info({ metrics_port: address.port }, "metrics are served");
  return {
    onCall(rpc, outcome, ms) {
      latency.observe({ rpc }, ms / 1000);
      calls.inc({ rpc, outcome });
    },
  };
}
