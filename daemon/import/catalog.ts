import { existsSync } from "node:fs";
import { CATALOG_FILE } from "../documents/protocol.js";
import { resealed, type Row } from "../documents/sealed.js";
import { POSTGRES_MIGRATIONS } from "../documents/server/catalog/postgres-schema.js";
import { MIGRATIONS } from "../documents/server/catalog/schema.js";
import { migrate } from "../state/migrations.js";
import type { Postgres, Queries } from "../state/postgres.js";
import type { Reseal } from "../state/secret-box.js";

const PAGE_ROWS = 500;

export function prepareCatalog(db: Postgres): Promise<void> {
  return migrate(db, "documents", POSTGRES_MIGRATIONS);
}

/** The documents' catalog, whose tables are the same in SQLite and PostgreSQL. */
export async function copyCatalog(db: Queries, reseal: Reseal): Promise<void> {
  if (!existsSync(CATALOG_FILE)) return;
  const { DatabaseSync } = await import("@photostructure/sqlite");
  const sqlite = new DatabaseSync(CATALOG_FILE);
  try {
    const { user_version } = sqlite.prepare("PRAGMA user_version").get() as { user_version: number };
    if (user_version !== MIGRATIONS.length)
      throw new Error("the documents' catalog has another format; start this release on it once first");
    // In the order of their making, which puts a table after those that it refers to.
    const tables = sqlite
      .prepare("SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY rowid")
      .all() as { name: string }[];
    for (const { name } of tables) {
      const select = sqlite.prepare(
        `SELECT rowid place, * FROM ${name} WHERE rowid > ? ORDER BY rowid LIMIT ${PAGE_ROWS}`,
      );
      for (
        let after = 0, rows;
        (rows = select.all(after) as Row[]).length > 0;
        after = rows.at(-1)!.place as number
      ) {
        const json = JSON.stringify(
          rows.map((row) => resealed(row, reseal)),
          (_, value: unknown) => (typeof value === "string" ? value.replaceAll("\0", "\ufffd") : value),
        );
        await db.all(`INSERT INTO ${name} SELECT * FROM json_populate_recordset(null::${name}, $1)`, json);
      }
    }
  } finally {
    sqlite.close();
  }
}
