import { statfsSync } from "node:fs";
import { DatabaseSync } from "@photostructure/sqlite";
import { refusal } from "../../../../proto/wire/errors.js";
import { headroomOf } from "../../../../proto/wire/limits.js";
import { messageOf } from "../../../../proto/wire/message.js";
import { CATALOG_FILE, DIRECTORY } from "../../protocol.js";
import { Turns } from "../../../../proto/wire/turns.js";
import { MIGRATIONS, parsed, storable } from "./schema.js";
import { sql, type Database, type Queries, type Statement } from "./sql.js";

const STATEMENTS_MAX = 500;
const diskFull = (): Error => refusal("out_of_space", "the server's disk is full");

/** Call before what tenants can make large, which must leave the storage node its headroom. */
export function requireRoom(): void {
  const { bavail, blocks, bsize } = statfsSync(DIRECTORY);
  if (bavail * bsize < headroomOf(blocks * bsize)) throw diskFull();
}

export function openDatabase(): Database {
  const sqlite = new DatabaseSync(CATALOG_FILE, { timeout: 10_000 });
  const { user_version: format } = sqlite.prepare("PRAGMA user_version").get() as { user_version: number };
  if (format > MIGRATIONS.length)
    throw new Error(
      `the documents' catalog has format ${format}, and this troved reads up to ${MIGRATIONS.length}`,
    );
  sqlite.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON");
  for (const [index, step] of MIGRATIONS.entries())
    if (index >= format) sqlite.exec(`BEGIN; ${step} PRAGMA user_version = ${index + 1}; COMMIT`);

  const prepared = new Map<string, ReturnType<typeof sqlite.prepare>>();
  const rowsOf = <Row>({ text, values }: Statement): Row[] => {
    if (prepared.size > STATEMENTS_MAX) prepared.clear();
    if (!prepared.has(text)) prepared.set(text, sqlite.prepare(text));
    try {
      return (prepared.get(text)!.all(...values.map(storable)) as object[]).map(parsed) as Row[];
    } catch (error) {
      throw /disk is full/.test(messageOf(error)) ? diskFull() : error;
    }
  };
  const queriesBy = (run: <T>(work: () => T) => Promise<T>): Queries => ({
    all: (statement) => run(() => rowsOf(statement)),
    get: <Row>(statement: Statement) => run(() => rowsOf<Row>(statement)[0]),
  });
  const turns = new Turns();
  const inside = queriesBy((work) => new Promise((resolve) => resolve(work())));
  return {
    ...queriesBy((work) => turns.take("", work)),
    transaction: (work) =>
      turns.take("", async () => {
        rowsOf(sql`BEGIN IMMEDIATE`);
        try {
          const result = await work(inside);
          rowsOf(sql`COMMIT`);
          return result;
        } finally {
          if (sqlite.isTransaction) rowsOf(sql`ROLLBACK`);
        }
      }),
  };
}
