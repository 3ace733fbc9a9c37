import { existsSync } from "node:fs";
import type { Reseal, Sample } from "../state/secret-box.js";
import { CATALOG_FILE, providerOwnerOf } from "./protocol.js";

export type Row = Record<string, string | number | null>;

/** A provider's key or a bucket's credentials, if any is stored. */
export async function sampleInCatalog(): Promise<Sample | undefined> {
  if (!existsSync(CATALOG_FILE)) return undefined;
  const { DatabaseSync } = await import("@photostructure/sqlite");
  const sqlite = new DatabaseSync(CATALOG_FILE);
  try {
    let sample: Sample | undefined;
    for (const query of [
      "SELECT * FROM providers",
      "SELECT * FROM connections WHERE sealed_credentials IS NOT NULL",
    ])
      resealed(
        (sqlite.prepare(query).get() ?? {}) as Row,
        (owner, sealed) => (sample = { owner, sealed }).sealed,
      );
    return sample;
  } finally {
    sqlite.close();
  }
}

/** Any row of the catalog, with its secret passed through `reseal`. */
export function resealed(row: Row, reseal: Reseal): Row {
  const { id, workspace_id, provider, sealed_key, sealed_credentials } = row as Record<string, string>;
  if (sealed_key)
    return { ...row, sealed_key: reseal(providerOwnerOf(workspace_id!, provider!), sealed_key) };
  return sealed_credentials ? { ...row, sealed_credentials: reseal(id!, sealed_credentials) } : row;
}
