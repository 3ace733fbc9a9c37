import type { ServiceImpl } from "@connectrpc/connect";
import type { FileService } from "../../proto/gen/troved/storage/v1/files_pb.js";
import { openUpload, required } from "../rpc.js";
import type { Files } from "./files.js";

export function fileService(files: Files): ServiceImpl<typeof FileService> {
  return {
    async writeFile({ namespace, request }) {
      return { response: { file: await files.write(namespace, required(request)) } };
    },

    async uploadFile(messages) {
      const { namespace, first, pieces } = await openUpload(messages);
      return { response: { file: await files.upload(namespace, first.path, pieces) } };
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

    async deleteFile({ namespace, request }) {
      return { response: { path: await files.delete(namespace, required(request)) } };
    },
  };
}
