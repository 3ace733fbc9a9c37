import { existsSync } from "node:fs";
import { join } from "node:path";
import { createClient, type Client, type Transport } from "@connectrpc/connect";
import { OperatorService } from "../../proto/gen/troved/operator/v1/operator_pb.js";
import { OPERATOR_SOCKET } from "../../proto/wire/role.js";
import { connectTo } from "../../proto/wire/transport.js";

/** Connects to a socket of the server that uses `dataDir`, which becomes the working directory. */
export function connectInside(dataDir: string, socket: string): Transport {
  if (!existsSync(join(dataDir, socket))) throw new Error(`no server is running on --data-dir ${dataDir}`);
  process.chdir(dataDir);
  return connectTo(`server on --data-dir ${dataDir}`, { path: socket });
}

export function operatorOf(dataDir: string): Client<typeof OperatorService> {
  return createClient(OperatorService, connectInside(dataDir, OPERATOR_SOCKET));
}

/** The workspace that `--workspace` names, or the only one there is. */
export async function chooseWorkspace(dataDir: string, wanted: string | undefined): Promise<string> {
  const { workspaces } = await operatorOf(dataDir).listWorkspaces({});
  const workspaceIds = workspaces.map(({ workspaceId }) => workspaceId);
  const chosen = wanted ?? (workspaceIds.length === 1 ? workspaceIds[0] : undefined);
  if (chosen && workspaceIds.includes(chosen)) return chosen;
  throw new Error(`--workspace must be one of: ${workspaceIds.slice(0, 20).join(", ")}`);
}
