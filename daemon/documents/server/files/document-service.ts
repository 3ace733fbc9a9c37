import { posix } from "node:path";
import { ConnectError, type ServiceImpl } from "@connectrpc/connect";
import {
  DocumentSchema,
  GetBatchResponseSchema,
  SpaceCountSchema,
  type Document,
  type DocumentService,
  type NewDocument,
} from "../../../../proto/gen/troved/v1/documents_pb.js";
import { isRefusal, refusal } from "../../../../proto/wire/errors.js";
import { fromPlain } from "../../../../proto/wire/plain.js";
import { sealPass, type Pass } from "../../../access/passes.js";
import type { Caller } from "../../protocol.js";
import { askedPlace, callerIn, find, reachOf, within } from "../caller.js";
import { newId, type BatchRow, type DocumentRow } from "../catalog/rows.js";
import { sql } from "../catalog/sql.js";
import { checkCount, invalid } from "../check.js";
import { addBatch, progressOf } from "../jobs/batches.js";
import type { Parts } from "../parts.js";
import type { Follower } from "./follower.js";
import { prepare, receiveAwaited, receiveNew, register } from "./intake.js";
import { countDocuments, listDocuments, present } from "./listing.js";
import { deleteDocument } from "./removal.js";
import { spooling } from "./spool.js";
import { describeVariant, getVariant, variantOf } from "./variants.js";

const PASS_MS = 3_600_000;
const AT_ONCE = { created: 50, deleted: 100 };

