import { createContextKey } from "@connectrpc/connect";

/** What a call came over. */
export interface Carrier {
  socket: { remoteAddress?: string; localAddress?: string };
  /** Breaks the call off, which is the only way to end one whose caller has stopped reading. */
  cutOff(): void;
}

export const CARRIER = createContextKey<Carrier>({ socket: {}, cutOff() {} });
