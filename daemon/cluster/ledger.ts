import { toJson } from "@bufbuild/protobuf";
import type { ServiceImpl } from "@connectrpc/connect";
import {
  RecordShipmentResponse_Outcome as Outcome,
  type LedgerService,
  type RecordShipmentRequest,
  type Segment,
} from "../../proto/gen/troved/storage/v1/ledger_pb.js";
import { NamespaceInfoSchema } from "../../proto/gen/troved/v1/namespaces_pb.js";
import type { Report } from "../../proto/wire/events.js";
import type { PostgresStores } from "../postgres-stores.js";
import type { Queries, Transaction } from "../state/postgres.js";
import type { Place } from "./placements.js";

interface Head {
  stamp: number;
  reported_us: number;
  chain: string;
  base_sequence: number;
}

const OWN = "workspace_id = $1 AND name = $2";

/**
 * The one place where a change becomes the cluster's. The fence is checked, the objects are named and their events are
 * logged in one transaction, so the log tells of exactly what a takeover finds. `onFenced` is for a host that was wrong.
 */
export function ledgerService(
  { db, events }: PostgresStores,
  hostId: string,
  onFenced: () => void,
): ServiceImpl<typeof LedgerService> {
  const lockHead = (
    transaction: Queries,
    { workspaceId, name }: Place,
    fence: bigint,
  ): Promise<Head | undefined> =>
    transaction.get(
      `SELECT stamp, reported_us, chain, base_sequence FROM placements WHERE ${OWN} AND fence = $3 AND host_id = $4 FOR NO KEY UPDATE`,
      ...[workspaceId, name, fence, hostId],
    );

  async function record(
    transaction: Transaction,
    request: RecordShipmentRequest,
  ): Promise<{ outcome: Outcome; unused?: string[] }> {
    const { fence, stamp, segments, info } = request;
    const [place, after] = [request.namespace!, request.after!];
    const head = await lockHead(transaction, place, fence);
    if (!head || head.stamp > stamp) return { outcome: Outcome.FENCED };
    if (head.stamp === Number(stamp)) return { outcome: Outcome.RECORDED };

    const isNew = head.chain !== after.chain;
    const inherited = isNew && request.parentPoint ? await inheritance(transaction, request) : undefined;
    if (isNew && request.parentPoint && !inherited) return { outcome: Outcome.NO_PARENT };
    const removed = await transaction.all<Pick<Segment, "object">>(
      `DELETE FROM segments WHERE ${OWN} AND sequence > $3 RETURNING object`,
      ...[place.workspaceId, place.name, isNew ? 0 : after.sequence],
    );
    await addSegments(transaction, place, [...(inherited?.segments ?? []), ...segments]);

    const reports = request.reports
      .map((text) => JSON.parse(text) as Report)
      .filter(({ timeUs }) => timeUs > head.reported_us);
    await transaction.all(
      `UPDATE placements SET stamp = $3, chain = $4, sequence = $5, base_sequence = $6, reported_us = $7, summary = $8,
       is_pinned = false WHERE ${OWN}`,
      ...[place.workspaceId, place.name, stamp, after.chain, segments[0]?.sequence ?? after.sequence],
      inherited?.baseSequence ?? (after.sequence === 0n ? 1 : head.base_sequence),
      reports.at(-1)?.timeUs ?? head.reported_us,
      info && toJson(NamespaceInfoSchema, info),
    );
    const unused = await unusedOf(
      transaction,
      removed.map(({ object }) => object),
    );
    // Last, since it locks the whole workspace's log.
    await events.insert(transaction, reports);
    return { outcome: Outcome.RECORDED, unused };
  }

  return {
    async recordShipment(request) {
      const answer = await db.transaction((transaction) => record(transaction, request));
      if (answer.outcome === Outcome.FENCED) onFenced();
      return answer;
    },

    listSegments: ({ namespace }) =>
      db.transaction(async (transaction) => {
        const chain = await chainOf(transaction, namespace!);
        return { ...chain, end: chain, baseSequence: BigInt(chain?.baseSequence ?? 0) };
      }),

    replaceSegments: ({ namespace, fence, removed, added, isBase }) =>
      db.transaction(async (transaction) => {
        const place = [namespace!.workspaceId, namespace!.name];
        const isOwn = await lockHead(transaction, namespace!, fence);
        const found = await transaction.all(
          `SELECT 1 FROM segments WHERE ${OWN} AND object = ANY ($3)`,
          ...place,
          removed,
        );
        if (!isOwn || found.length !== removed.length)
          return {
            unused: await unusedOf(
              transaction,
              added.map(({ object }) => object),
            ),
          };
        await transaction.all(`DELETE FROM segments WHERE ${OWN} AND object = ANY ($3)`, ...place, removed);
        await addSegments(transaction, namespace!, added);
        if (isBase)
          await transaction.all(
            `UPDATE placements SET base_sequence = $3 WHERE ${OWN}`,
            ...place,
            added[0]!.sequence,
          );
        return { unused: await unusedOf(transaction, removed) };
      }),

    findUnused: async ({ objects }) => ({ unused: await unusedOf(db, objects) }),
  };
}

