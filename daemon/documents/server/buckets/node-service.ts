import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
import { NodeSchema, type Node, type NodeService } from "../../../../proto/gen/troved/v1/connections_pb.js";
import { refusal } from "../../../../proto/wire/errors.js";
import { pageLimit } from "../../../../proto/wire/paging.js";
import { fromPlain } from "../../../../proto/wire/plain.js";
import type { Caller } from "../../protocol.js";
import { askedReach, callerIn, find, limited, within } from "../caller.js";
import { requireRoom } from "../catalog/database.js";
import { PAGE_ROWS, pageOf } from "../catalog/paging.js";
import type { ConnectionRow, NodeRow } from "../catalog/rows.js";
import { allOf, contains, type Queries, sql, type Statement, update } from "../catalog/sql.js";
import { checkChoice, checkRequired, invalid } from "../check.js";
import type { Follower } from "../files/follower.js";
import { checkContentType, contentTypeOf } from "../files/new-document.js";
import { enqueue } from "../jobs/queue.js";
import type { Parts } from "../parts.js";
import { rethrow } from "../remote.js";
import { ANSWER_MS, hasDots, SIGNED_SECONDS } from "./bucket.js";
import { documentOf } from "./fetch.js";
import { bucketOf } from "./kinds.js";
import { nodeAt, putNode } from "./nodes.js";

const TOP = "null";
const described = (row: NodeRow): Node => fromPlain(NodeSchema, row);
/** The ids of a node and all under it. */
const subtree = (id: string): Statement =>
  sql`(WITH RECURSIVE tree (id) AS (SELECT id FROM nodes WHERE id = ${id} UNION SELECT nodes.id FROM nodes JOIN tree ON parent_id = tree.id) SELECT id FROM tree)`;

export function nodeService(parts: Parts, follower: Follower): ServiceImpl<typeof NodeService> {
  const { db } = parts;
  const own = ({ nodeId }: { nodeId: string }, context: HandlerContext): Promise<NodeRow> =>
    find(db, "node", callerIn(context), nodeId);
  async function ownFile(
    request: { nodeId: string },
    context: HandlerContext,
  ): Promise<[NodeRow, ConnectionRow]> {
    const node = await own(request, context);
    if (node.type !== "file") throw invalid("the node is a folder");
    return [node, await find(db, "connection", callerIn(context), node.connection_id)];
  }

  return {
    async listNodes(request, context) {
      const [caller, { connectionId, parentId, q, page }] = [callerIn(context), request];
      const type = checkChoice("type", request.type, ["file", "folder"]);
      const status = checkChoice("status", request.status, ["uploading", "synced"]);
      if (connectionId) await find(db, "connection", caller, connectionId);
      if (parentId && parentId !== TOP) await find(db, "node", caller, parentId);
      const where = allOf(
        within(askedReach(caller, request.space)),
        connectionId && sql`connection_id = ${connectionId}`,
        parentId && (parentId === TOP ? sql`parent_id IS NULL` : sql`parent_id = ${parentId}`),
        type && sql`type = ${type}`,
        status && sql`status = ${status}`,
        q && contains(sql`name`, q),
      );
      const offset = Math.max(page - 1, 0) * pageLimit(request.limit, PAGE_ROWS);
      const { rows, nextCursor } = await pageOf<NodeRow>(
        db,
        { table: "nodes", where, isAscending: true, offset },
        request,
      );
      return { nodes: rows.map(described), nextCursor };
    },

    getNode: async (request, context) => ({ node: described(await own(request, context)) }),

    updateNode({ nodeId, name, parentId }, context) {
      const caller = callerIn(context);
      return db.change(caller.actor, async (change) => {
        const node = await find<NodeRow>(change, "node", caller, nodeId);
        const parent = await folderOf(change, caller, node.connection_id, parentId);
        if (parent && (await change.get(sql`SELECT 1 WHERE ${parent.id} IN ${subtree(node.id)}`)))
          throw invalid("a folder cannot be moved into itself");
        const fields = {
          name: name ? checkRequired("name", name, 1024) : node.name,
          parent_id: parentId ? (parent?.id ?? null) : node.parent_id,
          updated_at: Date.now(),
        };
        await change.all(update("nodes", node.id, fields));
        return { node: described({ ...node, ...fields }) };
      });
    },

    async deleteNode(request, context) {
      await db.all(sql`DELETE FROM nodes WHERE id IN ${subtree((await own(request, context)).id)}`);
      return {};
    },

    async signNodeDownload(request, context) {
      const [node, connection] = await ownFile(request, context);
      const { url } = await bucketOf(parts, connection).sign("GET", node.path).catch(rethrow);
      return { url, expiresIn: SIGNED_SECONDS };
    },

    async beginNodeUpload({ connectionId, parentId, filename, contentType, sizeBytes, ...request }, context) {
      const caller = callerIn(context);
      const connection = await find<ConnectionRow>(db, "connection", caller, connectionId);
      const parent = await folderOf(db, caller, connectionId, parentId);
      const asked = checkRequired(
        "path",
        request.path || (filename && (parent?.path ?? connection.prefix) + filename),
        1024,
      ).replace(/^\/+/, "");
      const path = asked.startsWith(connection.prefix) ? asked : connection.prefix + asked;
      if (hasDots(path) || /\/$|^$/.test(asked) || path.split("/").length > 64)
        throw invalid('path must name a file, at most 64 deep, and may not hold "." or ".."');
      const fields = {
        status: "uploading",
        size_bytes: Number(sizeBytes),
        content_type: contentTypeOf(path, checkContentType(contentType)),
      } as const;
      const { url, headers } = await bucketOf(parts, connection).sign("PUT", path);
      requireRoom();
      // An object that is there stays as it is known, until another has replaced it.
      const node = await db.change(
        caller.actor,
        async (change) =>
          (await nodeAt(change, connection, path)) ?? (await putNode(change, connection, path, fields)).node,
      );
      return { uploadUrl: url, uploadHeaders: headers, expiresIn: SIGNED_SECONDS, node: described(node) };
    },

    async commitNodeUpload(request, context) {
      const [{ id: nodeId, path }, connection] = await ownFile(request, context);
      const { objects } = await bucketOf(parts, connection)
        .list({ prefix: path, limit: 1 }, limited(context, ANSWER_MS))
        .catch(rethrow);
      const object = objects.find(({ key }) => key === path);
      if (!object)
        throw refusal("conflict", "the bucket has no such object; PUT the bytes to the upload_url first");
      await follower.catchUp(connection);
      return db.change(callerIn(context).actor, async (change) => {
        await find(change, "node", callerIn(context), nodeId);
        const { node } = await putNode(change, connection, path, {
          status: "synced",
          size_bytes: object.size_bytes,
          etag: object.etag,
        });
        const {
          id: jobId,
          file_id: fileId,
          status,
        } = await enqueue(change, await documentOf(change, node), {});
        return { nodeId, fileId, jobId, status };
      });
    },
  };
}

/** Nothing for the top level. */
async function folderOf(
  db: Queries,
  caller: Caller,
  connectionId: string,
  id: string,
): Promise<NodeRow | undefined> {
  const node = id && id !== TOP ? await find<NodeRow>(db, "node", caller, id) : undefined;
  if (node && (node.type !== "folder" || node.connection_id !== connectionId))
    throw invalid("parent_id must be a folder of the same connection");
  return node;
}
