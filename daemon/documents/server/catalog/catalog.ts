import type { Client } from "@connectrpc/connect";
import type { HostService } from "../../../../proto/gen/troved/documents/v1/documents_pb.js";
import type { Actor, Happening, Report } from "../../../../proto/wire/events.js";
import type { Logger } from "../../../../proto/wire/log.js";
import { nowUs } from "../../../../proto/wire/microseconds.js";
import { Turns } from "../../../../proto/wire/turns.js";
import type { Owned } from "../owned.js";
import type { Place } from "./rows.js";
import { insert, sql, type Database, type Queries, type Statement } from "./sql.js";

const REPORTS_AT_ONCE = 200;

/** A transaction. Its events are committed with it. */
export interface Change extends Queries {
  readonly actor?: Actor;
  tell(
    place: Pick<Place, "workspace_id"> & { space: string | null },
    ...happenings: Happening[]
  ): Promise<void>;
}

/** The document server's records. Their events reach the daemon's log through an outbox, each exactly once. */
export class Catalog implements Queries {
  /** Called after each change. */
  onChange = (): void => {};
  private readonly turns = new Turns();

  constructor(
    private readonly database: Database,
    private readonly host: Client<typeof HostService>,
    private readonly owned: Owned,
    private readonly log: Logger,
  ) {}

  all<Row>(statement: Statement): Promise<Row[]> {
    return this.database.all(statement);
  }

  get<Row>(statement: Statement): Promise<Row | undefined> {
    return this.database.get(statement);
  }

  async change<T>(actor: Actor | undefined, work: (change: Change) => Promise<T>): Promise<T> {
    let hasTold = false;
    const result = await this.database.transaction((queries) =>
      work({
        ...queries,
        actor,
        async tell({ workspace_id: workspaceId, space }, ...happenings) {
          const last = await queries.get<{ us: number | null }>(
            sql`SELECT max(time_us) us FROM outbox WHERE workspace_id = ${workspaceId}`,
          );
          const timeUs = Math.max(nowUs(), (last?.us ?? 0) + 1);
          const report: Report = { workspaceId, namespace: space ?? undefined, actor, timeUs, happenings };
          await queries.all(insert("outbox", { workspace_id: workspaceId, time_us: timeUs, report }));
          hasTold = true;
        },
      }),
    );
    this.onChange();
    if (hasTold) await this.report().catch((err: unknown) => this.log.debug({ err }, "events wait"));
    return result;
  }

  /** Empties the outbox. */
  report(): Promise<void> {
    return this.turns.take("", async () => {
      for (;;) {
        const waiting = await this.all<{ workspace_id: string; time_us: number; report: string }>(
          sql`SELECT * FROM outbox WHERE report IS NOT NULL AND ${this.owned.where} ORDER BY workspace_id, time_us LIMIT ${REPORTS_AT_ONCE}`,
        );
        const rows = waiting.filter(({ workspace_id }) => workspace_id === waiting[0]!.workspace_id);
        if (rows.length === 0) return;
        const { workspace_id, time_us } = rows.at(-1)!;
        await this.host.appendReports({
          workspaceId: workspace_id,
          reports: rows.map(({ report }) => report),
        });
        await this.database.transaction(async (queries) => {
          const own = sql`workspace_id = ${workspace_id}`;
          await queries.all(sql`DELETE FROM outbox WHERE ${own} AND time_us < ${time_us}`);
          await queries.all(sql`UPDATE outbox SET report = NULL WHERE ${own} AND time_us = ${time_us}`);
        });
      }
    });
  }
}
