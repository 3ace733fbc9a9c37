import { hash } from "node:crypto";
import { existsSync } from "node:fs";
import { DIRECTORY } from "../../protocol.js";
import type { Outcome, Search } from "../../worker/ranking.js";
import type { DocumentRow, Place } from "../catalog/rows.js";
import type { Worker } from "../worker.js";

const pathOf = ({ workspace_id, space }: Place): string =>
  `${DIRECTORY}/indexes/${hash("sha256", `${workspace_id}/${space}`)}.db`;

/** Each space's index. One worker writes them, and another reads, so that no job holds up a search. */
export class Indexes {
  constructor(
    private readonly writer: Worker,
    private readonly reader: Worker,
  ) {}

  has(place: Place): boolean {
    return existsSync(pathOf(place));
  }

  async put(document: DocumentRow, chunks: Uint8Array): Promise<void> {
    const { id, filename, facts } = document;
    await this.writer.call("put", pathOf(document), {
      document: id,
      title: `${filename} ${facts?.title ?? ""}`,
      model: facts?.chunks?.model,
      chunks,
    });
  }

  async remove(document: DocumentRow): Promise<void> {
    if (this.has(document)) await this.writer.call("remove", pathOf(document), document.id);
  }

  async destroy(place: Place): Promise<void> {
    await this.writer.call("destroy", pathOf(place));
  }

  async search(places: Place[], wish: Omit<Search, "paths">): Promise<Outcome> {
    const paths = places.filter((place) => this.has(place)).map(pathOf);
    return paths.length > 0 ? this.reader.call("search", { ...wish, paths }) : { hits: [], total: 0 };
  }

  async documentsWith(place: Place, query: string, limit: number): Promise<string[]> {
    return this.has(place) ? this.reader.call("documentsWith", pathOf(place), query, limit) : [];
  }
}
