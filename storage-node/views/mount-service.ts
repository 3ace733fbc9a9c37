import { once } from "node:events";
import type { ServiceImpl } from "@connectrpc/connect";
import type { MountService } from "../../proto/gen/troved/storage/v1/mount_pb.js";
import type { Namespaces } from "../namespaces/namespaces.js";
import type { Commands } from "./commands.js";
import type { Views } from "./views.js";

export function mountService(
  namespaces: Namespaces,
  views: Views,
  commands: Commands,
  stopping: AbortSignal,
): ServiceImpl<typeof MountService> {
  return {
    async *openSession(_request, { signal }) {
      const sessionId = commands.openSession();
      const ended = AbortSignal.any([signal, stopping]);
      try {
        yield { sessionId, pid: process.pid, ownUserNamespace: views.hostIds.isOwnUserNamespace };
        if (!ended.aborted) await once(ended, "abort");
      } finally {
        await commands.closeSession(sessionId);
      }
    },

    openView: ({ namespace, ownWorkspaceEntry }) =>
      namespaces.open(namespace).use((opened) => {
        const shown = views.open(opened);
        const { hostId } = shown.view;
        return { view: { ...views.directoryOf(shown, ownWorkspaceEntry), uid: hostId, gid: hostId } };
      }),

    async beginCommand({ sessionId, directory }) {
      return { commandId: await commands.begin(sessionId, directory) };
    },

    async endCommand({ commandId }) {
      await commands.end(commandId);
      return {};
    },
  };
}
