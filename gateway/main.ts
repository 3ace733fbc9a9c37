import { DRAIN_MS, runRole } from "../proto/wire/role.js";
import { connectToDaemon } from "./daemon.js";
import { dashboardRoutes } from "./dashboard/routes.js";
import { healthRoute } from "./health.js";
import { createServer } from "./http/server.js";
import { serveOpenApi } from "./openapi.js";
import { rosetDialect } from "./roset/dialect.js";
import { sandbox0Dialect } from "./sandbox0/dialect.js";
import { troveDialect } from "./trove/dialect.js";

await runRole("gateway", async (settings, log) => {
  const daemon = connectToDaemon(settings.daemon);
  const trove = troveDialect(settings);
  const server = createServer(trove, log, settings.certificate);
  await serveOpenApi(server.api);
  healthRoute(server.api, daemon);
  dashboardRoutes(server.api);
  for (const dialect of [trove, sandbox0Dialect, rosetDialect]) server.add(dialect, daemon);
  await server.listen(settings.host, settings.port);
  return { stop: () => server.close(DRAIN_MS) };
});
