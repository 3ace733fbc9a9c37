import { refusal } from "../../proto/wire/errors.js";
import { tooOften } from "../access/throttle.js";

const MAX_STREAMS = 2048;
const MAX_STREAMS_PER_KEY = 256;

/** The event streams that are open. They never end by themselves, so a server that stops must end them. */
export class OpenStreams {
  private readonly all = new Set<AbortController>();
  private readonly countByKey = new Map<string, number>();
  private isClosed = false;

  get count(): number {
    return this.all.size;
  }

  /** Takes a place until `call` aborts. The signal that it returns aborts then too, or when the server stops. */
  open(keyId: string, call: AbortSignal): AbortSignal {
    call.throwIfAborted();
    if (this.isClosed) throw stopping();
    const count = this.countByKey.get(keyId) ?? 0;
    if (count >= MAX_STREAMS_PER_KEY)
      throw tooOften(`a key may have ${MAX_STREAMS_PER_KEY} event streams open`);
    if (this.all.size >= MAX_STREAMS) throw tooOften(`the server has ${MAX_STREAMS} event streams open`);
    const stream = new AbortController();
    this.all.add(stream);
    this.countByKey.set(keyId, count + 1);
    call.addEventListener("abort", () => {
      this.all.delete(stream);
      const left = this.countByKey.get(keyId)! - 1;
      if (left > 0) this.countByKey.set(keyId, left);
      else this.countByKey.delete(keyId);
      stream.abort(call.reason);
    });
    return stream.signal;
  }

  close(): void {
    this.isClosed = true;
    for (const stream of this.all) stream.abort(stopping());
  }
}

const stopping = (): Error => refusal("unavailable", "the server is stopping");
