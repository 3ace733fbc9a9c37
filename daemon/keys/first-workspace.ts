import { mkdir, open, rename, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { messageOf } from "../../proto/wire/errors.js";
import type { Credentials } from "../../proto/wire/role.js";
import type { KeyStore } from "./key-store.js";
import { mintKey, newId } from "./mint.js";

/** On the very first start, makes a workspace. Returns its keys unless they went to `credentialsFile`. */
export async function ensureFirstWorkspace(
  store: KeyStore,
  { baseUrl, credentialsFile }: { baseUrl: string; credentialsFile?: string },
): Promise<Credentials | undefined> {
  if ((await store.listWorkspaceIds()).length > 0) return undefined;
  const workspaceId = newId("ws");
  const admin = mintKey({ workspaceId, name: "admin", scope: "admin" });
  const api = mintKey({ workspaceId, name: "default", scope: "workspace" });
  const credentials = {
    base_url: baseUrl,
    workspace_id: workspaceId,
    admin_key: admin.secret,
    api_key: api.secret,
  };

  // The file comes first: after a crash between the two, the next start is the first again.
  if (credentialsFile) {
    await writePrivately(credentialsFile, `${JSON.stringify(credentials, null, 2)}\n`).catch(
      (cause: unknown) => {
        throw new Error(`cannot write --credentials-file ${credentialsFile}: ${messageOf(cause)}`, { cause });
      },
    );
  }
  await store.addWorkspace({ id: workspaceId, createdAtMs: Date.now() }, [admin.key, api.key]);
  return credentialsFile ? undefined : credentials;
}

/** Replaces the file whole, so that nobody reads half of it and an old file's looser mode is not kept. */
async function writePrivately(path: string, content: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true });
  const draft = `${path}.${newId("ws")}.tmp`;
  try {
    await writeFile(draft, content, { flag: "wx", mode: 0o600, flush: true });
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
  const directory = await open(dirname(path), "r");
  await directory.sync().finally(() => directory.close());
}