type Row = Omit<Segment, "$typeName">;

/** The lock keeps the chain as it is until the transaction ends. */
async function chainOf(
  transaction: Queries,
  { workspaceId, name }: Place,
): Promise<{ chain: string; sequence: bigint; baseSequence: number; segments: Row[] } | undefined> {
  const head = await transaction.get<Head & { sequence: number }>(
    `SELECT chain, sequence, base_sequence FROM placements WHERE ${OWN} FOR SHARE`,
    workspaceId,
    name,
  );
  if (!head) return undefined;
  const rows = await transaction.all<Row>(
    `SELECT sequence, part, object, bytes, sha256 FROM segments WHERE ${OWN} ORDER BY sequence, part`,
    workspaceId,
    name,
  );
  const segments = rows.map((row) => ({ ...row, sequence: BigInt(row.sequence), bytes: BigInt(row.bytes) }));
  return { chain: head.chain, sequence: BigInt(head.sequence), baseSequence: head.base_sequence, segments };
}

/** The parent's segments up to the point that a fork begins at, unless they have been joined with later ones. */
async function inheritance(
  transaction: Queries,
  { namespace, parent, parentPoint }: RecordShipmentRequest,
): ReturnType<typeof chainOf> {
  const found = await chainOf(transaction, { workspaceId: namespace!.workspaceId, name: parent });
  const segments = found?.segments.filter(({ sequence }) => sequence <= parentPoint!.sequence) ?? [];
  const isThere = found?.chain === parentPoint!.chain && segments.at(-1)?.sequence === parentPoint!.sequence;
  return isThere ? { ...found, segments } : undefined;
}

async function addSegments(
  transaction: Queries,
  { workspaceId, name }: Place,
  segments: Row[],
): Promise<void> {
  if (segments.length === 0) return;
  await transaction.all(
    "INSERT INTO segments SELECT $1, $2, * FROM unnest($3::bigint[], $4::int[], $5::text[], $6::bigint[], $7::text[])",
    workspaceId,
    name,
    ...(["sequence", "part", "object", "bytes", "sha256"] as const).map((column) =>
      segments.map((segment) => segment[column]),
    ),
  );
}

/** A fork's chain may still name an object that its parent's has dropped. */
async function unusedOf(db: Queries, objects: string[]): Promise<string[]> {
  if (objects.length === 0) return [];
  const rows = await db.all<{ candidate: string }>(
    "SELECT candidate FROM unnest($1::text[]) candidate WHERE NOT EXISTS (SELECT FROM segments WHERE object = candidate)",
    objects,
  );
  return rows.map(({ candidate }) => candidate);
}
