/** The ways in which a document comes to be, and gets its bytes. */
import type { NewDocument } from "../../../../proto/gen/troved/v1/documents_pb.js";
import { refusal } from "../../../../proto/wire/errors.js";
import type { Actor } from "../../../../proto/wire/events.js";
import { UPLOAD_MAX_BYTES } from "../../../../proto/wire/limits.js";
import type { Caller } from "../../protocol.js";
import { askedPlace, find, within } from "../caller.js";
import type { Change } from "../catalog/catalog.js";
import { requireRoom } from "../catalog/database.js";
import { addDocument, getDocument, saveDocument } from "../catalog/documents.js";
import type { DocumentRow } from "../catalog/rows.js";
import { sql } from "../catalog/sql.js";
import { invalid } from "../check.js";
import { enqueue, release } from "../jobs/queue.js";
import type { Parts } from "../parts.js";
import { configOf, settingsOf } from "../settings/options.js";
import { checkDocument } from "./new-document.js";
import { tooLarge } from "./shelf.js";
import type { Spooled } from "./spool.js";

/** The record that is asked for, not yet stored. */
export async function prepare(
  { db, shelf }: Parts,
  caller: Caller,
  asked?: NewDocument,
): Promise<DocumentRow> {
  if (!asked) throw invalid("file is required");
  const document = checkDocument(askedPlace(caller, asked.space), asked);
  configOf((await settingsOf(db, caller.workspaceId)).config, document.options ?? {});
  requireRoom();
  if (asked.path === "") return document;
  const path = asked.path.replace(/^\/?workspace\//, "");
  if (path.split("/").includes("..")) throw refusal("invalid_path", 'path may not hold ".."');
  const found = await shelf.stat(document, path);
  if (!found) throw refusal("not_found", `the space has no file ${JSON.stringify(path)}`);
  if (found.size_bytes > UPLOAD_MAX_BYTES) throw tooLarge();
  return { ...document, ...found, status: "uploaded", doubts: 1 };
}

/** Stores it with its job. A path that has a document keeps that one. */
export async function register(
  change: Change,
  prepared: DocumentRow,
  batchId?: string,
): Promise<DocumentRow> {
  const { path, metadata, options, content_type } = prepared;
  const old = await change.get<DocumentRow>(
    sql`SELECT * FROM documents INDEXED BY documents_by_path WHERE ${within(prepared)} AND path = ${path} AND gone_at IS NULL`,
  );
  const document = old
    ? await saveDocument(change, old.id, {
        content_type,
        metadata: Object.keys(metadata).length > 0 ? metadata : old.metadata,
      })
    : await addDocument(change, prepared);
  if (options) await enqueue(change, document, options, batchId);
  return (await getDocument(change, document.id))!;
}

/** The bytes go first, so that a crash leaves no record that lacks them. */
export async function receiveNew(
  parts: Parts,
  caller: Caller,
  prepared: DocumentRow,
  { sha256, content }: Spooled,
): Promise<DocumentRow> {
  const stored = await parts.shelf.write(prepared, prepared.path, content, caller.actor);
  return parts.db.change(caller.actor, (change) =>
    register(change, { ...prepared, ...stored, sha256, status: "uploaded", doubts: 1 }),
  );
}

/** Sending the same bytes again is no error, so that an upload whose answer was lost can be retried. */
export function receiveAwaited(
  parts: Parts,
  caller: Caller,
  id: string,
  spooled: Spooled,
): Promise<DocumentRow> {
  return parts.turns.take(id, async () => {
    const document = await find<DocumentRow>(parts.db, "file", caller, id);
    if (document.version === null && !document.node_id)
      return putBytes(parts, document, spooled, { actor: caller.actor });
    if (document.sha256 === spooled.sha256) return document;
    throw refusal("conflict", "the file's bytes have already arrived");
  });
}

/** Call in the document's turn. */
export async function putBytes(
  { db, shelf }: Parts,
  document: DocumentRow,
  { sha256, content }: Spooled,
  { actor, etag = null }: { actor?: Actor; etag?: string | null },
): Promise<DocumentRow> {
  const stored = await shelf.write(document, document.path, content, actor);
  return db.change(actor, async (change) => {
    const { status, doubts } = (await getDocument(change, document.id))!;
    const outdated = sha256 !== document.sha256 && { variants: [], facts: null };
    await release(change, document);
    return saveDocument(change, document.id, {
      ...stored,
      ...outdated,
      sha256,
      etag,
      doubts: doubts + 1,
      status: status === "uploading" ? "uploaded" : status,
    });
  });
}
