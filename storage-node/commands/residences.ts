import { randomUUID } from "node:crypto";
import type { ServiceImpl } from "@connectrpc/connect";
import type { ResidenceService } from "../../proto/gen/troved/storage/v1/residences_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { ownFilesOf } from "../../proto/wire/own-files.js";
import { mknod } from "../fs/create.js";
import { lookup } from "../fs/entries.js";
import { ROOT_INO, S_IFDIR } from "../fs/inode.js";
import type { Volume } from "../fs/volume.js";
import type { History } from "../history/history.js";
import type { Outcome } from "../history/tracker.js";
import type { Namespaces } from "../namespaces/namespaces.js";
import { required } from "../rpc.js";
import type { Commands } from "./commands.js";
import { Span, type Author, type SpanParts } from "./span.js";
import type { Shown, Views } from "../views/views.js";

const OWN_DIRECTORIES = { tmp: 0o1777, home: 0o755, spool: 0o700 };
/** How soon the changes of a background process get their events. */
const REPORT_MS = 2000;
/** A span holds the state that it began with, so even a quiet one is cut this often. */
const SPAN_MAX_MS = 60_000;

interface Residence {
  sessionId: string;
  own: Shown;
  span: Span;
  beganMs: number;
  /** Settles when the spans that have ended are durable. */
  settled: Promise<unknown>;
}

/** The long-lived sandboxes on the mount. Each is always in a span, which also keeps its view open. */
export class Residences {
  private readonly all = new Map<string, Residence>();

  constructor(
    private readonly namespaces: Namespaces,
    private readonly views: Views,
    private readonly parts: SpanParts,
  ) {
    setInterval(() => this.reportBackground(), REPORT_MS).unref();
  }

  service(commands: Commands, history: History): ServiceImpl<typeof ResidenceService> {
    const { namespaces, views } = this;
    return {
      openResidence: ({ sessionId, namespace, sandboxId }) =>
        namespaces.open(namespace).use((workspace) => {
          namespaces.observer?.lodged(required(namespace), sandboxId, true);
          return namespaces.open(ownFilesOf(required(namespace).workspaceId, sandboxId)).use((ownFiles) => {
            commands.requireSession(sessionId);
            furnish(ownFiles.volume);
            const shown = views.open(workspace);
            const { hostId } = shown.view;
            const residenceId = this.open(sessionId, shown, () => views.pin(ownFiles, hostId));
            const ownDirectory = views.directoryOf(this.find(residenceId).own, false).directory;
            return {
              residenceId,
              ownDirectory,
              view: { ...views.directoryOf(shown, false), uid: hostId, gid: hostId },
            };
          });
        }),
      cutResidence: async ({ residenceId, ...author }) => ({
        checkpointId: (await this.cut(this.find(residenceId), author)).checkpointId,
      }),
      closeResidence: ({ residenceId }) => this.close(residenceId).then(() => ({})),
      async deleteOwnFiles({ workspaceId, sandboxId, namespace: name }) {
        await namespaces.find(ownFilesOf(workspaceId, sandboxId))?.use((found) => history.delete(found));
        namespaces.observer?.lodged({ workspaceId, name }, sandboxId, false);
        return {};
      },
    };
  }

  async closeSession(sessionId: string): Promise<void> {
    const ids = [...this.all].filter(([, residence]) => residence.sessionId === sessionId);
    await Promise.all(ids.map(([id]) => this.close(id)));
  }

  private open(sessionId: string, shown: Shown, showOwn: () => Shown): string {
    const span = new Span(this.parts, shown, { pidNamespace: 0n });
    try {
      const id = randomUUID();
      this.all.set(id, {
        sessionId,
        own: showOwn(),
        span,
        beganMs: performance.now(),
        settled: Promise.resolve(),
      });
      return id;
    } catch (error) {
      span.end().catch(() => {});
      throw error;
    }
  }

  private find(id: string): Residence {
    const residence = this.all.get(id);
    if (residence) return residence;
    throw refusal("unavailable", "the storage node has restarted");
  }

  private async cut(residence: Residence, author: Author): Promise<Outcome> {
    const { span, own, settled } = residence;
    this.parts.cache.drain();
    residence.span = new Span(this.parts, span.shown, author);
    residence.beganMs = performance.now();
    const done = Promise.all([span.end(), own.view.volume.sync(), settled]);
    residence.settled = done.then(
      () => {},
      () => {},
    );
    return (await done)[0];
  }

  private async close(id: string): Promise<void> {
    const residence = this.all.get(id);
    if (!residence) return;
    this.all.delete(id);
    const done = Promise.all([residence.span.end(), residence.own.view.volume.sync(), residence.settled]);
    this.views.close(residence.own);
    await done;
  }

  private reportBackground(): void {
    for (const residence of this.all.values()) {
      const { author, tracker } = residence.span;
      const isDue = tracker.hasChanged || performance.now() - residence.beganMs > SPAN_MAX_MS;
      // If the outbox is full, the span goes on until a later round.
      if (author.command === undefined && isDue) this.cut(residence, author).catch(() => {});
    }
  }
}

function furnish(volume: Volume): void {
  for (const [name, mode] of Object.entries(OWN_DIRECTORIES)) {
    if (!lookup(volume, ROOT_INO, name))
      volume.store.atomically(() => mknod(volume, ROOT_INO, name, { mode: S_IFDIR | mode }));
  }
}
