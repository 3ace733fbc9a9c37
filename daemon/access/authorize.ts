import { create } from "@bufbuild/protobuf";
import type { HandlerContext } from "@connectrpc/connect";
import { NamespaceSchema, type Namespace } from "../../proto/gen/troved/storage/v1/namespace_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { callerOf } from "./authenticate.js";

const NAMESPACE_PATTERN = /^[A-Za-z0-9_-]{1,128}$/;

/** The namespaces whose files the caller may use: one, or with an empty name all of its workspace's. */
export function authorizeNamespaces(context: HandlerContext): Namespace {
  const { scope, workspaceId, namespace } = callerOf(context);
  if (scope !== "workspace") {
    throw refusal("forbidden", "an admin key cannot use files or run commands; use a workspace key");
  }
  return create(NamespaceSchema, { workspaceId, name: namespace });
}

/** The namespace that the call is about, if the caller may use its files and run commands in it. */
export function authorizeNamespace(context: HandlerContext, field: string): Namespace {
  const { workspaceId, name: lock } = authorizeNamespaces(context);
  const name = field || context.requestHeader.get("x-namespace") || lock;
  if (!name) throw refusal("invalid_namespace", "missing namespace: send the X-Namespace header");
  checkNamespaceName(name);
  if (lock !== "" && name !== lock) {
    throw refusal("forbidden", `this key is locked to namespace '${lock}'`);
  }
  return create(NamespaceSchema, { workspaceId, name });
}

/** The id of the workspace that the call is about, if the caller may manage it. */
export function authorizeAdmin(context: HandlerContext, field: string): string {
  const { scope, workspaceId } = callerOf(context);
  if (scope !== "admin") throw refusal("forbidden", "this call needs an admin key");
  if (field !== "" && field !== workspaceId)
    throw refusal("forbidden", "this key belongs to another workspace");
  return workspaceId;
}

export function checkNamespaceName(name: string): void {
  if (NAMESPACE_PATTERN.test(name)) return;
  throw refusal("invalid_namespace", "invalid namespace: use 1 to 128 letters, digits, '-' or '_'");
}
