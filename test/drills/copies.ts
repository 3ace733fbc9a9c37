import type { Namespace } from "../server.js";

/** A way to keep a namespace's state. A copy is known by its label, since a crash can swallow its id. */
export interface CopyKind {
  name: string;
  create(ns: Namespace, label: string): Promise<string>;
  /** The ids of the copies, by label. */
  list(ns: Namespace): Promise<Map<string, string>>;
  delete(ns: Namespace, id: string): Promise<unknown>;
  /** Returns the id of a checkpoint of the state that was replaced. A fork has no restore, and is read in place. */
  restore?(ns: Namespace, id: string): Promise<string>;
}

function restorable(name: "checkpoint" | "snapshot"): Required<CopyKind> {
  const [route, idField] = [`/v1/${name}s`, `${name}_id`];
  return {
    name,
    create: async (ns, label) => (await ns.ok("POST", route, { label }))[idField],
    async list(ns) {
      const all = (await ns.ok("GET", `${route}?limit=200`))[`${name}s`];
      const ours = all.filter(({ label }) => label?.startsWith(ns.name));
      return new Map(ours.map((one) => [one.label, one[idField]]));
    },
    delete: (ns, id) => ns.ok("DELETE", `${route}/${id}`, {}),
    restore: async (ns, id) => (await ns.ok("POST", `${route}/${id}/restore`, {})).checkpoint_id,
  };
}

export const CHECKPOINT = restorable("checkpoint");
export const SNAPSHOT = restorable("snapshot");

export const FORK: CopyKind = {
  name: "fork",
  create: async (ns, name) => (await ns.ok("POST", `/v1/namespaces/${ns.name}/fork`, { name })).name,
  async list(ns) {
    const names = (await ns.ok("GET", "/v1/namespaces")).namespaces.map(({ name }) => name);
    return new Map(names.filter((name) => name.startsWith(`${ns.name}-`)).map((name) => [name, name]));
  },
  delete: (ns, name) => ns.ok("DELETE", `/v1/namespaces/${name}`, {}),
};

export const COPY_KINDS: CopyKind[] = [CHECKPOINT, SNAPSHOT, FORK];
