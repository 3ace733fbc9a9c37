import { Type } from "@sinclair/typebox";
import { HealthCheckResponse_ServingStatus as ServingStatus } from "../proto/gen/grpc/health/v1/health_pb.js";
import { refusal } from "../proto/wire/errors.js";
import type { Daemon } from "./daemon.js";
import { asCaller } from "./http/as-caller.js";
import type { Api } from "./http/schemas.js";

const CHECK_TIMEOUT_MS = 5000;

export function healthRoute(api: Api, daemon: Daemon): void {
  const schema = {
    operationId: "checkHealth",
    summary: "200 when a command could run, 503 otherwise",
    tags: ["server"],
    security: [],
    response: { 200: Type.Object({ status: Type.Literal("ok") }) },
  };
  api.get("/healthz", { schema, exposeHeadRoute: true }, async (request) => {
    const { status } = await daemon.health
      .check({}, { ...asCaller(request), timeoutMs: CHECK_TIMEOUT_MS })
      .catch(() => Promise.reject(refusal("unavailable", "the daemon is unavailable")));
    if (status !== ServingStatus.SERVING) throw refusal("unavailable", "the daemon cannot run commands now");
    return { status: "ok" as const };
  });
}
