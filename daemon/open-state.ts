import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { messageOf } from "../proto/wire/message.js";
import type { RoleSettings } from "../proto/wire/role.js";
import { sampleInCatalog } from "./documents/sealed.js";
import { openPostgresStores, type PostgresStores } from "./postgres-stores.js";
import { readIdentity, writeIdentity, type Identity } from "./state/identity.js";
import { Postgres } from "./state/postgres.js";
import { type Sample, SecretBox } from "./state/secret-box.js";
import { agreeOn, readSetting } from "./state/settings.js";
import { LMDB_DIRECTORY, openLmdbStores, type Stores } from "./stores.js";

type Settings = RoleSettings["daemon"];

/** The daemon's state in PostgreSQL. */
export interface Shared {
  stores: PostgresStores;
  secrets: SecretBox;
  databaseId: string;
  /** As the data directory had it before this start. */
  identity: Identity;
}

export interface State {
  stores: Stores;
  secrets: SecretBox;
  shared?: Shared;
}

/** Opens the stores that the flags name, unless that would leave some of the data directory's contents behind. */
export async function openState(settings: Settings): Promise<State> {
  const identity = readIdentity();
  const { databaseUrl, cluster, importing } = settings;
  if (identity.isImporting && !importing)
    throw new Error('"troved node import" was cut off here; run it again');
  if (identity.isClustered && !cluster)
    throw new Error("this data directory belongs to a cluster, so it needs --database-url and --bucket-url");
  if (!databaseUrl) {
    if (identity.databaseId || identity.isImporting)
      throw new Error("this data directory's state is in PostgreSQL, so it needs --database-url");
    const stores = await openLmdbStores(LMDB_DIRECTORY, settings);
    const isKeyLost = !existsSync(settings.secretKeyFile);
    const sample = (await sampleIn(stores)) ?? (isKeyLost ? await sampleInCatalog() : undefined);
    return { stores, secrets: await SecretBox.load(settings.secretKeyFile, sample) };
  }
  const isLeftBehind = identity.databaseId ? cluster && !identity.isClustered : existsSync(LMDB_DIRECTORY);
  if (isLeftBehind && !importing)
    throw new Error(
      'this data directory is a single machine\'s; run "troved node import" with the same flags first',
    );

  const shared = await openShared(databaseUrl, identity, settings);
  if (!importing && !identity.databaseId)
    await writeIdentity({ ...identity, databaseId: shared.databaseId, isClustered: cluster !== undefined });
  return { ...shared, shared };
}

/** A stored secret, which shows whether a key is the right one. */
export async function sampleIn({ webhooks, sandboxes }: Stores): Promise<Sample | undefined> {
  const webhook = await webhooks.findAny();
  if (webhook) return { owner: webhook.id, sealed: webhook.sealedSecret };
  const sandbox = (await sandboxes.list()).find(({ sealedEnv }) => sealedEnv);
  return sandbox && { owner: sandbox.id, sealed: sandbox.sealedEnv! };
}

async function openShared(url: string, identity: Identity, settings: Settings): Promise<Shared> {
  const { stores, databaseId } = await connect(url, identity, settings).catch((error: unknown) => {
    const cause = error instanceof Error && error.cause ? error.cause : error;
    const said = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
    throw new Error(`cannot use --database-url: ${said}`, { cause });
  });
  const { db } = stores;
  const secrets = await stores.alone(async () => {
    const sealed = await readSetting(db, "key-check");
    const hint = "all hosts on one database need the same one, so copy it from another";
    const box = await SecretBox.load(
      settings.secretKeyFile,
      sealed ? { owner: databaseId, sealed, hint } : undefined,
    );
    await agreeOn(db, "key-check", box.seal(databaseId, ""));
    return box;
  });
  // So that a first start which is cut off comes back as the same host.
  if (!identity.databaseId && !settings.importing) await writeIdentity(identity);
  const wanted = settings.cluster ? "cluster" : identity.hostId;
  const user = await agreeOn(db, "user", wanted);
  if (user !== wanted && !(settings.importing && user === identity.hostId)) {
    const whose =
      user === "cluster"
        ? "a cluster's, which a host joins with --bucket-url"
        : "another machine's, which is in no cluster";
    throw new Error(`cannot use --database-url: the database is ${whose}`);
  }
  return { stores, secrets, databaseId, identity };
}

async function connect(
  url: string,
  identity: Identity,
  settings: Settings,
): Promise<Pick<Shared, "stores" | "databaseId">> {
  const db = await Postgres.open(url);
  const { synchronous_commit } = (await db.get<{ synchronous_commit: string }>("SHOW synchronous_commit"))!;
  if (synchronous_commit === "off")
    throw new Error("synchronous_commit is off, so a crash would lose what was acknowledged");
  const stores = await openPostgresStores(db, identity.hostId, settings);
  const databaseId = await agreeOn(db, "id", randomBytes(8).toString("hex"));
  if (identity.databaseId && identity.databaseId !== databaseId)
    throw new Error("it is not the database that this data directory was used with");
  return { stores, databaseId };
}
