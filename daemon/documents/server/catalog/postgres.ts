import { refusal } from "../../../../proto/wire/errors.js";
import { Turns } from "../../../../proto/wire/turns.js";
import { migrate } from "../../../state/migrations.js";
import { Postgres, type Queries as PostgresQueries } from "../../../state/postgres.js";
import { POSTGRES_MIGRATIONS } from "./postgres-schema.js";
import { parsed, storable } from "./schema.js";
import { IN_LIST, type Database, type Queries, type Statement } from "./sql.js";

const LIMITS = { connections: 4, timeoutMs: 20_000 };

/** The catalog in PostgreSQL. In a cluster, no change is committed once the host's term is over. */
export async function openPostgres(url: string, place?: { hostId: string; term: bigint }): Promise<Database> {
  const db = await Postgres.open(url, LIMITS);
  await migrate(db, "documents", POSTGRES_MIGRATIONS);
  // A workspace's documents are served by one host, so running alone in this process is running alone.
  const turns = new Turns();
  const transaction: Database["transaction"] = (work) =>
    turns.take("", () =>
      db.transaction(async (queries) => {
        const result = await work(translated(queries));
        if (
          place &&
          !(await queries.get(
            "SELECT 1 FROM hosts WHERE id = $1 AND term = $2 AND is_alive",
            place.hostId,
            place.term,
          ))
        )
          throw refusal("unavailable", "this host has lost its lease");
        return result;
      }),
    );
  const all = <Row>(statement: Statement): Promise<Row[]> =>
    statement.text.startsWith("SELECT")
      ? translated(db).all(statement)
      : transaction((queries) => queries.all(statement));
  return { ...queriesBy(all), transaction };
}

function queriesBy(all: Queries["all"]): Queries {
  return { all, get: async <Row>(statement: Statement) => (await all<Row>(statement))[0] };
}

function translated(db: PostgresQueries): Queries {
  return queriesBy(async <Row>({ text, values }: Statement) => {
    let count = 0;
    const own = text
      .replaceAll(IN_LIST, "(SELECT json_array_elements_text(?::json))")
      .replace(/ INDEXED BY \w+/g, "")
      .replaceAll("?", () => `$${++count}`);
    return (await db.all<object>(own, ...values.map(storable))).map(parsed) as Row[];
  });
}
