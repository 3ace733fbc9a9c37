import type { Socket } from "node:net";
import type { DatabaseError, Pool, PoolClient } from "pg";
import { refusal } from "../../proto/wire/errors.js";
import { messageOf } from "../../proto/wire/message.js";
import { Turns } from "../../proto/wire/turns.js";

export interface Limits {
  connections: number;
  /** For a connection, for a turn, and for each answer. */
  timeoutMs: number;
  /** Its transactions run side by side, and each can be run again. */
  isConcurrent?: boolean;
}

const USUAL: Limits = { connections: 8, timeoutMs: 5000, isConcurrent: true };
/** A host that freezes, or is cut off, inside a transaction holds its locks no longer than this. */
const BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = 4000";
/** Less than that, or its other transactions that wait for the same lock would each get it and hold it as long. */
const LOCK_WAIT = { statement: "SET LOCAL lock_timeout = 3000", code: "55P03", tries: 2 };
/** The SQLSTATEs of a server that is away, overloaded, a standby, or has picked us to end a deadlock. */
const TRANSIENT = /^(08|25|40|53|55|57|58)/;
const DISK_FULL = "53100";
const BAD_VALUE = /^22/;

export interface Queries {
  all<Row>(text: string, ...values: unknown[]): Promise<Row[]>;
  get<Row>(text: string, ...values: unknown[]): Promise<Row | undefined>;
}

export interface Transaction extends Queries {
  afterCommit(follow: () => void): void;
}

/** A pool of connections. It keeps no state in a session, so a pooler may stand between it and the server. */
export class Postgres implements Queries {
  private readonly turns = new Turns();

  private constructor(
    private readonly pool: Pool,
    private readonly limits: Limits,
  ) {}

  static async open(url: string, limits = USUAL): Promise<Postgres> {
    const { default: pg } = await import("pg");
    const types = new pg.TypeOverrides();
    for (const type of [pg.types.builtins.INT8, pg.types.builtins.NUMERIC]) types.setTypeParser(type, Number);
    const pool = new pg.Pool({
      connectionString: url,
      application_name: "troved",
      max: limits.connections,
      connectionTimeoutMillis: limits.timeoutMs,
      query_timeout: limits.timeoutMs,
      types,
    });
    // The query that such an error cuts off, or the next one, reports it.
    pool.on("error", () => {}).on("connect", (client) => client.on("error", () => {}));
    return new Postgres(pool, limits);
  }

  async all<Row>(text: string, ...values: unknown[]): Promise<Row[]> {
    return rowsOf(this.pool, text, values);
  }

  async get<Row>(text: string, ...values: unknown[]): Promise<Row | undefined> {
    return (await this.all<Row>(text, ...values))[0];
  }

  /** Durable when it resolves, and undone by a throw. After `unavailable`, it may or may not have happened. */
  async transaction<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.attempt(work);
      } catch (error) {
        const code = ((error as Error).cause as Partial<DatabaseError> | undefined)?.code;
        if (code !== LOCK_WAIT.code || tries === LOCK_WAIT.tries) throw error;
      }
    }
  }

  private async attempt<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    const client = await this.pool.connect().catch(translate);
    const followers: (() => void)[] = [];
    const all = <Row>(text: string, ...values: unknown[]): Promise<Row[]> => rowsOf(client, text, values);
    try {
      await all(this.limits.isConcurrent ? `${BEGIN}; ${LOCK_WAIT.statement}` : BEGIN);
      const result = await work({
        all,
        get: async <Row>(text: string, ...values: unknown[]) => (await all<Row>(text, ...values))[0],
        afterCommit: (follow) => followers.push(follow),
      });
      await all("COMMIT");
      client.release();
      for (const follow of followers) follow();
      return result;
    } catch (error) {
      // In the background, since the connection may be one that will never answer.
      void client.query("ROLLBACK").then(
        () => client.release(),
        () => client.release(true),
      );
      throw error;
    }
  }

  /** After this process's earlier ones of that name. They would wait for one lock, each holding a connection. */
  inOrder<T>(name: string, work: (transaction: Transaction) => Promise<T>): Promise<T> {
    const deadlineMs = performance.now() + this.limits.timeoutMs;
    return this.turns.take(name, () => {
      if (performance.now() > deadlineMs) throw refusal("unavailable", "the database is not keeping up");
      return this.transaction(work);
    });
  }

  /** The address of ours from which the server is reached. */
  async localAddress(): Promise<string> {
    const client = await this.pool.connect().catch(translate);
    client.release();
    return (client.connection.stream as Socket).localAddress ?? "127.0.0.1";
  }

  close(): Promise<void> {
    return this.pool.end();
  }
}

/** Until the transaction ends, no other on any host gets past this call with that name. */
export async function lock(transaction: Queries, name: string): Promise<void> {
  await transaction.all("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))", name);
}

/** Most tables have a row's whole record as JSON, beside the columns by which it is found. */
export async function records<T>(db: Queries, text: string, ...values: unknown[]): Promise<T[]> {
  return (await db.all<{ record: T }>(text, ...values)).map(({ record }) => record);
}

async function rowsOf<Row>(client: Pool | PoolClient, text: string, values: unknown[]): Promise<Row[]> {
  // PostgreSQL's text cannot hold a NUL. No stored name has one, so such a value finds nothing.
  const storable = values.map((value) =>
    typeof value === "string" ? value.replaceAll("\0", "\ufffd") : value,
  );
  return ((await client.query(text, storable).catch(translate)).rows ?? []) as Row[];
}

function translate(error: unknown): never {
  const { code = "", severity } = error as Partial<DatabaseError>;
  if (code === DISK_FULL) throw refusal("out_of_space", "the database's disk is full", error);
  if (!severity || TRANSIENT.test(code)) throw refusal("unavailable", "the database is unavailable", error);
  if (BAD_VALUE.test(code)) throw refusal("invalid_argument", `a value is unusable: ${messageOf(error)}`);
  throw error;
}
