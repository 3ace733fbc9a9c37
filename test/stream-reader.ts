import { expect, onTestFinished } from "vitest";
import type { Workspace } from "./server.js";

/** Reads server-sent events in the background, until the stream or the test ends. */
export class StreamReader {
  text = "";
  /** Those that have data. */
  readonly frames = [];
  lastEventId?: string;
  /** Resolves when the server ends the stream, cleanly or not. */
  ended;
  private readonly controller = new AbortController();

  static async open(workspace: Workspace, route = "/events/stream", lastEventId?: string) {
    const reader = new StreamReader();
    const headers = lastEventId ? { "last-event-id": lastEventId } : {};
    const response = await workspace.fetch(route, { headers, signal: reader.controller.signal });
    expect([response.status, response.headers.get("content-type")]).toEqual([
      200,
      "text/event-stream; charset=utf-8",
    ]);
    onTestFinished(() => reader.close());
    reader.ended = reader.read(response.body).catch(() => {});
    await expect.poll(() => reader.text, { interval: 1 }).toContain("\n\n");
    return reader;
  }

  /** The data of all frames, once there are at least `count`. */
  async events(count: number) {
    await expect
      .poll(() => this.frames.length, { timeout: 30_000, interval: 5 })
      .toBeGreaterThanOrEqual(count);
    return this.frames.map(({ data }) => data);
  }

  close() {
    this.controller.abort();
  }

  private async read(body) {
    let rest = "";
    for await (const piece of body.pipeThrough(new TextDecoderStream())) {
      this.text += piece;
      const blocks = (rest + piece).split("\n\n");
      rest = blocks.pop();
      for (const block of blocks) {
        const { id, event, data } = Object.fromEntries(
          block.split("\n").map((line) => line.split(/: (.*)/s, 2)),
        );
        this.lastEventId = id ?? this.lastEventId;
        if (data) this.frames.push({ id, event, data: JSON.parse(data) });
      }
    }
  }
}
