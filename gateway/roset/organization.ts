import { Type } from "@sinclair/typebox";
import { DocumentAccessService } from "../../proto/gen/troved/v1/document_access_pb.js";
import { DocumentAnalyticsService } from "../../proto/gen/troved/v1/document_analytics_pb.js";
import { DocumentSettingsService } from "../../proto/gen/troved/v1/document_settings_pb.js";
import type { Daemon } from "../daemon.js";
import type { Api } from "../http/schemas.js";
import { DELETED, routesOf } from "./routes.js";

export function organizationRoutes(api: Api, daemon: Daemon): void {
  const add = routesOf(api, daemon, "organization");
  const [access, settings, figures] = [
    DocumentAccessService.method,
    DocumentSettingsService.method,
    DocumentAnalyticsService.method,
  ];
  add("GET /me", access.getAccess, "Describe the caller");
  add(
    "POST /org/api-keys",
    access.createApiKey,
    "Make a key for documents, whose secret is shown this once",
    {
      status: 201,
      from: "api_key",
      more: (_answer, _request, { key }) => ({ key }),
      adds: { key: Type.String() },
    },
  );
  add("GET /org/api-keys", access.listApiKeys, "List those keys");
  add("DELETE /org/api-keys/:key_id", access.revokeApiKey, "Revoke one at once", DELETED);
  add("POST /portal/tokens", access.createPortalToken, "A token that reads and searches one space", {
    status: 201,
  });
  add("GET /portal/tokens/:token/verify", access.verifyPortalToken, "Whether a token is good", {
    isOpen: true,
  });

  add("GET /org/provider-keys", settings.listProviderKeys, "Which providers are set up");
  add("PUT /org/provider-keys", settings.setProviderKey, "Set up a provider", {
    more: () => ({ success: true }),
    adds: { success: Type.Boolean() },
  });
  add("DELETE /org/provider-keys/:provider", settings.deleteProviderKey, "Remove one", DELETED);
  add("GET /org/settings", settings.getSettings, "The defaults for processing", { from: "settings" });
  add("PUT /org/settings", settings.updateSettings, "Change those that are given", { from: "settings" });
  add("GET /org/routing-rules", settings.listRoutingRules, "Which provider reads which type of file");
  add("PUT /org/routing-rules", settings.setRoutingRules, "Replace the workspace's own rules");

  add("GET /org/usage", figures.getUsage, "This month's pages. There is no plan, and no limit", {
    more: () => ({ plan: "self-hosted", pages_limit: null, overage_pages: 0 }),
  });
  add("GET /api-logs", figures.listApiLogs, "The last 7 days' calls");
  add("GET /analytics/overview", figures.getOverview, "Totals");
  add("GET /analytics/processing", figures.getProcessingTimes, "How long jobs take");
  add("GET /analytics/file-types", figures.listFileTypes, "Files by type");
  add("GET /analytics/spaces", figures.listSpaceHealth, "Files and failures by space");
  add("GET /analytics/failures", figures.listFailures, "The latest failed jobs");
  add("GET /analytics/providers", figures.listProviderFigures, "Jobs by provider");
  add("GET /analytics/top-failures", figures.listTopFailures, "Failures by cause");
  for (const [path, name] of Object.entries({
    volume: "Volume",
    trends: "Trends",
    "storage-growth": "StorageGrowth",
  }))
    add(`GET /analytics/${path}`, figures.listDays, "Uploads, jobs and bytes by day", {
      operationId: `rosetList${name}`,
    });
}
