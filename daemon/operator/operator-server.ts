import { once } from "node:events";
import { existsSync, rmSync } from "node:fs";
import type { ServiceImpl } from "@connectrpc/connect";
import { HostService } from "../../proto/gen/troved/operator/v1/hosts_pb.js";
import { OperatorService } from "../../proto/gen/troved/operator/v1/operator_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Logger } from "../../proto/wire/log.js";
import { OPERATOR_SOCKET } from "../../proto/wire/role.js";
import { serveRpc, type RpcServer } from "../../proto/wire/server.js";
import type { Hosts } from "../cluster/host-service.js";

import type { Keys } from "../keys/keys.js";
import { createWorkspace } from "../keys/workspaces.js";
import type { Stores } from "../stores.js";

const refuse = (): never => {
  throw refusal("conflict", "this server is in no cluster; start it with --database-url and --bucket-url");
};
const NO_HOSTS: Hosts = { listHosts: refuse, setDraining: refuse, removeHost: refuse };

export function serveOperator(
  { stores, keys, hosts }: { stores: Stores; keys: Keys; hosts?: Hosts },
  baseUrl: string,
  log: Logger,
): Promise<RpcServer> {
  const store = stores.keys;
  const service: ServiceImpl<typeof OperatorService> = {
    async listWorkspaces() {
      const workspaces = await store.listWorkspaces();
      return { workspaces: workspaces.map(({ id, name }) => ({ workspaceId: id, name })) };
    },

    async createWorkspace({ name, credentialsFile }) {
      if (existsSync(credentialsFile)) {
        throw refusal("already_exists", `${credentialsFile} exists, and may hold another workspace's keys`);
      }
      const made = await createWorkspace(store, name, { baseUrl, credentialsFile });
      const secrets = credentialsFile ? {} : { adminKey: made.admin_key, apiKey: made.api_key };
      return { baseUrl, workspaceId: made.workspace_id, ...secrets };
    },

    async resetAdminKey({ workspaceId }) {
      const { secret, revokedIds } = await keys.resetAdmin(workspaceId);
      return { adminKey: secret, revokedKeyIds: revokedIds };
    },

    async *holdState(_request, { signal }) {
      const release = stores.holdForOutsider();
      try {
        yield {};
        if (!signal.aborted) await once(signal, "abort");
      } finally {
        release();
      }
    },
  };
  rmSync(OPERATOR_SOCKET, { force: true });
  return serveRpc({
    address: { path: OPERATOR_SOCKET },
    log,
    routes: (router) => router.service(OperatorService, service).service(HostService, hosts ?? NO_HOSTS),
  });
}
