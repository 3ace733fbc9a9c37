import { records, type Queries } from "./postgres.js";

/** What all hosts on one database must agree on. */
export interface Settings {
  /** Tells this database from any other. */
  id: string;
  /** A text sealed with the secret key. */
  "key-check": string;
  /** The id of the only host, or "cluster". */
  user: string;
  /** The bucket has this database's mark. */
  "is-bucket-marked": true;
}

export async function readSetting<Name extends keyof Settings>(
  db: Queries,
  name: Name,
): Promise<Settings[Name] | undefined> {
  return (await records<Settings[Name]>(db, "SELECT record FROM settings WHERE name = $1", name))[0];
}

/** Returns the value that stands, which is the first that any host proposed. */
export async function agreeOn<Name extends keyof Settings>(
  db: Queries,
  name: Name,
  proposal: Settings[Name],
): Promise<Settings[Name]> {
  await db.all("INSERT INTO settings VALUES ($1, $2) ON CONFLICT DO NOTHING", name, JSON.stringify(proposal));
  return (await readSetting(db, name))!;
}
