import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Client, HandlerContext, ServiceImpl } from "@connectrpc/connect";
import type * as storage from "../../proto/gen/troved/storage/v1/files_pb.js";
import type { FileService, UploadFileRequest } from "../../proto/gen/troved/v1/files_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import { onBehalfOf } from "../../proto/wire/request-id.js";
import { addressed, forwardTo, responseOf } from "../access/forward.js";

type StorageFiles = Client<typeof storage.FileService>;

/** Decides who may call. The storage node checks paths and sizes, and does the work. */
export function fileService(files: StorageFiles): ServiceImpl<typeof FileService> {
  return {
    async writeFile(request, context) {
      const answer = await files.writeFile(addressed(request, context), onBehalfOf(context));
      reclaim(request.content.length);
      return responseOf(answer);
    },

    uploadFile: (requests, context) => upload(files, requests, context),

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

async function upload(
  files: StorageFiles,
  requests: AsyncIterable<UploadFileRequest>,
  context: HandlerContext,
): Promise<NonNullable<storage.UploadFileResponse["response"]>> {
  const incoming = requests[Symbol.asyncIterator]();
  const first = await incoming.next();
  if (first.done) throw refusal("invalid_argument", "the upload has no message");
  const opening = addressed(first.value, context);

  // Kept, because the call to the storage node would report the caller's fault as the storage node's.
  let callerFault: { error: unknown } | undefined;
  async function* pieces(): AsyncGenerator<MessageInitShape<typeof storage.UploadFileRequestSchema>> {
    yield opening;
    for (;;) {
      const next = await incoming.next().catch((error: unknown) => {
        callerFault = { error };
        throw error;
      });
      if (next.done) return;
      reclaim(next.value.data.length);
      yield { request: next.value };
    }
  }

  try {
    return responseOf(await files.uploadFile(pieces(), onBehalfOf(context)));
  } catch (error) {
    if (context.signal.aborted) throw refusal("canceled", "the upload was cut off");
    throw callerFault ? callerFault.error : error;
  }
}
