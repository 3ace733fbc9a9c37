/** Every change of a document's record goes through here, which keeps the counts and the daily figures. */
import { refusal } from "../../../../proto/wire/errors.js";
import type { Happening } from "../../../../proto/wire/events.js";
import { nowUs } from "../../../../proto/wire/microseconds.js";
import type { Change } from "./catalog.js";
import type { DocumentRow, Place } from "./rows.js";
import { insert, sql, update, type Queries } from "./sql.js";

export const SPACE_DOCUMENTS_MAX = 200_000;

const FIGURES = { uploads: 0, completed: 0, failed: 0, pages: 0, delta_bytes: 0 };
const ADD_FIGURES = Object.keys(FIGURES).map((name) => `${name} = days.${name} + excluded.${name}`);

export function dateOf(ms: number): string {
  return new Date(ms).toISOString().slice(0, 10);
}

export async function tally(
  change: Change,
  { workspace_id, space }: Place,
  figures: Partial<typeof FIGURES>,
): Promise<void> {
  const row = { workspace_id, space, date: dateOf(Date.now()), ...FIGURES, ...figures };
  await change.all(
    insert("days", row, `ON CONFLICT (workspace_id, space, date) DO UPDATE SET ${ADD_FIGURES.join(", ")}`),
  );
}

/** From now on, what happens in this namespace is followed. Returns how many documents it has with `added` more. */
export async function noteSpace(change: Change, { workspace_id, space }: Place, added = 0): Promise<number> {
  await change.all(
    insert(
      "organizations",
      { id: workspace_id, position_us: nowUs() },
      "ON CONFLICT (id) DO UPDATE SET position_us = coalesce(organizations.position_us, excluded.position_us)",
    ),
  );
  const counting =
    "ON CONFLICT (workspace_id, space) DO UPDATE SET documents = spaces.documents + excluded.documents RETURNING documents";
  return (await change.get<{ documents: number }>(
    insert("spaces", { workspace_id, space, documents: added, is_indexed: 0 }, counting),
  ))!.documents;
}

export function getDocument(db: Queries, id: string): Promise<DocumentRow | undefined> {
  return db.get<DocumentRow>(sql`SELECT * FROM documents WHERE id = ${id}`);
}

export async function addDocument(change: Change, document: DocumentRow): Promise<DocumentRow> {
  const row = { ...document, stored_bytes: bytesOf(document) };
  if ((await noteSpace(change, row, 1)) > SPACE_DOCUMENTS_MAX)
    throw refusal("out_of_space", `a space may have ${SPACE_DOCUMENTS_MAX} documents`);
  await change.all(insert("documents", row));
  await tally(change, row, { uploads: 1, delta_bytes: row.stored_bytes });
  await change.tell(row, created(row));
  return row;
}

export async function saveDocument(
  change: Change,
  id: string,
  fields: Partial<DocumentRow>,
): Promise<DocumentRow> {
  const old = (await getDocument(change, id))!;
  const row = { ...old, updated_at: Date.now(), ...fields };
  row.stored_bytes = bytesOf(row);
  await change.all(
    update("documents", id, { ...fields, updated_at: row.updated_at, stored_bytes: row.stored_bytes }),
  );
  if (row.stored_bytes !== old.stored_bytes)
    await tally(change, row, { delta_bytes: row.stored_bytes - old.stored_bytes });
  if (!row.gone_at !== !old.gone_at) {
    const { id: file_id, space, filename } = row;
    await noteSpace(change, row, row.gone_at ? -1 : 1);
    await change.tell(
      row,
      row.gone_at ? { type: "document.deleted", data: { file_id, space, filename } } : created(row),
    );
  }
  return row;
}

function bytesOf({ gone_at, version, size_bytes, variants }: DocumentRow): number {
  const files = new Map(
    variants.flatMap(({ path, size_bytes }) => (path ? [[path, size_bytes] as const] : [])),
  );
  return gone_at || version === null
    ? 0
    : [...files.values()].reduce((sum, bytes) => sum + bytes, size_bytes);
}

function created({ id, filename, space, content_type, size_bytes, path }: DocumentRow): Happening {
  return {
    type: "document.created",
    data: { file_id: id, filename, space, content_type, size_bytes, path: `workspace/${path}` },
  };
}
