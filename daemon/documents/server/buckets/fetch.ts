/** A node is processed as a document: a copy of its object, in its connection's space. */
import { UPLOAD_MAX_BYTES } from "../../../../proto/wire/limits.js";
import { JobFailure } from "../../failure.js";
import type { Change } from "../catalog/catalog.js";
import { addDocument, getDocument } from "../catalog/documents.js";
import type { ConnectionRow, DocumentRow, JobRow, NodeRow } from "../catalog/rows.js";
import { sql, type Queries } from "../catalog/sql.js";
import { putBytes } from "../files/intake.js";
import { newDocument } from "../files/new-document.js";
import { tooLarge } from "../files/shelf.js";
import { spooling } from "../files/spool.js";
import { isRunning } from "../jobs/queue.js";
import type { Parts } from "../parts.js";
import { RemoteError } from "../remote.js";
import { bucketOf } from "./kinds.js";

export async function documentOf(change: Change, node: NodeRow): Promise<DocumentRow> {
  const old = await change.get<DocumentRow>(
    sql`SELECT * FROM documents WHERE node_id = ${node.id} AND gone_at IS NULL`,
  );
  const { id: node_id, name, content_type, size_bytes } = node;
  return (
    old ??
    addDocument(change, {
      ...newDocument(node, name, content_type ?? ""),
      node_id,
      size_bytes,
      status: "uploaded",
    })
  );
}

/** Those that have no document come first, then those that have changed, then those that were processed longest ago. */
export async function nodesToProcess(
  db: Queries,
  { id }: ConnectionRow,
  limit: number,
): Promise<{ nodes: NodeRow[]; total: number }> {
  const nodes = await db.all<NodeRow & { total: number }>(
    sql`SELECT nodes.*, count(*) OVER () total FROM nodes LEFT JOIN documents ON node_id = nodes.id AND gone_at IS NULL
      WHERE connection_id = ${id} AND type = 'file' AND nodes.status = 'synced'
      ORDER BY documents.id IS NOT NULL, coalesce(documents.etag = nodes.etag, true), documents.job_id NULLS FIRST, nodes.id LIMIT ${limit}`,
  );
  return { nodes, total: nodes[0]?.total ?? 0 };
}

/** Makes the copy, if the job's document has none or an old one. */
export async function fetchObject(parts: Parts, job: JobRow, signal: AbortSignal): Promise<void> {
  const { db, remote, turns } = parts;
  const document = await getDocument(db, job.file_id);
  if (!document?.node_id) return;
  const node = await db.get<NodeRow>(sql`SELECT * FROM nodes WHERE id = ${document.node_id}`);
  if (document.version !== null && (!node || node.etag === document.etag)) return;
  const connection = await db.get<ConnectionRow>(
    sql`SELECT * FROM connections WHERE id = ${node?.connection_id}`,
  );
  if (!node || !connection) throw new JobFailure("bucket_error", "its node or its connection was deleted");
  if (node.size_bytes > UPLOAD_MAX_BYTES) throw tooLarge();
  try {
    const { url } = await bucketOf(parts, connection).sign("GET", node.path);
    await spooling(remote.pieces(await remote.open(url, { signal }), UPLOAD_MAX_BYTES), (spooled) =>
      turns.take(
        document.id,
        async () =>
          (await isRunning(db, job)) &&
          putBytes(parts, document, spooled, { actor: job.actor ?? undefined, etag: node.etag }),
      ),
    );
  } catch (error) {
    throw error instanceof RemoteError ? new JobFailure("bucket_error", error.message) : error;
  }
}
