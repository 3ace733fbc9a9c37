import { setMaxListeners } from "node:events";
import { connect, type TlsOptions } from "node:tls";
import { createClient, type Client, type Transport } from "@connectrpc/connect";
import { PeerService } from "../../proto/gen/troved/cluster/v1/peer_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { connectTo } from "../../proto/wire/transport.js";
import type { SecretBox } from "../state/secret-box.js";
import type { Host, Membership } from "./membership.js";

/**
 * Each side proves that it has a key derived from the cluster's secret key, and each connection gets keys of its own.
 * This suite has no certificate that could stand in for that proof, as TLS 1.3 would allow.
 */
const SUITE = {
  minVersion: "TLSv1.2",
  maxVersion: "TLSv1.2",
  ciphers: "ECDHE-PSK-CHACHA20-POLY1305",
} as const;
const KEEP_ALIVE_MS = 5000;

/** Another host, in one of its terms. */
export interface Peer {
  transport: Transport;
  service: Client<typeof PeerService>;
  /** Aborts when that term, or ours, is over. Calls to a host that is frozen or cut off end no other way. */
  signal: AbortSignal;
}

export class Peers {
  readonly serverOptions: TlsOptions;
  private readonly psk: Buffer;
  private readonly known = new Map<string, Peer & { term: number; controller: AbortController }>();

  constructor(membership: Membership, secrets: SecretBox, clusterId: string) {
    this.psk = secrets.derive(`hosts of ${clusterId}`);
    this.serverOptions = { ...SUITE, pskCallback: () => this.psk };
    membership.on("ended", () => this.known.forEach((_, id) => this.drop(id)));
    membership.on("hosts", () => {
      for (const { id, term, isAlive } of membership.hosts) {
        const known = this.known.get(id)?.term ?? Infinity;
        if (term > known || (term === known && !isAlive)) this.drop(id);
      }
    });
  }

  of({ id, address: host, port, term }: Host): Peer {
    const known = this.known.get(id);
    if (known && known.term >= term) return known;
    this.drop(id);
    const credential = {
      pskCallback: () => ({ psk: this.psk, identity: "troved" }),
      checkServerIdentity: () => undefined,
    };
    const transport = connectTo("host that owns the namespace", () =>
      connect({ host, port, ...SUITE, ...credential })
        .setNoDelay(true)
        .setKeepAlive(true, KEEP_ALIVE_MS),
    );
    const controller = new AbortController();
    setMaxListeners(0, controller.signal);
    const peer = {
      term,
      transport,
      controller,
      signal: controller.signal,
      service: createClient(PeerService, transport),
    };
    this.known.set(id, peer);
    return peer;
  }

  private drop(id: string): void {
    this.known.get(id)?.controller.abort(refusal("unavailable", "the host that owned the namespace is gone"));
    this.known.delete(id);
  }
}

/** Aborts with any of the others, until `end`. Node 20 remembers each result of AbortSignal.any while its sources live. */
export function either(...signals: AbortSignal[]): { signal: AbortSignal; end(): void } {
  const controller = new AbortController();
  const abort = (): void => controller.abort(signals.find(({ aborted }) => aborted)?.reason);
  const end = (): void => signals.forEach((signal) => signal.removeEventListener("abort", abort));
  for (const signal of signals) signal.addEventListener("abort", abort);
  controller.signal.addEventListener("abort", end);
  if (signals.some(({ aborted }) => aborted)) abort();
  return { signal: controller.signal, end };
}
