// The dashboard's one way to the server: the parts of the SDK that need nothing of Node.
export { TroveAdminClient } from "../../../client/sdk/admin.js";
export { TroveClient } from "../../../client/sdk/client.js";
export type { DocumentJob, Passage, SearchOptions } from "../../../client/sdk/documents.js";
export { TroveAuthError } from "../../../client/sdk/errors.js";
export { patchOf } from "../../../client/sdk/patch.js";
export { relativePath, ROOT } from "../../../client/sdk/paths.js";
export { counted, formatBytes, summaryOf } from "../../../client/sdk/summary.js";
export type * from "../../../client/sdk/types.js";
export { EVENT_TYPES } from "../../../proto/wire/event-types.js";
export { MiB, UPLOAD_MAX_BYTES } from "../../../proto/wire/limits.js";
export { messageOf } from "../../../proto/wire/message.js";
