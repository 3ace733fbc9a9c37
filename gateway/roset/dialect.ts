import type { Dialect } from "../dialect.js";
import { connectionRoutes } from "./connections.js";
import { downloadRoutes } from "./downloads.js";
import { answerTo, ErrorBody } from "./errors.js";
import { fileRoutes } from "./files.js";
import { organizationRoutes } from "./organization.js";
import { PREFIX } from "./routes.js";
import { searchRoutes } from "./search.js";
import { uploadRoutes } from "./uploads.js";
import { webhookRoutes } from "./webhooks.js";

const ROUTES = [
  uploadRoutes,
  downloadRoutes,
  fileRoutes,
  searchRoutes,
  connectionRoutes,
  webhookRoutes,
  organizationRoutes,
];

/** Roset's API for documents. Its paths collide with Trove's, and so have a prefix. */
export const rosetDialect: Dialect = {
  prefix: PREFIX,
  answerTo,
  errorSchema: ErrorBody,
  routes(api, daemon) {
    for (const addRoutes of ROUTES) addRoutes(api, daemon);
  },
};
