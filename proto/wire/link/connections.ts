import type { Socket } from "node:net";

import { FrameSocket, PREFACE } from "./frames.js";

const IDLE_TIMEOUT_MS = 60_000;
const MAX_IDLE = 256;

/** The connections to one role. There are as many as calls at once, and the one that was used last is used next. */
export class Connections {
  private readonly idle: FrameSocket[] = [];

  constructor(private readonly open: () => Socket) {}

  take(): FrameSocket {
    for (let frames; (frames = this.idle.pop());) {
      if (!frames.isOpen || frames.socket.readableEnded) continue;
      frames.socket.ref();
      return frames;
    }
    const frames = new FrameSocket(this.open());
    frames.socket.setTimeout(IDLE_TIMEOUT_MS).on("timeout", () => this.idle.includes(frames) && drop(frames));
    frames.socket.write(PREFACE);
    return frames;
  }

  /** For a connection whose call has ended on both sides. */
  giveBack(frames: FrameSocket): void {
    frames.socket.unref().resume();
    if (this.idle.push(frames) > MAX_IDLE) drop(this.idle.shift()!);
  }
}

function drop(frames: FrameSocket): void {
  frames.close(new Error("the connection was idle"));
}
