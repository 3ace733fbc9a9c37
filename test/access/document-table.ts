/** A scope that is needed; "key" for any active key; "open" for anyone; or the kind of signed URL. */
type Need = string;

export interface DocumentRow {
  need: Need;
  /** Under /roset/v1, with the names of the target's fields in braces. */
  routes: string[];
  rpcs: string[];
  /** The body or query, which is also the RPC's message beyond its ids. */
  fields?: (target) => object;
}

const row = (need: Need, routes: string, rpcs: string, fields?: (target) => object): DocumentRow => ({
  need,
  routes: routes
    .split(", ")
    .filter(Boolean)
    .map((route) => route.replace(" ", " /roset/v1")),
  rpcs: rpcs.split(", ").filter(Boolean),
  fields,
});
const inSpace =
  (more = {}) =>
  ({ space }) => ({ space, ...more });
const newFile = ({ space }) => ({ space, filename: "new", file: { space, filename: "new" }, last: true });
const bucket = inSpace({ provider: "minio", name: "new", bucket: "b", endpoint: "http://127.0.0.1:9" });
const [FILE, JOB, LINK, NODE, HOOK] = [
  "/files/{file_id}",
  "/jobs/{job_id}",
  "/connections/{connection_id}",
  "/nodes/{node_id}",
  "/webhooks/{webhook_id}",
];

