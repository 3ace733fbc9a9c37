import { setTimeout as delay } from "node:timers/promises";
import type { SpaceChanges } from "../../../../proto/gen/troved/documents/v1/documents_pb.js";
import { refusal } from "../../../../proto/wire/errors.js";
import type { Caller } from "../../protocol.js";
import { find, reachOf, within, type Reach } from "../caller.js";
import type { Change } from "../catalog/catalog.js";
import type { DocumentRow, Place } from "../catalog/rows.js";
import { allOf, sql, type Statement } from "../catalog/sql.js";
import type { Parts } from "../parts.js";
import { Turns } from "../../../../proto/wire/turns.js";
import { reconcile } from "./reconcile.js";
import { forgetSpace } from "./removal.js";
import { FOLDERS } from "./shelf.js";

const PATIENCE_MS = 30_000;
const AT_ONCE = 8;

/** Reads the event log for changes of files, casts doubt on the documents that they touch, and settles those doubts. */
export class Follower {
  private readonly turns = new Turns();
  /** By workspace: a reading of the log that has not begun, and so will see all that has happened by now. */
  private readonly waiting = new Map<string, Promise<void>>();

  constructor(private readonly parts: Parts) {}

  /** Resolves when the documents within reach match every change that was acknowledged before this call. */
  async catchUp(reach: Reach): Promise<void> {
    const over = new AbortController();
    const late = delay(PATIENCE_MS, null, over).then(() => {
      throw refusal(
        "unavailable",
        "documents are still catching up with a large change of their files; try again",
      );
    });
    await Promise.race([this.readLog(reach.workspace_id).then(() => this.settle(reach)), late]).finally(() =>
      over.abort(),
    );
  }

  /** One document, once it has caught up. */
  async current(caller: Caller, id: string): Promise<DocumentRow> {
    const { db, turns } = this.parts;
    await this.readLog(caller.workspaceId);
    const isInDoubt = await db.get(
      sql`SELECT 1 FROM documents WHERE id = ${id} AND doubts > 0 AND ${within(reachOf(caller))}`,
    );
    if (isInDoubt) await turns.take(id, () => reconcile(this.parts, id));
    return find(db, "file", caller, id);
  }

  /** As far as the log goes. */
  async catchUpAll(): Promise<void> {
    const { db, owned } = this.parts;
    for (const reach of await db.all<Reach>(
      sql`SELECT DISTINCT workspace_id FROM spaces WHERE ${owned.where}`,
    )) {
      await this.turns.take(reach.workspace_id, () => this.readNow(reach.workspace_id, true));
      await this.settle(reach);
    }
  }

  /** After this, no deletion of a namespace is still to be seen, which would take a new document with it. */
  readLog(workspaceId: string): Promise<void> {
    const reading =
      this.waiting.get(workspaceId) ??
      this.turns.take(workspaceId, () => {
        this.waiting.delete(workspaceId);
        return this.readNow(workspaceId, false);
      });
    this.waiting.set(workspaceId, reading);
    return reading;
  }

  private async readNow(workspace_id: string, mayLag: boolean): Promise<void> {
    const { db, host } = this.parts;
    const row = await db.get<{ position_us: number | null }>(
      sql`SELECT position_us FROM organizations WHERE id = ${workspace_id}`,
    );
    if (!row?.position_us) return;
    for (let [afterUs, isMore] = [BigInt(row.position_us), true]; isMore;) {
      const { spaces, positionUs, missed, more } = await host.readChanges({
        workspaceId: workspace_id,
        afterUs,
        mayLag,
      });
      if (positionUs === afterUs) return;
      const followed: (SpaceChanges & Place)[] = [];
      for (const changes of spaces) {
        const place = { workspace_id, space: changes.space };
        if (!(await db.get(sql`SELECT 1 FROM spaces WHERE ${within(place)}`))) continue;
        if (changes.deleted) await forgetSpace(this.parts, place);
        else followed.push({ ...changes, ...place });
      }
      await db.change(undefined, async (change) => {
        if (missed) await doubt(change, within({ workspace_id }));
        for (const changes of followed) await doubtPaths(change, changes, changes.paths);
        await change.all(
          sql`UPDATE organizations SET position_us = ${positionUs} WHERE id = ${workspace_id}`,
        );
      });
      [afterUs, isMore] = [positionUs, more];
    }
  }

  private async settle(reach: Reach): Promise<void> {
    const { db, turns, indexes } = this.parts;
    const inDoubt = sql`documents INDEXED BY documents_in_doubt WHERE doubts > 0 AND`;
    for (const place of await db.all<Place>(
      sql`SELECT workspace_id, space FROM spaces WHERE is_indexed = 1 AND ${within(reach)}`,
    )) {
      // An index is only a copy, which may be left out of a backup.
      if (indexes.has(place)) continue;
      await db.change(undefined, async (change) => {
        await change.all(
          sql`UPDATE documents SET indexed_sha256 = NULL, doubts = doubts + 1 WHERE ${within(place)}`,
        );
        await change.all(sql`UPDATE spaces SET is_indexed = 0 WHERE ${within(place)}`);
      });
    }
    for (const place of await db.all<Place>(
      sql`SELECT DISTINCT workspace_id, space FROM ${inDoubt} ${within(reach)}`,
    )) {
      await this.turns.take(`${place.workspace_id}/${place.space}`, async () => {
        const ids = (await db.all<DocumentRow>(sql`SELECT id FROM ${inDoubt} ${within(place)}`)).map(
          ({ id }) => id,
        );
        const work = async (): Promise<void> => {
          for (let id: string | undefined; (id = ids.pop());)
            await turns.take(id, () => reconcile(this.parts, id));
        };
        await Promise.all(Array.from({ length: AT_ONCE }, work));
      });
    }
  }
}

async function doubt(change: Change, where: Statement): Promise<void> {
  await change.all(sql`UPDATE documents SET doubts = doubts + 1 WHERE ${where}`);
}

async function doubtPaths(change: Change, place: Place, paths: string[]): Promise<void> {
  if (paths.includes("") || paths.includes(FOLDERS)) return doubt(change, within(place));
  for (const path of new Set(paths)) {
    const [top, id] = path.split("/");
    if (top === FOLDERS) await doubt(change, allOf(sql`id = ${id}`, within(place)));
    // The path itself and all under it. It also takes in a few of its neighbours.
    await doubt(
      change,
      sql`id IN (SELECT id FROM documents INDEXED BY documents_by_path WHERE ${within(place)} AND path >= ${path} AND path < ${`${path}0`})`,
    );
  }
}
