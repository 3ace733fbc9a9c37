import { DatabaseSync, type DatabaseSyncInstance } from "@photostructure/sqlite";
import { decodeChunks } from "./stored-chunks.js";
import { indexable } from "./terms.js";
import { bytesOf, dot, signsOf, SignTable, vectorIn } from "./vectors.js";

/**
 * chunks    a document's chunks have consecutive ids, and no id is used twice
 * words     the full-text index of the same ids
 * signs     the signs of their vectors, in a table that is quick to read whole
 * removals  the latest ranges of ids that went, for a reader that has signs in memory
 */
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS chunks (id INTEGER PRIMARY KEY AUTOINCREMENT, document TEXT, position INT, page INT, vector BLOB, text TEXT);
  CREATE INDEX IF NOT EXISTS chunks_of_document ON chunks (document);
  CREATE VIRTUAL TABLE IF NOT EXISTS words USING fts5 (text, content='', contentless_delete=1, tokenize='porter unicode61 remove_diacritics 2');
  CREATE TABLE IF NOT EXISTS signs (id INTEGER PRIMARY KEY, model TEXT, bits BLOB);
  CREATE TABLE IF NOT EXISTS removals (serial INTEGER PRIMARY KEY AUTOINCREMENT, first INT, last INT);`;
const REMOVALS_KEPT = 200;
/** How many chunks each kind of search ranks. */
const CANDIDATES = 400;
/** Scoring a chunk is what costs. So only those are scored that have one of the rarest terms, up to about this many. */
const SCORED_MAX = 5000;
/** Below this cosine, two texts have nothing to do with each other. */
const SIMILARITY_MIN = 0.1;

export interface Ranked {
  id: number;
  document: string;
  score: number;
}

export interface Indexed {
  document: string;
  /** More words by which its first chunk is found. */
  title: string;
  model?: string;
  /** As `encodeChunks` made them. */
  chunks: Uint8Array;
}

type Row = Record<string, never>;

/** One space's chunks, in a database of their own, so that no other tenant's text bears on a score. */
export class SpaceIndex {
  private readonly database: DatabaseSyncInstance;
  private readonly statements = new Map<string, ReturnType<DatabaseSyncInstance["prepare"]>>();
  private tables = new Map<string, SignTable>();
  private seen = { id: 0, removal: 0 };

  constructor(path: string, isWriter: boolean) {
    this.database = new DatabaseSync(path, { timeout: 30_000 });
    if (isWriter)
      this.database.exec(
        `PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; BEGIN; ${SCHEMA} COMMIT`,
      );
  }

  close(): void {
    this.database.close();
  }

  /** Replaces the document's chunks. */
  put({ document, title, model, chunks }: Indexed): void {
    this.inTransaction("BEGIN IMMEDIATE", () => {
      this.drop(document);
      for (const [position, { text, start_page, embedding }] of decodeChunks(chunks).entries()) {
        const vector = embedding ? Buffer.from(embedding, "base64") : null;
        const { id } = this.all(
          "INSERT INTO chunks VALUES (NULL, ?, ?, ?, ?, ?) RETURNING id",
          document,
          position,
          start_page,
          vector,
          text,
        )[0]!;
        this.all(
          "INSERT INTO words (rowid, text) VALUES (?, ?)",
          id,
          indexable(position === 0 ? `${title}\n${text}` : text),
        );
        if (vector)
          this.all("INSERT INTO signs VALUES (?, ?, ?)", id, model, bytesOf(signsOf(vectorIn(vector))));
      }
    });
  }

  remove(document: string): void {
    this.inTransaction("BEGIN IMMEDIATE", () => this.drop(document));
  }

  /** The chunks that have any of the terms, best first by BM25. */
  byWords(terms: string[]): Ranked[] {
    const countOf = (phrase: string): number =>
      this.all<{ n: number }>("SELECT count(*) n FROM words WHERE words MATCH ?", phrase)[0]!.n;
    const counted = terms.map((term) => `"${term}"`).map((phrase) => ({ phrase, count: countOf(phrase) }));
    const [rare, common]: [string[], string[]] = [[], []];
    let total = 0;
    for (const { phrase, count } of counted.sort((a, b) => a.count - b.count)) {
      total += count;
      if (count > 0) (total <= SCORED_MAX || rare.length === 0 ? rare : common).push(phrase);
    }
    if (rare.length === 0) return [];
    const ranked = (expression: string): Ranked[] =>
      this.all<Ranked>(
        `SELECT id, document, score FROM (SELECT rowid id, -bm25(words) score FROM words WHERE words MATCH ? ORDER BY 2 DESC LIMIT ${CANDIDATES}) JOIN chunks USING (id)`,
        expression,
      );
    const withCommon = common.length > 0 ? ranked(`(${rare.join(" OR ")}) AND (${common.join(" OR ")})`) : [];
    return [...new Map([...ranked(rare.join(" OR ")), ...withCommon].map((hit) => [hit.id, hit])).values()];
  }

  /** The documents with a chunk that has all of the terms. */
  documentsWith(terms: string[], limit: number): string[] {
    const query =
      "SELECT DISTINCT document FROM chunks WHERE id IN (SELECT rowid FROM words WHERE words MATCH ?) LIMIT ?";
    return terms.length === 0
      ? []
      : this.all(query, terms.map((term) => `"${term}"`).join(" "), limit).map(({ document }) => document!);
  }

  /** The embedding models of its chunks. */
  models(): string[] {
    this.inTransaction("BEGIN", () => this.catchUp());
    return [
      ...new Set(
        [...this.tables].flatMap(([key, table]) => (table.size > 0 ? key.replace(/^\d+ /, "") : [])),
      ),
    ];
  }

  /** Call `models` first. */
  byMeaning(model: string, query: Float32Array): Ranked[] {
    const signs = signsOf(query);
    const ids = this.tables.get(`${signs.length} ${model}`)?.nearest(signs, CANDIDATES) ?? [];
    return this.all(
      "SELECT id, document, vector FROM chunks WHERE id IN (SELECT value FROM json_each(?))",
      JSON.stringify(ids),
    )
      .map(({ id, document, vector }): Ranked => ({
        id: id!,
        document: document!,
        score: dot(query, vectorIn(vector!)),
      }))
      .filter(({ score }) => score >= SIMILARITY_MIN);
  }

  passage(id: number): { text: string; position: number; page: number } | undefined {
    return this.all<{ text: string; position: number; page: number }>(
      "SELECT text, position, page FROM chunks WHERE id = ?",
      id,
    )[0];
  }

  private drop(document: string): void {
    const { first, last } = this.all(
      "SELECT min(id) first, max(id) last FROM chunks WHERE document = ?",
      document,
    )[0]!;
    if (first === null) return;
    for (const table of ["chunks", "words", "signs"])
      this.all(`DELETE FROM ${table} WHERE rowid BETWEEN ? AND ?`, first, last);
    const { serial } = this.all("INSERT INTO removals VALUES (NULL, ?, ?) RETURNING serial", first, last)[0]!;
    this.all("DELETE FROM removals WHERE serial <= ? - ?", serial, REMOVALS_KEPT);
  }

  /** Brings the signs in memory up to date with what the writer has done. */
  private catchUp(): void {
    const removals = this.all<Record<"serial" | "first" | "last", number>>(
      "SELECT * FROM removals WHERE serial > ? ORDER BY serial",
      this.seen.removal,
    );
    if (removals[0] && removals[0].serial !== this.seen.removal + 1)
      [this.tables, this.seen.id] = [new Map<string, SignTable>(), 0];
    for (const { serial, first, last } of removals) {
      for (const table of this.tables.values()) table.remove(first, last);
      this.seen.removal = serial;
    }
    for (const { id, model, bits } of this.all<{ id: number; model: string; bits: Uint8Array }>(
      "SELECT * FROM signs WHERE id > ? ORDER BY id",
      this.seen.id,
    )) {
      // An endpoint may serve another model under an old name.
      const key = `${bits.length / 4} ${model}`;
      if (!this.tables.has(key)) this.tables.set(key, new SignTable(bits.length / 4));
      this.tables.get(key)!.add((this.seen.id = id), bits);
    }
  }

  private inTransaction(begin: string, work: () => void): void {
    this.database.exec(begin);
    try {
      work();
      this.database.exec("COMMIT");
    } finally {
      if (this.database.isTransaction) this.database.exec("ROLLBACK");
    }
  }

  private all<Shape = Row>(text: string, ...values: unknown[]): Shape[] {
    if (!this.statements.has(text)) this.statements.set(text, this.database.prepare(text));
    return this.statements.get(text)!.all(...(values as never[])) as Shape[];
  }
}