/** Every route and every RPC of documents, each exactly once. The RPCs of their webhooks are in the other table. */
export const DOCUMENT_ROWS = [
  row("open", "GET /portal/tokens/{token}/verify", "DocumentAccessService/VerifyPortalToken"),
  row("key", "GET /me", "DocumentAccessService/GetAccess"),
  row("upload", "PUT /uploads/{pass}", ""),
  row("download", "GET /downloads/{pass}", ""),

  row(
    "files:write",
    "POST /upload, POST /files",
    "DocumentService/CreateDocument, DocumentService/UploadDocument",
    newFile,
  ),
  row("files:write", "POST /upload/batch", "DocumentService/CreateBatch", ({ space }) => ({
    files: [{ space, filename: "new" }],
  })),
  row("files:write", `DELETE ${FILE}`, "DocumentService/DeleteDocument"),
  row("files:write", "DELETE /files", "DocumentService/DeleteDocuments", ({ file_id }) => ({
    file_ids: [file_id],
  })),
  row("files:write", "DELETE /spaces/{space}", "DocumentService/DeleteSpace", inSpace({ cascade: true })),
  row("files:write", `POST ${FILE}/process`, "DocumentJobService/ProcessDocument"),
  row("files:write", "POST /files/process-batch", "DocumentJobService/ProcessDocuments", ({ file_id }) => ({
    file_ids: [file_id],
    connection_id: "",
  })),
  row("files:read", "GET /files, GET /portal/files", "DocumentService/ListDocuments", inSpace()),
  row("files:read", `GET ${FILE}, GET /portal${FILE}`, "DocumentService/GetDocument"),
  row(
    "files:read",
    `GET ${FILE}/download, GET /portal${FILE}/download`,
    "DocumentService/SignDownload, DocumentService/DownloadDocument",
  ),
  row("files:read", `GET ${FILE}/variants`, "DocumentService/ListVariants"),
  row("files:read", `GET ${FILE}/variants/{type}`, "DocumentService/GetVariant", () => ({
    type: "markdown",
  })),
  row("files:read", "GET /batches/{batch_id}", "DocumentService/GetBatch"),
  row("files:read", "GET /spaces", "DocumentService/ListSpaces"),
  row("files:read", "GET /spaces/{space}/stats", "DocumentService/GetSpaceStats", inSpace()),
  row(
    "files:read",
    "POST /search, POST /portal/search",
    "SearchService/Search",
    inSpace({ query: "matter" }),
  ),
  row("files:read", "POST /qa, POST /portal/qa", "SearchService/Answer", inSpace({ question: "matter" })),
  row("files:read", "POST /portal/tokens", "DocumentAccessService/CreatePortalToken", inSpace()),

  row("jobs:read", "GET /jobs", "DocumentJobService/ListJobs", inSpace()),
  row("jobs:read", `GET ${JOB}`, "DocumentJobService/GetJob"),
  row(
    "jobs:write",
    `POST ${JOB}/cancel, POST ${JOB}/retry`,
    "DocumentJobService/CancelJob, DocumentJobService/RetryJob",
  ),

  row(
    "connections:write",
    "POST /connections, POST /connections/verify",
    "ConnectionService/CreateConnection, ConnectionService/VerifyConnection",
    bucket,
  ),
  row("connections:write", "POST /connections/list-buckets", "ConnectionService/ListBuckets", bucket),
  row("connections:read", "POST /connections/start", "ConnectionService/GetSetupSteps", bucket),
  row(
    "connections:read",
    "GET /connections, GET /connections/providers",
    "ConnectionService/ListConnections, ConnectionService/ListBucketProviders",
  ),
  row(
    "connections:read",
    `GET ${LINK}, GET ${LINK}/browse, GET ${LINK}/enumerate`,
    "ConnectionService/GetConnection, ConnectionService/BrowseBucket",
  ),
  row("connections:read", `POST ${LINK}/sync/preview`, "ConnectionService/PreviewSync"),
  row(
    "connections:read",
    `GET ${LINK}/sync/progress, GET ${LINK}/sync/history`,
    "ConnectionService/GetSyncProgress, ConnectionService/ListSyncs",
  ),
  row("connections:write", `DELETE ${LINK}`, "ConnectionService/DeleteConnection"),
  row(
    "connections:write",
    `POST ${LINK}/test, POST ${LINK}/sync`,
    "ConnectionService/TestConnection, ConnectionService/StartSync",
  ),
  row(
    "connections:write",
    `POST ${LINK}/upload, POST /nodes/upload/init`,
    "NodeService/BeginNodeUpload",
    ({ connection_id }) => ({ connection_id, path: "new" }),
  ),
  row(
    "connections:write files:write",
    "POST /nodes/upload/commit",
    "NodeService/CommitNodeUpload",
    ({ node_id }) => ({ node_id }),
  ),
  row(
    "connections:read",
    "GET /nodes, GET /nodes/search, GET /nodes/{parent_id}/children",
    "NodeService/ListNodes",
  ),
  row(
    "connections:read",
    `GET ${NODE}, GET ${NODE}/download`,
    "NodeService/GetNode, NodeService/SignNodeDownload",
  ),
  row(
    "connections:write",
    `PATCH ${NODE}, DELETE ${NODE}`,
    "NodeService/UpdateNode, NodeService/DeleteNode",
    () => ({ name: "new" }),
  ),

  row(
    "analytics:read",
    [
      "overview",
      "processing",
      "file-types",
      "spaces",
      "failures",
      "providers",
      "top-failures",
      "volume",
      "trends",
      "storage-growth",
    ]
      .map((name) => `GET /analytics/${name}, `)
      .join("") + "GET /org/usage",
    [
      "GetOverview",
      "GetProcessingTimes",
      "ListFileTypes",
      "ListSpaceHealth",
      "ListFailures",
      "ListProviderFigures",
      "ListTopFailures",
      "ListDays",
      "GetUsage",
    ]
      .map((name) => `DocumentAnalyticsService/${name}`)
      .join(", "),
  ),
  row("logs:read", "GET /api-logs", "DocumentAnalyticsService/ListApiLogs", () => ({
    auth_type: "signed_url",
  })),
  row("org:read", "GET /org/provider-keys", "DocumentSettingsService/ListProviderKeys"),
  row(
    "org:read",
    "GET /org/settings, GET /org/routing-rules",
    "DocumentSettingsService/GetSettings, DocumentSettingsService/ListRoutingRules",
  ),
  row(
    "org:write",
    "PUT /org/settings, PUT /org/routing-rules",
    "DocumentSettingsService/UpdateSettings, DocumentSettingsService/SetRoutingRules",
  ),
  row("org:write", "PUT /org/provider-keys", "DocumentSettingsService/SetProviderKey", () => ({
    provider: "gemini",
    base_url: "http://127.0.0.1:9",
  })),
  row(
    "org:write",
    "DELETE /org/provider-keys/{provider}",
    "DocumentSettingsService/DeleteProviderKey",
    () => ({ provider: "reducto" }),
  ),
  row("keys:write", "POST /org/api-keys", "DocumentAccessService/CreateApiKey", () => ({ name: "new" })),
  row("keys:write", "DELETE /org/api-keys/{key_id}", "DocumentAccessService/RevokeApiKey"),
  row("keys:read", "GET /org/api-keys", "DocumentAccessService/ListApiKeys"),

  row("webhooks:write", "POST /webhooks", "", () => ({
    url: "http://127.0.0.1:9/",
    events: ["batch.completed"],
    space: "idle",
  })),
  row(
    "webhooks:write",
    `PATCH ${HOOK}, DELETE ${HOOK}, POST ${HOOK}/test, POST ${HOOK}/rotate-secret, POST ${HOOK}/replay`,
    "",
  ),
  row("webhooks:read", `GET /webhooks, GET ${HOOK}, GET ${HOOK}/deliveries, GET /webhook-events`, ""),
];
