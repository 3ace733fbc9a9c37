import { TroveAdminClient, TroveClient, type Identity } from "../sdk.js";
import { Store } from "../ui/store.js";

const ITEM = "troved-keys";
const MINTED_MS = 12 * 3_600_000;

export interface HeldKey {
  secret: string;
  me: Identity;
  /** The dashboard made it, and revokes it at sign-out. */
  isMinted?: boolean;
}

/** No key can both use files and manage the workspace, so a session may hold one of each kind. */
export interface Session {
  workspace?: HeldKey;
  admin?: HeldKey;
  /** The one that sees the most events. */
  any: HeldKey;
}

let storage = localStorage.getItem(ITEM) === null ? sessionStorage : localStorage;
let keys = JSON.parse(storage.getItem(ITEM) ?? "[]") as HeldKey[];

export const session = new Store(sessionOf(keys));
/** Why the user has to sign in again. */
export const farewell = new Store<string | undefined>(undefined);

function sessionOf(held: HeldKey[]): Session | undefined {
  const [workspace, admin] = ["workspace", "admin"].map((scope) => held.find(({ me }) => me.scope === scope));
  const any = admin ?? workspace;
  return any && { workspace, admin, any };
}

function hold(held: HeldKey[]): void {
  keys = held;
  if (held.length > 0) storage.setItem(ITEM, JSON.stringify(held));
  else storage.removeItem(ITEM);
  session.set(sessionOf(held));
}

/** Drops a key as soon as the server no longer takes it. */
function optionsFor(secret: string): { baseUrl: string; fetch: typeof fetch } {
  return {
    baseUrl: location.origin,
    async fetch(...request) {
      const response = await fetch(...request);
      if (response.status === 401 && keys.some((key) => key.secret === secret)) {
        farewell.set("your key has expired, or was revoked");
        hold(keys.filter((key) => key.secret !== secret));
      }
      return response;
    },
  };
}

export function clientOf({ secret }: HeldKey, namespace?: string): TroveClient {
  return new TroveClient(secret, namespace, optionsFor(secret));
}

export function workspaceOf({ secret, me }: HeldKey): TroveAdminClient {
  return new TroveAdminClient(secret, me.workspace_id, optionsFor(secret));
}

export async function signIn(secret: string, isRemembered: boolean): Promise<void> {
  storage = isRemembered ? localStorage : sessionStorage;
  await addKey(secret);
}

export async function addKey(secret: string, scope?: Identity["scope"], isMinted = false): Promise<void> {
  const me = await new TroveClient(secret, null, optionsFor(secret)).me();
  if (me.scope === "documents") throw new Error("that key is good for the document API alone");
  if (scope && me.scope !== scope) throw new Error(`that key's scope is ${me.scope}, not ${scope}`);
  if (keys.some((key) => key.me.workspace_id !== me.workspace_id))
    throw new Error("that key belongs to another workspace");
  farewell.set(undefined);
  hold([...keys.filter((key) => key.me.scope !== me.scope), { secret, me, isMinted }]);
}

export async function mintWorkspaceKey(admin: HeldKey): Promise<void> {
  const { api_key } = await workspaceOf(admin).createKey("dashboard", {
    expiresAt: new Date(Date.now() + MINTED_MS),
  });
  await addKey(api_key, "workspace", true);
}

export async function signOut(): Promise<void> {
  const { admin, workspace } = session.value ?? {};
  hold([]);
  farewell.set(undefined);
  // If this fails, the key still expires.
  if (admin && workspace?.isMinted)
    await workspaceOf(admin)
      .revokeKey(workspace.me.key_id)
      .catch(() => {});
}
