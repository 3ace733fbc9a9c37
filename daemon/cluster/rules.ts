import type { DescMethod, DescService } from "@bufbuild/protobuf";
import type { HandlerContext } from "@connectrpc/connect";
import { HostService } from "../../proto/gen/troved/documents/v1/documents_pb.js";
import * as storage from "../../proto/gen/troved/storage/v1/files_pb.js";
import { ContextService } from "../../proto/gen/troved/v1/contexts_pb.js";
import { ExecService } from "../../proto/gen/troved/v1/exec_pb.js";
import { FileService } from "../../proto/gen/troved/v1/files_pb.js";
import { HistoryService } from "../../proto/gen/troved/v1/history_pb.js";
import { NamespaceService } from "../../proto/gen/troved/v1/namespaces_pb.js";
import { SandboxFileService } from "../../proto/gen/troved/v1/sandbox_files_pb.js";
import { SandboxService } from "../../proto/gen/troved/v1/sandboxes_pb.js";
import { SnapshotService } from "../../proto/gen/troved/v1/snapshots_pb.js";
import { authorizeNamespace, authorizeNamespaces } from "../access/authorize.js";
import { isReading } from "../access/scopes.js";
import { FORWARDED } from "../documents/protocol.js";
import { authorizeDocuments } from "../documents/rules.js";
import type { PostgresSandboxStore } from "../long-lived/postgres-sandbox-store.js";
import { claimedNamespace } from "../long-lived/sandbox-service.js";
import { DOCUMENTS, type Place } from "./placements.js";

/** Where a method's calls run, and what their answers wait for. */
export interface Rule {
  /** Nothing if any host will do. It refuses a caller who may not make the call, so that nothing is placed for one. */
  placeOf(request: never, context: HandlerContext): Place | undefined | Promise<Place | undefined>;
  /** It changes nothing, so it can be repeated, and a drain does not wait for it. */
  isReading: boolean;
  creates: boolean;
  /** How far behind the bucket may be when it is answered. */
  lossWindowMs?: number;
}

const READING: DescMethod[] = [
  ...[FileService, storage.FileService].flatMap(({ method }) => [
    method.readFile,
    method.downloadFile,
    method.listFiles,
  ]),
  HistoryService.method.listCheckpoints,
  HistoryService.method.diffCheckpoint,
  SnapshotService.method.listSnapshots,
  SnapshotService.method.downloadSnapshot,
  SandboxService.method.getSandbox,
  ContextService.method.watchContext,
  HostService.method.parse,
];

/** The methods that are not here need only the database, and run on whichever host gets them. */
export function rulesOf(sandboxes: PostgresSandboxStore, lossWindowMs: number): Map<DescMethod, Rule> {
  const rules = new Map<DescMethod, Rule>();
  const add = (methods: DescMethod[], placeOf: Rule["placeOf"], windowMs = lossWindowMs): void => {
    for (const method of methods) {
      const reads = READING.includes(method);
      rules.set(method, {
        placeOf,
        isReading: reads,
        creates: !reads,
        lossWindowMs: reads ? undefined : windowMs,
      });
    }
  };
  const methodsOf = (...services: DescService[]): DescMethod[] => services.flatMap(({ methods }) => methods);

  add(
    methodsOf(ExecService, FileService, HistoryService, NamespaceService, SnapshotService),
    ({ namespace }: { namespace: string }, context) => authorizeNamespace(context, namespace),
  );
  add(
    methodsOf(SandboxService, ContextService, SandboxFileService),
    async ({ sandboxId }: { sandboxId: string }, context) => {
      const { workspaceId, name: lock } = authorizeNamespaces(context);
      const record = await sandboxes.find(sandboxId);
      return record?.workspaceId === workspaceId && (!lock || lock === record.namespace)
        ? { workspaceId, name: record.namespace }
        : undefined;
    },
  );
  add([SandboxService.method.claimSandbox], claimedNamespace);
  rules.delete(NamespaceService.method.listNamespaces);
  rules.delete(SandboxService.method.listSandboxes);

  // The document server's own calls. Its catalog is in the database, and must never name a file that a takeover lacks.
  add(storage.FileService.methods, ({ namespace }: { namespace?: Place }) => namespace, 0);
  add([HostService.method.parse], ({ workspaceId, space }: { workspaceId: string; space: string }) => ({
    workspaceId,
    name: space,
  }));
  for (const method of methodsOf(...Object.values(FORWARDED))) {
    const placeOf: Rule["placeOf"] = (_, context) => ({
      workspaceId: authorizeDocuments(context).workspaceId,
      name: DOCUMENTS,
    });
    rules.set(method, { placeOf, isReading: isReading(method), creates: true });
  }
  return rules;
}
