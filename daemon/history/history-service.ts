import type { Client, ServiceImpl } from "@connectrpc/connect";
import type * as storage from "../../proto/gen/troved/storage/v1/history_pb.js";
import type { HistoryService } from "../../proto/gen/troved/v1/history_pb.js";
import type { NamespaceService } from "../../proto/gen/troved/v1/namespaces_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { onBehalfOf } from "../../proto/wire/request-id.js";
import { authorizeNamespace, authorizeNamespaces } from "../access/authorize.js";
import { addressed, forwardTo, responseOf } from "../access/forward.js";
import { unlessGone, type Sandboxes } from "../long-lived/sandboxes.js";

type StorageHistory = Client<typeof storage.HistoryService>;

export function historyService(history: StorageHistory): ServiceImpl<typeof HistoryService> {
  return {
    createCheckpoint: forwardTo(history.createCheckpoint),
    listCheckpoints: forwardTo(history.listCheckpoints),
    deleteCheckpoint: forwardTo(history.deleteCheckpoint),
    diffCheckpoint: forwardTo(history.diffCheckpoint),
    restoreCheckpoint: forwardTo(history.restoreCheckpoint),
  };
}

export function namespaceService(
  history: StorageHistory,
  sandboxes: Sandboxes,
): ServiceImpl<typeof NamespaceService> {
  return {
    async listNamespaces(request, context) {
      const namespace = authorizeNamespaces(context);
      return responseOf(await history.listNamespaces({ namespace, request }, onBehalfOf(context)));
    },

    async forkNamespace(request, context) {
      const source = addressed(request, context);
      // An empty name would fall back to the header.
      if (request.name === "") throw refusal("invalid_namespace", "the fork needs a name");
      authorizeNamespace(context, request.name);
      return responseOf(await history.forkNamespace(source, onBehalfOf(context)));
    },

    async deleteNamespace(request, context) {
      const call = addressed(request, context);
      const { workspaceId, name } = call.namespace;
      const mayBeGone = await sandboxes.removeAllIn({ workspaceId, namespace: name }, call.actor);
      const deleting = history.deleteNamespace(call, onBehalfOf(context));
      await (mayBeGone ? deleting.catch(unlessGone) : deleting);
      return {};
    },
  };
}
