import { refusal } from "../../proto/wire/errors.js";
import { messageOf } from "../../proto/wire/message.js";
import type { Credentials } from "../../proto/wire/role.js";
import { newId } from "../state/ids.js";
import { writePrivately } from "../state/private-file.js";
import { keyCreated, reportOf } from "./key-events.js";
import type { KeyStore } from "./key-store.js";
import { mintKey } from "./mint.js";

export interface Handover {
  baseUrl: string;
  credentialsFile?: string;
}

/** On the very first start, makes a workspace. Returns its keys unless they went to `credentialsFile`. */
export async function ensureFirstWorkspace(
  store: KeyStore,
  handover: Handover,
): Promise<Credentials | undefined> {
  if ((await store.listWorkspaces()).length > 0) return undefined;
  const credentials = await createWorkspace(store, "default", handover);
  return handover.credentialsFile ? undefined : credentials;
}

export async function createWorkspace(
  store: KeyStore,
  name: string,
  { baseUrl, credentialsFile }: Handover,
): Promise<Credentials> {
  if (!/^\P{Cc}{0,256}$/u.test(name)) {
    throw refusal("invalid_field", "a workspace's name has at most 256 characters, and no control character");
  }
  const workspaceId = newId("ws");
  const admin = mintKey({ workspaceId, name: "admin", scope: "admin" });
  const api = mintKey({ workspaceId, name: "default", scope: "workspace" });
  const credentials = {
    base_url: baseUrl,
    workspace_id: workspaceId,
    admin_key: admin.secret,
    api_key: api.secret,
  };

  // The file comes first, so that a crash between the two leaves no workspace whose keys nobody has.
  if (credentialsFile) {
    await writePrivately(credentialsFile, `${JSON.stringify(credentials, null, 2)}\n`).catch(
      (cause: unknown) => {
        throw refusal(
          "invalid_argument",
          `cannot write --credentials-file ${credentialsFile}: ${messageOf(cause)}`,
        );
      },
    );
  }
  const keys = [admin.key, api.key];
  const created = { type: "workspace.created", data: { workspace_id: workspaceId, name } } as const;
  const report = reportOf(workspaceId, undefined, created, ...keys.map(keyCreated));
  await store.addWorkspace({ id: workspaceId, name, createdAtMs: Date.now() }, keys, report);
  return credentials;
}
