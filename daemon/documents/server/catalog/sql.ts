/** SQL with its values apart, which is the only way in which they reach the database. */
export class Statement {
  constructor(
    readonly text: string,
    readonly values: unknown[] = [],
  ) {}
}

/** A part that is a Statement is spliced in. Any other is a value. */
export function sql(texts: TemplateStringsArray, ...parts: unknown[]): Statement {
  const statements = parts.map((part) => (part instanceof Statement ? part : new Statement("?", [part])));
  return new Statement(
    texts.map((text, index) => text + (statements[index]?.text ?? "")).join(""),
    statements.flatMap(({ values }) => values),
  );
}

export function joined(parts: Statement[], separator = ", "): Statement {
  return new Statement(
    parts.map(({ text }) => text).join(separator),
    parts.flatMap(({ values }) => values),
  );
}

/** All of the conditions that are there. */
export function allOf(...conditions: (Statement | "" | 0 | false | undefined)[]): Statement {
  return joined(
    conditions.flatMap((condition) => condition || []),
    " AND ",
  );
}

export const IN_LIST = "(SELECT value FROM json_each(?))";

/** The right side of an IN. */
export function listOf(values: unknown[]): Statement {
  return new Statement(IN_LIST, [values]);
}

/** The case of ASCII letters does not count, as both databases know no other's in these columns. */
export function contains(column: Statement, text: string): Statement {
  return sql`instr(lower(${column}), ${text.replace(/[A-Z]/g, (letter) => letter.toLowerCase())}) > 0`;
}

/** Names come from the code, never from a request. */
export function insert(table: string, row: object, onConflict = ""): Statement {
  const names = new Statement(`${table} (${Object.keys(row).join(", ")})`);
  return sql`INSERT INTO ${names} VALUES (${joined(Object.values(row).map((value) => sql`${value}`))}) ${new Statement(onConflict)}`;
}

export function update(table: string, id: string, fields: object): Statement {
  const settings = Object.entries(fields).map(([name, value]) => new Statement(`${name} = ?`, [value]));
  return sql`UPDATE ${new Statement(table)} SET ${joined(settings)} WHERE id = ${id}`;
}

export interface Queries {
  all<Row>(statement: Statement): Promise<Row[]>;
  get<Row>(statement: Statement): Promise<Row | undefined>;
}

export interface Database extends Queries {
  /** Runs alone, and is durable when it resolves. A throw undoes it. It may await only its own queries. */
  transaction<T>(work: (queries: Queries) => Promise<T>): Promise<T>;
}
