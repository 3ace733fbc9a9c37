import type { Dialect } from "../dialect.js";
import { checkpointRoutes } from "./checkpoints.js";
import { deliveryRoutes } from "./deliveries.js";
import { downloadRoutes } from "./download.js";
import { answerTo, ErrorBody } from "./errors.js";
import { eventStreamRoutes } from "./event-streams.js";
import { feedRoute } from "./events.js";
import { execStreamRoute } from "./exec-stream.js";
import { execRoutes } from "./exec.js";
import { keyRoutes } from "./keys.js";
import { loginRoutes } from "./login.js";
import { namespaceRoutes } from "./namespaces.js";
import { readRoutes } from "./read.js";
import { snapshotRoutes } from "./snapshots.js";
import { webhookRoutes } from "./webhooks.js";
import { writeRoutes } from "./write.js";

const ROUTES = [
  execRoutes,
  execStreamRoute,
  writeRoutes,
  downloadRoutes,
  readRoutes,
  checkpointRoutes,
  namespaceRoutes,
  snapshotRoutes,
  keyRoutes,
  loginRoutes,
  feedRoute,
  webhookRoutes,
  deliveryRoutes,
];

/** Trove's REST API, and our additions to it. */
export function troveDialect({ streamStallMs }: { streamStallMs: number }): Dialect {
  return {
    prefix: "",
    answerTo,
    errorSchema: ErrorBody,
    routes(api, daemon) {
      for (const addRoutes of ROUTES) addRoutes(api, daemon);
      eventStreamRoutes(api, daemon, streamStallMs);
    },
  };
}
