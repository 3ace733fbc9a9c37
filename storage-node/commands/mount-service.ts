import type { JsonObject } from "@bufbuild/protobuf";
import type { ServiceImpl } from "@connectrpc/connect";
import type { MountService, View } from "../../proto/gen/troved/storage/v1/mount_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Namespaces } from "../namespaces/namespaces.js";
import { whenAborted } from "../rpc.js";
import type { Commands } from "./commands.js";
import { mountOnHost } from "./host-mount.js";
import type { Residences } from "./residences.js";
import type { Shown, Views } from "../views/views.js";

export function mountService(
  namespaces: Namespaces,
  views: Views,
  commands: Commands,
  residences: Residences,
  stopping: AbortSignal,
): ServiceImpl<typeof MountService> {
  const answer = (shown: Shown, wantsOwnEntry: boolean): { view: Omit<View, "$typeName"> } => {
    const { hostId } = shown.view;
    return { view: { ...views.directoryOf(shown, wantsOwnEntry), uid: hostId, gid: hostId } };
  };
  return {
    async *openSession(_request, { signal }) {
      const sessionId = commands.openSession();
      try {
        const { hostIds } = views;
        yield {
          sessionId,
          pid: process.pid,
          ownUserNamespace: hostIds.isOwnUserNamespace,
          spareUid: hostIds.of(0),
        };
        await whenAborted(signal, stopping);
      } finally {
        await Promise.all([commands.closeSession(sessionId), residences.closeSession(sessionId)]);
      }
    },

    openView({ namespace, ownWorkspaceEntry, dryRun, existingOnly, readOnly, spareDirectory }) {
      const exists = namespaces.has(namespace);
      if (existingOnly && !exists) throw refusal("not_found", "there is no such namespace");
      const isPrivate = dryRun || (readOnly && !exists);
      return (isPrivate ? namespaces.privateFork(namespace) : namespaces.open(namespace)).use((opened) =>
        answer(views.open(opened, spareDirectory), ownWorkspaceEntry),
      );
    },

    openSpareView: () => namespaces.blank().use((blank) => answer(views.openSpare(blank), false)),

    async beginCommand(request) {
      return { commandId: await commands.begin(request) };
    },

    async endCommand({ commandId, completion }) {
      const data = completion ? (JSON.parse(completion) as JsonObject) : undefined;
      const { changes, truncated, checkpointId } = await commands.end(commandId, data);
      return { changes, changesTruncated: truncated, checkpointId };
    },

    async *mountOnHost({ namespace, directory, pid }, { signal }) {
      if (views.hostIds.isOwnUserNamespace) {
        throw refusal("forbidden", "only a server that runs as root can mount on the host");
      }
      const mount = await mountOnHost(namespaces.open(namespace), { directory, besidePid: pid });
      try {
        yield {};
        await Promise.race([mount.ended, whenAborted(signal, stopping)]);
      } finally {
        await mount.unmount();
      }
    },
  };
}
