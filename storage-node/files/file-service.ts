import type { ServiceImpl } from "@connectrpc/connect";
import type { FileService } from "../../proto/gen/troved/storage/v1/files_pb.js";
import { fileDeleted, fileWritten } from "../events/file-events.js";
import type { Outbox } from "../events/outbox.js";
import { openUpload, required } from "../rpc.js";
import type { Files } from "./files.js";

export function fileService(files: Files, outbox: Outbox): ServiceImpl<typeof FileService> {
  return {
    async writeFile({ namespace, actor, request }) {
      outbox.requireRoom();
      const file = await files.write(namespace, required(request), (put) =>
        outbox.add(required(namespace), actor, fileWritten(put, "write")),
      );
      return { response: { file } };
    },

    async uploadFile(messages) {
      const { namespace, actor, first, pieces } = await openUpload(messages);
      outbox.requireRoom();
      const file = await files.upload(namespace, first.path, pieces, (put) =>
        outbox.add(namespace, actor, fileWritten(put, "upload")),
      );
      return { response: { file } };
    },

    async readFile({ namespace, request }) {
      return { response: await files.read(namespace, required(request)) };
    },

    async *downloadFile({ namespace, request }) {
      for await (const response of files.download(namespace, required(request))) yield { response };
    },

    async listFiles({ namespace, request }, { signal }) {
      return { response: await files.list(namespace, required(request), signal) };
    },

    async deleteFile({ namespace, actor, request }) {
      const path = await files.delete(namespace, required(request), (deleted, isDirectory) =>
        outbox.add(required(namespace), actor, fileDeleted(deleted, isDirectory, "delete")),
      );
      return { response: { path } };
    },
  };
}
