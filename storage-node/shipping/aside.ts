import type { ServiceImpl } from "@connectrpc/connect";
import type { AsideService } from "../../proto/gen/troved/storage/v1/shipping_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { holdVersion } from "../fs/versions.js";
import { NO_QUOTA, type Version } from "../fs/volume.js";
import type { History } from "../history/history.js";
import type { NamespaceName } from "../namespaces/namespaces.js";
import { pack } from "../snapshots/pack.js";
import { gzip } from "../snapshots/tar/gzip.js";
import type { Store } from "../store/store.js";
import { JsonTable } from "../store/table.js";
import { isChanging, sandboxIdOf, type Item } from "./contents.js";
import type { Shipped } from "./holdings.js";

const SHOWN_PATHS = 100;

/** It owns a reference to the root of each version. */
interface Copy extends NamespaceName {
  sandboxId?: string;
  keptAtMs: number;
  version: Version;
  shipped?: Version;
}

/** The files of namespaces that went to another host while this one had changes to ship. No call reaches them. */
export class Aside {
  private readonly copies: JsonTable<Copy>;

  constructor(private readonly store: Store) {
    this.copies = new JsonTable(store.db.tables.aside);
  }

  get count(): number {
    return [...this.copies.raw.scan()].length;
  }

  *roots(): Generator<number> {
    for (const [, copy] of this.copies.scan()) yield* rootsOf(copy);
  }

  keep({ workspaceId, name }: NamespaceName, items: Item[], { versions }: Shipped): void {
    const { store } = this;
    for (const { name: item, version } of items.filter((one) => isChanging(one.name))) {
      const shipped = versions[item];
      if (shipped ? shipped.root === version.root : version.usage.inodes <= 1) continue;
      const copy = {
        workspaceId,
        name,
        sandboxId: sandboxIdOf(item),
        keptAtMs: store.now(),
        version,
        shipped,
      };
      const id = `aside-${store.ids.next()}`;
      for (const root of rootsOf(copy)) store.nodes.retain(root);
      this.copies.put(id, copy);
      store.log.warn({ id, workspace_id: workspaceId, namespace: name }, "unshipped changes are set aside");
    }
  }

  service(history: History): ServiceImpl<typeof AsideService> {
    const { store, copies } = this;
    const find = (id: string): Copy => {
      const copy = /^aside-\d{1,15}$/.test(id) && copies.get(id);
      if (copy) return copy;
      throw refusal("not_found", "nothing is set aside with that id on this host");
    };
    return {
      async listAside(_, { signal }) {
        const described = [];
        for (const [id, { workspaceId, name, sandboxId, keptAtMs, version, shipped }] of copies.scan()) {
          const { changes, truncated } = await history.diff(shipped, version, { limit: SHOWN_PATHS }, signal);
          const paths = { changedPaths: changes.map(({ path }) => path), hasMoreChanges: truncated };
          described.push({
            id,
            namespace: { workspaceId, name },
            sandboxId,
            keptAtMs: BigInt(keptAtMs),
            ...paths,
          });
        }
        return { copies: described };
      },

      async *exportAside({ id }, { signal }) {
        const held = holdVersion(store, find(id).version);
        try {
          for await (const data of gzip(pack(held.volume, NO_QUOTA, signal))) yield { data };
        } finally {
          held.close();
        }
      },

      async discardAside({ id }) {
        for (const root of rootsOf(find(id))) store.nodes.release(root);
        copies.delete(id);
        await store.db.sync();
        return {};
      },
    };
  }
}

function rootsOf({ version, shipped }: Copy): number[] {
  return shipped ? [version.root, shipped.root] : [version.root];
}
