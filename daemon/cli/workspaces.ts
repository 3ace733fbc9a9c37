import { resolve } from "node:path";
import type { Flags } from "./flags.js";
import { printJson } from "./print.js";
import { chooseWorkspace, operatorOf } from "./running-server.js";

export async function createWorkspace(name: string | undefined, flags: Flags): Promise<void> {
  const credentialsFile = flags.credentialsFile && resolve(flags.credentialsFile);
  const made = await operatorOf(flags.dataDir).createWorkspace({ name, credentialsFile });
  const keys = credentialsFile ? {} : { admin_key: made.adminKey, api_key: made.apiKey };
  printJson({ base_url: made.baseUrl, workspace_id: made.workspaceId, ...keys });
}

export async function listWorkspaces({ dataDir }: Flags): Promise<void> {
  const { workspaces } = await operatorOf(dataDir).listWorkspaces({});
  for (const { workspaceId, name } of workspaces) console.log(`${workspaceId}\t${name}`);
}

export async function resetAdminKey({ dataDir, workspace }: Flags): Promise<void> {
  const workspaceId = await chooseWorkspace(dataDir, workspace);
  const { adminKey, revokedKeyIds } = await operatorOf(dataDir).resetAdminKey({ workspaceId });
  printJson({ workspace_id: workspaceId, admin_key: adminKey, revoked_key_ids: revokedKeyIds });
}
