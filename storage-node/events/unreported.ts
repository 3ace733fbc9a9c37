import type { Actor } from "../../proto/wire/events.js";
import { holdVersion, using } from "../fs/versions.js";
import type { Version } from "../fs/volume.js";
import { Comparison } from "../history/changes.js";
import { Leads } from "../history/leads.js";
import { nameOf, type Namespace, type Namespaces } from "../namespaces/namespaces.js";
import { readUint48, uint48, type Bytes } from "../store/bytes.js";
import { Pacer } from "../store/pacer.js";
import type { Store } from "../store/store.js";
import { JsonTable } from "../store/table.js";
import { CommandEvents } from "./command-events.js";
import type { Outbox } from "./outbox.js";

/** It owns a reference to the root of `before`. */
interface UnreportedCommand {
  namespaceKey: Bytes;
  namespaceId: number;
  actor?: Actor;
  before: Version;
}

export function unreportedCommands(store: Store): JsonTable<UnreportedCommand> {
  return new JsonTable(store.db.tables.commands);
}

/**
 * A command's changes reach the disk while it runs, and their events only when it ends. In between, a record of
 * the state that it began with lets the next start of the storage node report them.
 */
export class Unreported {
  private readonly store: Store;
  private readonly records: JsonTable<UnreportedCommand>;

  constructor(
    private readonly namespaces: Namespaces,
    private readonly outbox: Outbox,
  ) {
    this.store = namespaces.store;
    this.records = unreportedCommands(this.store);
  }

  begin(namespace: Namespace, by: Actor | undefined): CommandEvents {
    this.outbox.requireRoom();
    const actor = by && { keyId: by.keyId, keyName: by.keyName };
    return new CommandEvents(this.outbox, namespace, actor, (before) => {
      const key = this.put({ namespaceKey: namespace.key, namespaceId: namespace.id, actor, before });
      return () => this.drop(key, before);
    });
  }

  allOf(namespaceId: number): (UnreportedCommand & { id: number })[] {
    const all = Array.from(this.records.scan(), ([key, record]) => ({ ...record, id: readUint48(key) }));
    return all.filter((record) => record.namespaceId === namespaceId);
  }

  /** For a command that was cut off on another host. */
  inherit(
    { key: namespaceKey, id: namespaceId }: Namespace,
    before: Version,
    actor: Actor | undefined,
  ): void {
    const record = { namespaceKey, namespaceId, actor, before };
    void this.finish(this.put(record), record);
  }

  /**
   * Call before the first change. Whose changes were whose is lost, so each command that was cut off is credited
   * with all that changed in its namespace since it began.
   */
  async recover(): Promise<void> {
    await Promise.all(Array.from(this.records.scan(), ([key, record]) => this.finish(key, record)));
  }

  private put(record: UnreportedCommand): Bytes {
    const key = uint48(this.store.ids.next());
    this.store.nodes.retain(record.before.root);
    this.records.put(key, record);
    return key;
  }

  private async finish(key: Bytes, record: UnreportedCommand): Promise<void> {
    const { closing, log } = this.store;
    await this.report(record, () => this.drop(key, record.before)).catch(
      (err: unknown) => closing.aborted || log.error({ err }, "cannot report a command that was cut off"),
    );
    if (!closing.aborted && this.records.raw.get(key)) this.drop(key, record.before);
  }

  private async report(
    { namespaceKey, namespaceId, actor, before }: UnreportedCommand,
    drop: () => void,
  ): Promise<void> {
    const { store } = this;
    await this.namespaces.find(nameOf(namespaceKey))?.use(async (namespace) => {
      if (namespace.id !== namespaceId) return;
      const events = new CommandEvents(this.outbox, namespace, actor, () => drop);
      // So that the record goes in the same step as the last events come.
      events.changing(before);
      const pacer = new Pacer(store.closing);
      await using(holdVersion(store, namespace.volume.version), (now) =>
        using(holdVersion(store, before), async (then) =>
          new Comparison(then, now, await Leads.between(then, now, pacer), pacer).walk(events.visit),
        ),
      );
      await events.finish();
    });
  }

  private drop(key: Bytes, before: Version): void {
    this.records.delete(key);
    this.store.nodes.release(before.root);
  }
}
