export { TroveAdminClient, type ReplayRange } from "./admin.js";
export { WorkspaceBootstrap } from "./bootstrap.js";
export { TroveClient } from "./client.js";
export type { ClientOptions } from "./connection.js";
export type { Answer, DocumentJob, Passage, SearchOptions } from "./documents.js";
export {
  TroveAuthError,
  TroveConnectionError,
  TroveError,
  TroveExecError,
  TroveNotFoundError,
  TroveProtocolError,
  TroveRateLimitError,
  TroveServerError,
  TroveTimeoutError,
  WebhookSignatureError,
} from "./errors.js";
export { signWebhook, verifyWebhook, type VerifyWebhookOptions } from "./signature.js";
export type * from "./types.js";
