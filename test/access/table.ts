import { gzipSync } from "node:zlib";

/**
 * Who may make a call:
 *   open    anyone
 *   key     any active key
 *   events  any key of the workspace; a locked key for its own namespace
 *   admin   an admin key of the workspace
 *   read    a workspace key that may use the namespace
 *   write   the same, unless it is read-only
 */
export type Access = "open" | "key" | "events" | "admin" | "read" | "write";

export interface Row {
  access: Access;
  /** With the names of `Target`'s fields in braces. */
  routes?: string[];
  /** The REST query and body, and the RPC's message beyond the ids that it has fields for. */
  query?: (target) => object;
  body?: (target) => unknown;
  rpcs?: string[];
  message?: (target) => object;
  /** It names something of the target's by id, and so fails for whoever lacks that. */
  byId?: boolean;
  /** The target needs a sandbox, and in it a context of this kind. */
  sandbox?: "bare" | "repl" | "terminal";
}

const W = "/v1/workspaces/{workspace_id}";
const HOOK = `${W}/webhooks/{webhook_id}`;
const BOX = "/api/v1/sandboxes/{sandbox_id}";
const CONTEXT = `${BOX}/contexts/{context_id}`;
const TARBALL = gzipSync(Buffer.alloc(1024));
const path = () => ({ path: "file" });
const command = {
  body: () => ({ command: "cat file" }),
  message: () => ({ command: { script: "cat file" } }),
};
const filter = {
  query: ({ namespace }) => ({ namespace }),
  message: ({ namespace }) => ({ filter: { namespace } }),
};
const code = {
  body: ({ user_code }) => ({ user_code }),
  message: ({ user_code }) => ({ userCode: user_code }),
};
const same = (make) => ({ body: make, message: make });
const inSandbox = (access: Access, route: string, rpc: string, more: Partial<Row> = {}): Row => ({
  ...{ access, routes: route ? [route] : [], rpcs: [rpc], byId: true },
  sandbox: route.includes("context_id") ? "repl" : "bare",
  ...more,
});
const sandboxPath = { query: path, message: path };
const size = { body: () => ({ rows: 9, cols: 9 }), message: () => ({ terminal: { rows: 9, columns: 9 } }) };

