import { create } from "@bufbuild/protobuf";
import { HostSchema, type Host } from "../../proto/gen/troved/operator/v1/hosts_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Postgres } from "../state/postgres.js";
import { DOCUMENTS } from "./placements.js";

/** HostService. It needs only the database, so the `troved` command can also use it with no server near. */
export interface Hosts {
  listHosts(request: object): Promise<{ hosts: Host[] }>;
  setDraining(request: { id: string; isDraining: boolean }): Promise<object>;
  removeHost(request: { id: string }): Promise<object>;
}

export function hostService(db: Postgres, selfId?: string): Hosts {
  return {
    async listHosts() {
      const rows = await db.all<Omit<Host, "$typeName"> & { port: number }>(
        `SELECT id, name, address, port, is_alive AND expires_at > clock_timestamp() "isAlive", is_draining "isDraining",
           free_bytes "freeBytes", loss_window_ms "lossWindowMs", counts.*
         FROM hosts, LATERAL (
           SELECT count(*) FILTER (WHERE placements.name <> $1) namespaces, count(*) FILTER (WHERE placements.name = $1) workspaces
           FROM placements WHERE host_id = id) counts
         ORDER BY name, id`,
        DOCUMENTS,
      );
      const hosts = rows.map(({ address, port, freeBytes, namespaces, workspaces, ...row }) =>
        create(HostSchema, {
          ...row,
          ...{ freeBytes: BigInt(freeBytes), namespaces: BigInt(namespaces), workspaces: BigInt(workspaces) },
          address: `${address.includes(":") ? `[${address}]` : address}:${port}`,
          isSelf: row.id === selfId,
        }),
      );
      return { hosts };
    },

    async setDraining({ id, isDraining }) {
      if (
        isDraining &&
        !(await db.get("SELECT 1 FROM hosts WHERE id <> $1 AND is_alive AND NOT is_draining", id))
      )
        throw refusal("conflict", "no other host is up to take its namespaces");
      await db.all("UPDATE hosts SET is_draining = $2 WHERE id = $1", id, isDraining);
      return {};
    },

    async removeHost({ id }) {
      const removed = await db.get(
        `DELETE FROM hosts WHERE id = $1 AND expires_at < clock_timestamp()
         AND NOT EXISTS (SELECT FROM placements WHERE host_id = $1) RETURNING 1`,
        id,
      );
      if (removed) return {};
      throw refusal("conflict", "only a host that is drained and down can be removed");
    },
  };
}
