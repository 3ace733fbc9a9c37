import { rmSync } from "node:fs";
import { OperatorService } from "../../proto/gen/troved/operator/v1/operator_pb.js";
import type { Logger } from "../../proto/wire/log.js";
import { OPERATOR_SOCKET } from "../../proto/wire/role.js";
import { serveRpc, type RpcServer } from "../../proto/wire/server.js";
import type { KeyStore } from "../keys/key-store.js";

export function serveOperator(keys: KeyStore, log: Logger): Promise<RpcServer> {
  rmSync(OPERATOR_SOCKET, { force: true });
  return serveRpc({
    address: { path: OPERATOR_SOCKET },
    log,
    routes: (router) =>
      router.service(OperatorService, {
        listWorkspaces: async () => ({ workspaceIds: await keys.listWorkspaceIds() }),
      }),
  });
}
