import type { Client, ServiceImpl } from "@connectrpc/connect";
import type * as storage from "../../proto/gen/troved/storage/v1/files_pb.js";
import type { FileService } from "../../proto/gen/troved/v1/files_pb.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import { onBehalfOf } from "../../proto/wire/request-id.js";
import { addressed, forwardTo, forwardUpload, responseOf } from "../access/forward.js";

type StorageFiles = Client<typeof storage.FileService>;

/** Decides who may call. The storage node checks paths and sizes, and does the work. */
export function fileService(files: StorageFiles): ServiceImpl<typeof FileService> {
  return {
    async writeFile(request, context) {
      const answer = await files.writeFile(addressed(request, context), onBehalfOf(context));
      reclaim(request.content.length);
      return responseOf(answer);
    },

    uploadFile: (requests, context) => forwardUpload(files.uploadFile, requests, context),

    async readFile(request, context) {
      const response = responseOf(await files.readFile(addressed(request, context), onBehalfOf(context)));
      reclaim(response.content.length);
      return response;
    },

    async *downloadFile(request, context) {
      for await (const answer of files.downloadFile(addressed(request, context), onBehalfOf(context))) {
        const response = responseOf(answer);
        reclaim(response.data.length);
        yield response;
      }
    },

    listFiles: forwardTo(files.listFiles),
    deleteFile: forwardTo(files.deleteFile),
  };
}
