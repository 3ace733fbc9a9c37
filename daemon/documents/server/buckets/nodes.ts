import type { Change } from "../catalog/catalog.js";
import { newId, type ConnectionRow, type NodeRow } from "../catalog/rows.js";
import { insert, sql, update, type Queries } from "../catalog/sql.js";
import { contentTypeOf } from "../files/new-document.js";

export function nodeAt(db: Queries, { id }: ConnectionRow, path: string): Promise<NodeRow | undefined> {
  return db.get(sql`SELECT * FROM nodes WHERE connection_id = ${id} AND path = ${path}`);
}

export function differs(node: NodeRow, { etag, size_bytes }: Pick<NodeRow, "etag" | "size_bytes">): boolean {
  return node.etag !== etag || node.size_bytes !== size_bytes;
}

/** Records an object with the folders above it, up to the connection's prefix. `seen` spares looking those up again. */
export async function putNode(
  change: Change,
  connection: ConnectionRow,
  path: string,
  fields: Partial<NodeRow>,
  seen = new Map<string, string>(),
): Promise<{ node: NodeRow; old?: NodeRow }> {
  const now = Date.now();
  const above = path.slice(0, path.lastIndexOf("/", path.length - 2) + 1);
  const hasParent = above.length > connection.prefix.length && above !== path;
  if (hasParent && !seen.has(above))
    seen.set(above, (await putNode(change, connection, above, {}, seen)).node.id);
  const old = await nodeAt(change, connection, path);
  if (old) {
    const changes = {
      ...fields,
      seen_at: now,
      ...(differs(old, { ...old, ...fields }) && { updated_at: now }),
    };
    await change.all(update("nodes", old.id, changes));
    return { node: { ...old, ...changes }, old };
  }
  const [isFolder, name] = [path.endsWith("/"), path.slice(above.length).replace(/\/$/, "")];
  const node: NodeRow = {
    ...{
      id: newId("node"),
      workspace_id: connection.workspace_id,
      space: connection.space,
      connection_id: connection.id,
      name,
      path,
    },
    ...{
      parent_id: hasParent ? seen.get(above)! : null,
      type: isFolder ? "folder" : "file",
      content_type: isFolder ? null : contentTypeOf(name),
    },
    ...{ size_bytes: 0, etag: null, status: "synced", seen_at: now, created_at: now, updated_at: now },
    ...fields,
  };
  await change.all(insert("nodes", node));
  return { node };
}