export function documentService(parts: Parts, follower: Follower): ServiceImpl<typeof DocumentService> {
  const { db, shelf, secrets } = parts;

  /** It lasts no longer than what it was made with. */
  function sign(
    caller: Caller,
    { id: fileId, space }: DocumentRow,
    kind: Pass["kind"],
    variant?: string,
  ): { pass: string; expiresIn: number } {
    const expiresAtMs = Math.min(Date.now() + PASS_MS, caller.expiresAtMs ?? Infinity);
    const pass = sealPass(secrets, { kind, keyHash: caller.keyHash, space, fileId, variant, expiresAtMs });
    return { pass, expiresIn: Math.max(0, Math.round((expiresAtMs - Date.now()) / 1000)) };
  }

  async function create(
    caller: Caller,
    asked: (NewDocument | undefined)[],
    batchId?: string,
  ): Promise<Document[]> {
    await follower.readLog(caller.workspaceId);
    const prepared: DocumentRow[] = [];
    for (const one of asked) prepared.push(await prepare(parts, caller, one));
    for (const document of prepared) if (document.version !== null) await follower.catchUp(document);
    const rows = await db.change(caller.actor, async (change) => {
      const made: DocumentRow[] = [];
      for (const document of prepared) made.push(await register(change, document, batchId));
      if (batchId)
        await addBatch(
          change,
          batchId,
          made.map((row) => ({ ...row, file_id: row.id })),
        );
      return made;
    });
    return rows.map((row) =>
      describe(row, {
        test_mode: caller.isTest,
        upload_pass: row.status === "uploading" ? sign(caller, row, "upload").pass : null,
      }),
    );
  }

  return {
    createDocument: async ({ file }, context) => ({ file: (await create(callerIn(context), [file]))[0] }),

    async createBatch({ files }, context) {
      checkCount("the number of files", files.length, 1, AT_ONCE.created);
      const batchId = newId("batch");
      return { batchId, files: await create(callerIn(context), files, batchId) };
    },

    uploadDocument(requests, context) {
      const caller = callerIn(context);
      let [asked, id]: [NewDocument | undefined, string | undefined] = [undefined, caller.pass?.fileId];
      async function* pieces(): AsyncGenerator<Uint8Array> {
        for await (const { file, fileId, data, last } of requests) {
          [asked, id] = [asked ?? file, id || fileId];
          yield data;
          if (last) return;
        }
        throw refusal("invalid_argument", "the upload was cut off: no message had `last` set");
      }
      return spooling(pieces(), async (spooled) => {
        await follower.readLog(caller.workspaceId);
        if (asked?.path && !id)
          throw invalid("path is for a file that is in the namespace, and so goes with no upload");
        const row = await (id
          ? receiveAwaited(parts, caller, id, spooled)
          : receiveNew(parts, caller, await prepare(parts, caller, asked), spooled));
        // A signed URL may be in hands that are not to see the record.
        return {
          file: caller.pass
            ? { id, status: row.status, sizeBytes: BigInt(row.size_bytes) }
            : describe(row, { test_mode: caller.isTest }),
        };
      });
    },

    async signDownload({ fileId, variant }, context) {
      const caller = callerIn(context);
      const document = await follower.current(caller, fileId);
      pathOf(document, variant);
      return sign(caller, document, "download", variant);
    },

    async *downloadDocument(request, context) {
      const caller = callerIn(context);
      const { fileId = "", variant = "" } = caller.pass ?? request;
      const document = await follower.current(caller, fileId);
      const path = pathOf(document, variant);
      for await (const { size, data } of shelf.pieces(document, path, context.signal))
        yield size === undefined ? { data } : { filename: posix.basename(path), sizeBytes: size, data };
    },

    async listDocuments(request, context) {
      const place = askedPlace(callerIn(context), request.space);
      await follower.catchUp(place);
      const { rows, nextCursor } = await listDocuments(parts, place, request);
      return { files: rows.map((row) => describe(row)), nextCursor };
    },

    getDocument: async ({ fileId }, context) => ({
      file: describe(await follower.current(callerIn(context), fileId)),
    }),

    async deleteDocument({ fileId }, context) {
      const caller = callerIn(context);
      await deleteDocument(parts, (await follower.current(caller, fileId)).id, caller.actor);
      return {};
    },

    async deleteDocuments({ fileIds }, context) {
      checkCount("the number of file_ids", fileIds.length, 1, AT_ONCE.deleted);
      const [caller, ids] = [callerIn(context), [...new Set(fileIds)]];
      const errors = [];
      for (const fileId of ids) {
        try {
          await deleteDocument(parts, (await follower.current(caller, fileId)).id, caller.actor);
        } catch (error) {
          if (!isRefusal(error)) throw error;
          errors.push({ fileId, error: ConnectError.from(error).rawMessage });
        }
      }
      return { deleted: ids.length - errors.length, errors };
    },

    getBatch: async ({ batchId }, context) =>
      fromPlain(
        GetBatchResponseSchema,
        await progressOf(db, await find<BatchRow>(db, "batch", callerIn(context), batchId)),
      ),

    async listVariants({ fileId }, context) {
      const document = await follower.current(callerIn(context), fileId);
      return {
        variants: await Promise.all(
          document.variants.map((variant) => describeVariant(parts, document, variant)),
        ),
      };
    },

    getVariant: async (request, context) =>
      getVariant(parts, await follower.current(callerIn(context), request.fileId), request),

    async listSpaces(_, context) {
      const reach = reachOf(callerIn(context));
      await follower.catchUp(reach);
      const rows = await db.all<object>(
        sql`SELECT space, documents file_count FROM spaces WHERE ${within(reach)} AND documents > 0 ORDER BY space`,
      );
      return { spaces: rows.map((row) => fromPlain(SpaceCountSchema, row)) };
    },

    async getSpaceStats({ space }, context) {
      const place = askedPlace(callerIn(context), space);
      await follower.catchUp(place);
      const { files, bytes, statuses } = await countDocuments(db, place);
      return {
        space: place.space,
        totalFiles: BigInt(files),
        totalSizeBytes: BigInt(bytes),
        statusCounts: statuses,
      };
    },

    async deleteSpace({ space, cascade }, context) {
      const caller = callerIn(context);
      const place = askedPlace(caller, space || " ");
      await follower.catchUp(place);
      const rows = await db.all<DocumentRow>(sql`SELECT id FROM documents WHERE ${present(place)}`);
      if (rows.length > 0 && !cascade)
        throw refusal("conflict", "the space has files; delete them first, or ask for cascade");
      let filesDeleted = 0;
      for (const { id } of rows)
        if (!context.signal.aborted && (await deleteDocument(parts, id, caller.actor))) filesDeleted++;
      return { filesDeleted };
    },
  };
}

function pathOf(document: DocumentRow, variant: string): string {
  if (document.version === null) throw refusal("conflict", "the file's bytes have not arrived");
  const path = variant ? variantOf(document, variant).path : document.path;
  if (path) return path;
  throw invalid("that variant is no file");
}

function describe(row: DocumentRow, more: object = {}): Document {
  return fromPlain(DocumentSchema, {
    ...row,
    ...more,
    variants: row.variants.map((variant) => ({ ...variant, file_id: row.id })),
  });
}
