import type { DescMethod, DescService } from "@bufbuild/protobuf";
import type { HandlerContext } from "@connectrpc/connect";
import { callerOf } from "../access/authenticate.js";
import type { Pass } from "../access/passes.js";
import { isReading, requireScope, scopesOf, type DocumentScope } from "../access/scopes.js";
import { FORWARDED, type Caller } from "./protocol.js";

const { documents, jobs, search, documentSettings, analytics, connections, nodes } = FORWARDED;

/** What each service's calls need: one scope for those that are declared free of side effects, one for the rest. */
const BY_SERVICE = new Map<DescService, [reading: DocumentScope, other: DocumentScope]>([
  [documents, ["files:read", "files:write"]],
  [jobs, ["jobs:read", "jobs:write"]],
  [search, ["files:read", "files:read"]],
  [documentSettings, ["org:read", "org:write"]],
  [analytics, ["analytics:read", "analytics:read"]],
  [connections, ["connections:read", "connections:write"]],
  [nodes, ["connections:read", "connections:write"]],
]);
const EXCEPTIONS = new Map<DescMethod, DocumentScope[]>([
  [documents.method.signDownload, ["files:read"]],
  [documents.method.downloadDocument, ["files:read"]],
  [jobs.method.processDocument, ["files:write"]],
  [jobs.method.processDocuments, ["files:write"]],
  [analytics.method.listApiLogs, ["logs:read"]],
  // It sends requests to any endpoint.
  [connections.method.listBuckets, ["connections:write"]],
  [connections.method.previewSync, ["connections:read"]],
  [nodes.method.signNodeDownload, ["connections:read"]],
  [nodes.method.commitNodeUpload, ["connections:write", "files:write"]],
]);

const { listDocuments, getDocument, listVariants, getVariant, signDownload } = documents.method;
const BY_PASS: Record<Pass["kind"], DescMethod[]> = {
  portal: [listDocuments, getDocument, listVariants, getVariant, signDownload, ...search.methods],
  upload: [documents.method.uploadDocument],
  download: [documents.method.downloadDocument],
};

/** The caller, if it may make this call to the document server. That server keeps it within its lock. */
export function authorizeDocuments(context: HandlerContext): Caller {
  const { method, service, requestHeader } = context;
  const key = callerOf(context);
  const { id, name, hash, workspaceId, namespace, expiresAtMs, pass } = key;
  const needed = EXCEPTIONS.get(method) ?? [BY_SERVICE.get(service)![isReading(method) ? 0 : 1]];
  if (!(pass && BY_PASS[pass.kind].includes(method)))
    for (const scope of needed) requireScope(context, scope);
  return {
    ...{ workspaceId, expiresAtMs, pass },
    actor: { keyId: id, keyName: name },
    keyHash: hash,
    lock: namespace,
    named: requestHeader.get("x-namespace")?.slice(0, 256) || undefined,
    mayConnect: scopesOf(key).includes("connections:read"),
    isTest: key.isTest ?? false,
  };
}
