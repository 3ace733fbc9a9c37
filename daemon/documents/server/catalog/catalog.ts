import type { Client } from "@connectrpc/connect";
import type { HostService } from "../../../../proto/gen/troved/documents/v1/documents_pb.js";
import type { Actor, Happening, Report } from "../../../../proto/wire/events.js";
import type { Logger } from "../../../../proto/wire/log.js";
import { nowUs } from "../../../../proto/wire/microseconds.js";
import { Turns } from "../turns.js";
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
          const last = await queries.get<{ us: number | null }>(sql`SELECT max(time_us) us FROM outbox`);
          const timeUs = Math.max(nowUs(), (last?.us ?? 0) + 1);
          const report: Report = { workspaceId, namespace: space ?? undefined, actor, timeUs, happenings };
          await queries.all(insert("outbox", { time_us: timeUs, report }));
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
        const rows = await this.all<{ time_us: number; report: string }>(
          sql`SELECT * FROM outbox WHERE report IS NOT NULL ORDER BY time_us LIMIT ${REPORTS_AT_ONCE}`,
        );
        const lastUs = rows.at(-1)?.time_us;
        if (lastUs === undefined) return;
        await this.host.appendReports({ reports: rows.map(({ report }) => report) });
        await this.database.transaction(async (queries) => {
          await queries.all(sql`DELETE FROM outbox WHERE time_us < ${lastUs}`);
          await queries.all(sql`UPDATE outbox SET report = NULL WHERE time_us = ${lastUs}`);
        });
      }
    });
  }
}
