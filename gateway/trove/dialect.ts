import type { Dialect } from "../dialect.js";
import { checkpointRoutes } from "./checkpoints.js";
import { downloadRoutes } from "./download.js";
import { answerTo, ErrorBody } from "./errors.js";
import { execStreamRoute } from "./exec-stream.js";
import { execRoutes } from "./exec.js";
import { keyRoutes } from "./keys.js";
import { namespaceRoutes } from "./namespaces.js";
import { readRoutes } from "./read.js";
import { snapshotRoutes } from "./snapshots.js";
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
];

/** Trove's REST API, and our additions to it. */
export const trove: Dialect = {
  prefix: "",
  answerTo,
  routes(api, daemon) {
    api.addHook("onRoute", ({ schema }) => {
      if (schema) schema.response = { ...(schema.response as object), default: ErrorBody };
    });
    for (const addRoutes of ROUTES) addRoutes(api, daemon);
  },
};
