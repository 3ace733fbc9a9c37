import { create, type DescMethod } from "@bufbuild/protobuf";
import type { HandlerContext } from "@connectrpc/connect";
import { NamespaceSchema, type Namespace } from "../../proto/gen/troved/storage/v1/namespace_pb.js";
import { ExecService } from "../../proto/gen/troved/v1/exec_pb.js";
import { FileService } from "../../proto/gen/troved/v1/files_pb.js";
import { HistoryService } from "../../proto/gen/troved/v1/history_pb.js";
import { NamespaceService } from "../../proto/gen/troved/v1/namespaces_pb.js";
import { ContextService } from "../../proto/gen/troved/v1/contexts_pb.js";
import { SandboxFileService } from "../../proto/gen/troved/v1/sandbox_files_pb.js";
import { SandboxService } from "../../proto/gen/troved/v1/sandboxes_pb.js";
import { SnapshotService } from "../../proto/gen/troved/v1/snapshots_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Scope } from "../events/event-store.js";
import { callerOf } from "./authenticate.js";

const NAMESPACE_PATTERN = /^[A-Za-z0-9_-]{1,128}$/;

/** All that a read-only key may ask of a namespace. Its commands get a read-only mount. */
const READING: DescMethod[] = [
  ...ExecService.methods,
  FileService.method.readFile,
  FileService.method.downloadFile,
  FileService.method.listFiles,
  HistoryService.method.listCheckpoints,
  HistoryService.method.diffCheckpoint,
  NamespaceService.method.listNamespaces,
  SandboxService.method.getSandbox,
  SandboxService.method.listSandboxes,
  ContextService.method.listContexts,
  ContextService.method.getContext,
  ContextService.method.watchContext,
  SandboxFileService.method.readSandboxFile,
  SandboxFileService.method.statSandboxFile,
  SandboxFileService.method.listSandboxFiles,
  SnapshotService.method.listSnapshots,
  SnapshotService.method.downloadSnapshot,
];

/** The namespaces whose files the caller may use: one, or with an empty name all of its workspace's. */
export function authorizeNamespaces(context: HandlerContext): Namespace {
  const { scope, workspaceId, namespace, readOnly } = callerOf(context);
  if (scope === "documents") throw documentsOnly();
  if (scope !== "workspace") {
    throw refusal("forbidden", "an admin key cannot use files or run commands; use a workspace key");
  }
  if (readOnly && !READING.includes(context.method)) throw refusal("forbidden", "this key is read-only");
  return create(NamespaceSchema, { workspaceId, name: namespace });
}

/** The namespace that the call is about, if the caller may use its files and run commands in it. */
export function authorizeNamespace(context: HandlerContext, field: string): Namespace {
  const { workspaceId, name: lock } = authorizeNamespaces(context);
  const name = field || context.requestHeader.get("x-namespace") || lock;
  if (!name) throw refusal("invalid_namespace", "missing namespace: send the X-Namespace header");
  checkWithinLock(name, lock);
  return create(NamespaceSchema, { workspaceId, name });
}

/** The id of the workspace that the call is about, if the caller may manage it. */
export function authorizeAdmin(context: HandlerContext, field: string): string {
  if (callerOf(context).scope !== "admin") throw refusal("forbidden", "this call needs an admin key");
  return ownWorkspace(context, field);
}

/** The part of the event log that the call is about: a namespace's events, or without one the whole workspace's. */
export function authorizeEvents(context: HandlerContext, workspaceField: string, namespaceField = ""): Scope {
  const workspaceId = ownWorkspace(context, workspaceField);
  const { namespace: lock, scope } = callerOf(context);
  if (scope === "documents") throw documentsOnly();
  if (namespaceField !== "") checkWithinLock(namespaceField, lock);
  return { workspaceId, namespace: namespaceField || lock };
}

function documentsOnly(): Error {
  return refusal("forbidden", "this key is good for documents alone, under /roset");
}

export function ownWorkspace(context: HandlerContext, field: string): string {
  const { workspaceId } = callerOf(context);
  if (field === "" || field === workspaceId) return workspaceId;
  throw refusal("forbidden", "this key belongs to another workspace");
}

export function checkWithinLock(name: string, lock: string | undefined): void {
  checkNamespaceName(name);
  if (lock && name !== lock) throw refusal("forbidden", `this key is locked to namespace '${lock}'`);
}

export function checkNamespaceName(name: string): void {
  if (NAMESPACE_PATTERN.test(name)) return;
  throw refusal("invalid_namespace", "invalid namespace: use 1 to 128 letters, digits, '-' or '_'");
}