/** Every route and every RPC but those of documents, each exactly once. */
export const ROWS: Row[] = [
  { access: "open", routes: ["GET /healthz", "HEAD /healthz"], rpcs: ["Health/Check", "Health/Watch"] },
  { access: "open", routes: ["GET /openapi.json", "GET /", "GET /cli", "GET /dashboard"] },
  { access: "open", routes: ["main.js", "main.css", "icon.svg"].map((file) => `GET /dashboard/${file}`) },
  {
    access: "open",
    rpcs: ["ServerReflection/ServerReflectionInfo"],
    message: () => ({ messageRequest: { case: "listServices", value: "" } }),
  },
  { access: "open", routes: ["POST /v1/auth/device/start"], rpcs: ["LoginService/StartLogin"] },
  {
    access: "open",
    routes: ["POST /v1/auth/device/poll"],
    body: () => ({ device_code: "x" }),
    rpcs: ["LoginService/PollLogin"],
  },
  { access: "key", routes: ["GET /v1/me"], rpcs: ["KeyService/GetIdentity"] },

  { access: "events", routes: [`GET ${W}/events`], rpcs: ["EventService/ListEvents"], ...filter },
  {
    access: "events",
    routes: [`GET ${W}/events/stream`, `GET ${W}/webhooks/stream`],
    rpcs: ["EventService/WatchEvents"],
    ...filter,
  },

  { access: "admin", routes: ["POST /v1/auth/device/approve"], rpcs: ["LoginService/ApproveLogin"], ...code },
  { access: "admin", routes: ["POST /v1/auth/device/deny"], rpcs: ["LoginService/DenyLogin"], ...code },
  {
    access: "admin",
    routes: [`POST ${W}/keys`],
    rpcs: ["KeyService/CreateKey"],
    ...same(() => ({ name: "new" })),
  },
  { access: "admin", routes: [`GET ${W}/keys`], rpcs: ["KeyService/ListKeys"] },
  { access: "admin", routes: [`DELETE ${W}/keys/{key_id}`], rpcs: ["KeyService/RevokeKey"], byId: true },
  {
    access: "admin",
    routes: [`POST ${W}/webhooks`],
    rpcs: ["WebhookService/CreateWebhook"],
    ...same(() => ({ url: "http://127.0.0.1:9/", namespace: "idle" })),
  },
  { access: "admin", routes: [`GET ${W}/webhooks`], rpcs: ["WebhookService/ListWebhooks"] },
  { access: "admin", rpcs: ["WebhookService/ListDocumentDeliveries"] },
  { access: "admin", rpcs: ["WebhookService/GetWebhook"], byId: true },
  {
    access: "admin",
    routes: [`PATCH ${HOOK}`],
    rpcs: ["WebhookService/UpdateWebhook"],
    ...same(() => ({ enabled: false })),
    byId: true,
  },
  { access: "admin", routes: [`DELETE ${HOOK}`], rpcs: ["WebhookService/DeleteWebhook"], byId: true },
  { access: "admin", routes: [`POST ${HOOK}/test`], rpcs: ["WebhookService/TestWebhook"], byId: true },
  {
    access: "admin",
    routes: [`POST ${HOOK}/rotate-secret`],
    rpcs: ["WebhookService/RotateWebhookSecret"],
    byId: true,
  },
  {
    access: "admin",
    routes: [`GET ${HOOK}/deliveries`],
    rpcs: ["WebhookService/ListDeliveries"],
    byId: true,
  },
  {
    access: "admin",
    routes: [`POST ${HOOK}/replay`],
    body: () => ({ since: "2000-01-01" }),
    rpcs: ["WebhookService/ReplayEvents"],
    message: () => ({ since: {} }),
    byId: true,
  },

  {
    access: "read",
    routes: ["POST /v1/exec", "POST /exec", "POST /v1/exec/stream"],
    rpcs: ["ExecService/Exec", "ExecService/ExecStream"],
    ...command,
  },
  {
    access: "read",
    routes: ["GET /files/{path}", "HEAD /files/{path}"],
    query: ({ checkpoint_id }) => ({ checkpoint: checkpoint_id }),
    rpcs: ["FileService/DownloadFile"],
    message: path,
    byId: true,
  },
  {
    access: "read",
    routes: ["GET /v1/files/content"],
    query: ({ checkpoint_id }) => ({ path: "file", checkpoint: checkpoint_id }),
    rpcs: ["FileService/ReadFile"],
    message: path,
    byId: true,
  },
  {
    access: "read",
    routes: ["GET /v1/files"],
    query: ({ checkpoint_id }) => ({ checkpoint: checkpoint_id }),
    rpcs: ["FileService/ListFiles"],
    byId: true,
  },
  { access: "read", routes: ["GET /v1/checkpoints"], rpcs: ["HistoryService/ListCheckpoints"] },
  {
    access: "read",
    routes: ["GET /v1/checkpoints/{checkpoint_id}/diff"],
    rpcs: ["HistoryService/DiffCheckpoint"],
    byId: true,
  },
  { access: "read", routes: ["GET /v1/namespaces"], rpcs: ["NamespaceService/ListNamespaces"] },
  { access: "read", routes: ["GET /v1/snapshots"], rpcs: ["SnapshotService/ListSnapshots"] },
  {
    access: "read",
    routes: ["GET /v1/snapshots/{snapshot_id}/download"],
    rpcs: ["SnapshotService/DownloadSnapshot"],
    byId: true,
  },

  {
    access: "write",
    routes: ["POST /write"],
    body: () => ({ path: "file", content: "" }),
    rpcs: ["FileService/WriteFile"],
    message: path,
  },
  {
    access: "write",
    routes: ["PUT /files/{path}"],
    body: () => Buffer.from("x"),
    rpcs: ["FileService/UploadFile"],
    message: () => ({ path: "file", last: true }),
  },
  { access: "write", routes: ["POST /delete"], rpcs: ["FileService/DeleteFile"], ...same(path) },
  { access: "write", routes: ["POST /v1/checkpoints"], rpcs: ["HistoryService/CreateCheckpoint"] },
  {
    access: "write",
    routes: ["DELETE /v1/checkpoints/{checkpoint_id}"],
    rpcs: ["HistoryService/DeleteCheckpoint"],
    byId: true,
  },
  {
    access: "write",
    routes: ["POST /v1/checkpoints/{checkpoint_id}/restore"],
    rpcs: ["HistoryService/RestoreCheckpoint"],
    byId: true,
  },
  {
    access: "write",
    routes: ["POST /v1/namespaces/{namespace}/fork"],
    body: ({ fork, checkpoint_id }) => ({ name: fork, checkpoint_id }),
    rpcs: ["NamespaceService/ForkNamespace"],
    message: ({ fork }) => ({ name: fork }),
    byId: true,
  },
  {
    access: "write",
    routes: ["DELETE /v1/namespaces/{namespace}"],
    rpcs: ["NamespaceService/DeleteNamespace"],
  },
  { access: "write", routes: ["POST /v1/snapshots"], rpcs: ["SnapshotService/CreateSnapshot"] },
  {
    access: "write",
    routes: ["PUT /v1/snapshots/import"],
    body: () => TARBALL,
    rpcs: ["SnapshotService/ImportSnapshot"],
    message: () => ({ data: TARBALL, last: true }),
  },
  {
    access: "write",
    routes: ["POST /v1/snapshots/{snapshot_id}/restore"],
    rpcs: ["SnapshotService/RestoreSnapshot"],
    byId: true,
  },
  {
    access: "write",
    routes: ["DELETE /v1/snapshots/{snapshot_id}"],
    rpcs: ["SnapshotService/DeleteSnapshot"],
    byId: true,
  },

  { access: "write", routes: ["POST /api/v1/sandboxes"], rpcs: ["SandboxService/ClaimSandbox"] },
  {
    access: "read",
    routes: ["GET /api/v1/sandboxes"],
    rpcs: ["SandboxService/ListSandboxes"],
    sandbox: "bare",
  },
  inSandbox("read", `GET ${BOX}`, "SandboxService/GetSandbox"),
  inSandbox("write", `POST ${BOX}/pause`, "SandboxService/PauseSandbox"),
  inSandbox("write", `POST ${BOX}/resume`, "SandboxService/ResumeSandbox"),
  inSandbox("write", `POST ${BOX}/refresh`, "SandboxService/RefreshSandbox"),
  inSandbox("write", `DELETE ${BOX}`, "SandboxService/DeleteSandbox"),
  inSandbox("write", `POST ${BOX}/contexts`, "ContextService/CreateContext", {
    body: () => ({ cmd: { command: ["true"] } }),
    message: () => ({ command: ["true"] }),
  }),
  inSandbox("read", `GET ${BOX}/contexts`, "ContextService/ListContexts"),
  inSandbox("read", `GET ${CONTEXT}`, "ContextService/GetContext"),
  inSandbox("read", `GET ${CONTEXT}/ws`, "ContextService/WatchContext"),
  inSandbox("write", `DELETE ${CONTEXT}`, "ContextService/DeleteContext"),
  inSandbox("write", `POST ${CONTEXT}/restart`, "ContextService/RestartContext"),
  inSandbox(
    "write",
    `POST ${CONTEXT}/exec`,
    "ContextService/RunInContext",
    same(() => ({ data: "cat file" })),
  ),
  inSandbox(
    "write",
    `POST ${CONTEXT}/input`,
    "ContextService/WriteToContext",
    same(() => ({ data: ":" })),
  ),
  inSandbox(
    "write",
    `POST ${CONTEXT}/signal`,
    "ContextService/SignalContext",
    same(() => ({ signal: "CONT" })),
  ),
  inSandbox("write", `POST ${CONTEXT}/resize`, "ContextService/ResizeContext", {
    ...size,
    sandbox: "terminal",
  }),
  inSandbox("read", `GET ${BOX}/files`, "SandboxFileService/ReadSandboxFile", sandboxPath),
  inSandbox("read", `GET ${BOX}/files/stat`, "SandboxFileService/StatSandboxFile", sandboxPath),
  inSandbox("read", `GET ${BOX}/files/list`, "SandboxFileService/ListSandboxFiles", {
    query: () => ({ path: "." }),
    message: () => ({ path: "." }),
  }),
  inSandbox("write", `POST ${BOX}/files`, "SandboxFileService/WriteSandboxFile", {
    query: path,
    message: () => ({ path: "file", last: true }),
  }),
  inSandbox("write", "", "SandboxFileService/MakeSandboxDirectory", { message: () => ({ path: "new" }) }),
  inSandbox("write", `DELETE ${BOX}/files`, "SandboxFileService/DeleteSandboxFile", sandboxPath),
  inSandbox(
    "write",
    `POST ${BOX}/files/move`,
    "SandboxFileService/MoveSandboxFile",
    same(() => ({ source: "file", destination: "moved" })),
  ),
];
