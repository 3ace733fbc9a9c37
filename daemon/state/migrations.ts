import { lock, type Postgres } from "./postgres.js";

/**
 * Takes one part of the database through the steps that it has not had, in one transaction. Step i leads from format i
 * to the next. A format that is newer than these steps is refused untouched.
 */
export function migrate(db: Postgres, part: string, steps: string[]): Promise<void> {
  return db.transaction(async (transaction) => {
    await lock(transaction, "formats");
    await transaction.all("CREATE TABLE IF NOT EXISTS formats (part text PRIMARY KEY, format int NOT NULL)");
    const { format = 0 } =
      (await transaction.get<{ format: number }>("SELECT format FROM formats WHERE part = $1", part)) ?? {};
    if (format > steps.length)
      throw new Error(
        `its ${part} tables have format ${format}, and this troved reads up to ${steps.length}`,
      );
    if (format === steps.length) return;
    for (const step of steps.slice(format)) await transaction.all(step);
    await transaction.all(
      "INSERT INTO formats VALUES ($1, $2) ON CONFLICT (part) DO UPDATE SET format = $2",
      part,
      steps.length,
    );
  });
}

/** Text sorts by its bytes, as in LMDB and SQLite, whatever the database's locale. */
export function inByteOrder(schema: string): string {
  return schema.replace(/\btext\b/gi, 'text COLLATE "C"');
}
