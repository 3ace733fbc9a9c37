import { hash } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { INDEXES } from "../../protocol.js";
import type { Outcome, Search } from "../../worker/ranking.js";
import type { DocumentRow, Place } from "../catalog/rows.js";
import type { Owned } from "../owned.js";
import type { Worker } from "../worker.js";

/** Each space's index. One worker writes them, and another reads, so that no job holds up a search. */
export class Indexes {
  constructor(
    private readonly writer: Worker,
    private readonly reader: Worker,
    private readonly owned: Owned,
  ) {}

  has(place: Place): boolean {
    return existsSync(this.pathOf(place));
  }

  async put(document: DocumentRow, chunks: Uint8Array): Promise<void> {
    const { id, filename, facts } = document;
    await this.writer.call("put", this.pathOf(document), {
      document: id,
      title: `${filename} ${facts?.title ?? ""}`,
      model: facts?.chunks?.model,
      chunks,
    });
  }

  async remove(document: DocumentRow): Promise<void> {
    if (this.has(document)) await this.writer.call("remove", this.pathOf(document), document.id);
  }

  async destroy(place: Place): Promise<void> {
    const path = this.pathOf(place);
    await this.writer.call("destroy", path);
    if (this.reader.isRunning) await this.reader.call("close", path);
  }

  async search(places: Place[], wish: Omit<Search, "paths">): Promise<Outcome> {
    const paths = places.filter((place) => this.has(place)).map((place) => this.pathOf(place));
    return paths.length > 0 ? this.reader.call("search", { ...wish, paths }) : { hits: [], total: 0 };
  }

  async documentsWith(place: Place, query: string, limit: number): Promise<string[]> {
    return this.has(place) ? this.reader.call("documentsWith", this.pathOf(place), query, limit) : [];
  }

  /** In a cluster it is under the workspace's fence, so one from an earlier stay on this host is never used. */
  private pathOf({ workspace_id, space }: Place): string {
    return join(
      INDEXES,
      `${this.owned.fences?.get(workspace_id) ?? ""}`,
      `${hash("sha256", `${workspace_id}/${space}`)}.db`,
    );
  }
}
