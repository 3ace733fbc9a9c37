import { hash } from "node:crypto";
import { UPLOAD_MAX_BYTES } from "../../../../proto/wire/limits.js";
import { within } from "../caller.js";
import { getDocument, saveDocument } from "../catalog/documents.js";
import type { DocumentRow, VariantRow } from "../catalog/rows.js";
import { sql } from "../catalog/sql.js";
import { activeJobOf, enqueue } from "../jobs/queue.js";
import type { Parts } from "../parts.js";
import { bury } from "./removal.js";
import { folderOf, unlessMissing, type Stored } from "./shelf.js";

export const sha256Of = (bytes: Uint8Array): string => hash("sha256", bytes);

/** The variant that holds a document's chunks. */
export function chunksVariantOf({ variants }: Pick<DocumentRow, "variants">): VariantRow | undefined {
  return variants.find(({ type }) => type === "searchable-index");
}

/**
 * Makes a document's record and index entries follow its files, which commands and restores change behind its back.
 * A file that is missing makes it gone, and one that is back brings it back. Other content, or a missing variant,
 * has it processed again. Call in its turn.
 */
export async function reconcile(parts: Parts, id: string): Promise<void> {
  const { db, shelf } = parts;
  const document = await getDocument(db, id);
  if (!document) return;
  if (document.version !== null) {
    const source = await shelf.stat(document, document.path);
    const isThere = source && (!document.is_deleted || (await shelf.hasFolder(document, folderOf(id))));
    await (isThere ? follow(parts, document, source) : bury(parts, document));
  }
  if (document.doubts > 0)
    await db.all(sql`UPDATE documents SET doubts = 0 WHERE id = ${id} AND doubts = ${document.doubts}`);
}

async function follow(parts: Parts, document: DocumentRow, source: Stored): Promise<void> {
  const { db } = parts;
  const isSame = await isUnchanged(parts, document, document, source);
  // That job is about to replace the variants.
  const isBusy = (await activeJobOf(db, document.id)) !== undefined;
  const intact = isSame ? await intactVariants(parts, document) : undefined;
  const [variants, facts] = intact ? [intact, document.facts] : [[], null];
  const { version, size_bytes } = source;
  const fields = {
    version,
    size_bytes,
    variants,
    facts,
    sha256: isSame ? document.sha256 : null,
    gone_at: null,
    is_deleted: 0,
  };
  const needsJob =
    !isSame || (!isBusy && (!intact || (document.gone_at !== null && document.status !== "completed")));
  const isCurrent = (Object.keys(fields) as (keyof typeof fields)[]).every(
    (name) => JSON.stringify(fields[name]) === JSON.stringify(document[name]),
  );
  if (!isCurrent) {
    await db.change(undefined, async (change) => {
      const saved = await saveDocument(change, document.id, fields);
      if (needsJob && saved.options)
        await enqueue(change, saved, { ...saved.options, skip_existing_variants: undefined });
    });
  }
  await reindex(parts, { ...document, ...fields });
}

/** A snapshot's restore, or `touch`, gives the same content a new version. */
async function isUnchanged(
  { shelf }: Parts,
  place: DocumentRow,
  known: DocumentRow | VariantRow,
  now: Stored,
): Promise<boolean> {
  if (now.version === known.version) return true;
  if (!known.sha256 || now.size_bytes !== known.size_bytes || now.size_bytes > UPLOAD_MAX_BYTES) return false;
  return (await shelf.sha256(place, known.path!).catch(unlessMissing)) === known.sha256;
}

/** Nothing if one is missing, or the chunks are not as they were written. Markdown that was edited is left as it is. */
async function intactVariants(parts: Parts, document: DocumentRow): Promise<VariantRow[] | undefined> {
  const variants: VariantRow[] = [];
  for (const variant of document.variants) {
    const now = variant.path ? await parts.shelf.stat(document, variant.path) : undefined;
    if (variant.path && (!now || (variant.sha256 && !(await isUnchanged(parts, document, variant, now)))))
      return undefined;
    variants.push(now ? { ...variant, version: now.version, size_bytes: now.size_bytes } : variant);
  }
  return variants;
}

/** The file of a document's chunks, unless it has changed since its record was made. */
export async function readChunks({ shelf }: Parts, document: DocumentRow): Promise<Buffer | undefined> {
  const variant = chunksVariantOf(document);
  const bytes = variant && (await shelf.read(document, variant.path!).catch(unlessMissing));
  return bytes && sha256Of(bytes) === variant.sha256 ? bytes : undefined;
}

/** Makes the index hold the chunks that the record names. */
export async function reindex(parts: Parts, document: DocumentRow, given?: Buffer): Promise<void> {
  const { db, indexes } = parts;
  const wanted = chunksVariantOf(document)?.sha256 ?? null;
  if (wanted === document.indexed_sha256 && !given) return;
  const chunks = given ?? (await readChunks(parts, document));
  await (chunks ? indexes.put(document, chunks) : indexes.remove(document));
  await db.change(undefined, async (change) => {
    await change.all(
      sql`UPDATE documents SET indexed_sha256 = ${chunks ? wanted : null} WHERE id = ${document.id}`,
    );
    if (chunks)
      await change.all(sql`UPDATE spaces SET is_indexed = 1 WHERE ${within(document)} AND is_indexed = 0`);
  });
}
