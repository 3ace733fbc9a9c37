import { refusal } from "../../proto/wire/errors.js";
import type { Actor } from "../../proto/wire/events.js";
import type { LiveCalls } from "../access/live-calls.js";
import { isId } from "../state/ids.js";
import { keyCreated, keyRevoked, reportOf } from "./key-events.js";
import type { KeyGrant, KeyRecord, KeyStore } from "./key-store.js";
import { mintKey, type MintedKey } from "./mint.js";

/** Enough for a locked key for each of a workspace's customers, while the list still fits one message. */
const MAX_KEYS_PER_WORKSPACE = 10_000;
const SWEEP_KEYS = 200;

/** The life of keys. The actor is absent for the operator. */
export class Keys {
  constructor(
    private readonly store: KeyStore,
    private readonly calls: LiveCalls,
  ) {}

  async create(grant: KeyGrant, actor?: Actor, maxKeys = MAX_KEYS_PER_WORKSPACE): Promise<MintedKey> {
    const minted = mintKey(grant);
    const report = reportOf(grant.workspaceId, actor, keyCreated(minted.key));
    if (await this.store.addKey(minted.key, maxKeys, report)) return minted;
    throw refusal("conflict", `a workspace may have ${maxKeys} keys; revoke one first`);
  }

  /** The active ones, oldest first. */
  async list(workspaceId: string): Promise<KeyRecord[]> {
    const keys = await this.store.listKeys(workspaceId);
    return keys.filter(({ expiresAtMs = Infinity }) => Date.now() < expiresAtMs);
  }

  /** Resolves once the key's calls are over, but for the one whose signal is `spared`. False if there is no such key. */
  async revoke(workspaceId: string, keyId: string, actor?: Actor, spared?: AbortSignal): Promise<boolean> {
    if (!isId("key", keyId)) return false;
    const key = await this.store.removeKey(workspaceId, keyId, (found) =>
      reportOf(workspaceId, actor, keyRevoked(found, "revoked")),
    );
    if (key) await this.calls.endAll(key.hash, spared);
    return key !== undefined;
  }

  /** The new key comes first, so that a crash leaves the workspace with one. */
  async resetAdmin(workspaceId: string): Promise<{ secret: string; revokedIds: string[] }> {
    const old = (await this.list(workspaceId)).filter(({ scope }) => scope === "admin");
    const { secret } = await this.create({ workspaceId, name: "admin", scope: "admin" }, undefined, Infinity);
    await Promise.all(old.map(({ id }) => this.revoke(workspaceId, id)));
    return { secret, revokedIds: old.map(({ id }) => id) };
  }

  /** Removes some keys that have expired, and were refused from that instant. Returns whether more may be due. */
  async sweep(): Promise<boolean> {
    const expired = await this.store.listExpiredKeys(Date.now(), SWEEP_KEYS);
    const removals = expired.map(({ workspaceId, id }) =>
      this.store.removeKey(workspaceId, id, (key) =>
        reportOf(workspaceId, undefined, keyRevoked(key, "expired")),
      ),
    );
    return (await Promise.all(removals)).length === SWEEP_KEYS;
  }
}
