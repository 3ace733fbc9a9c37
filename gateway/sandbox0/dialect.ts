import type { Dialect } from "../dialect.js";
import { contextSocketRoute } from "./context-socket.js";
import { contextRoutes } from "./contexts.js";
import { answerTo, ErrorBody } from "./envelope.js";
import { fileRoutes } from "./files.js";
import { sandboxRoutes } from "./sandboxes.js";

/** Sandbox0's API for long-lived sandboxes. */
export const sandbox0Dialect: Dialect = {
  prefix: "/api/v1",
  answerTo,
  errorSchema: ErrorBody,
  routes(api, daemon) {
    for (const addRoutes of [sandboxRoutes, contextRoutes, contextSocketRoute, fileRoutes])
      addRoutes(api, daemon);
  },
};
