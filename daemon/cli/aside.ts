import { createWriteStream } from "node:fs";
import { rm } from "node:fs/promises";
import { resolve } from "node:path";
import { once } from "node:events";
import { pipeline } from "node:stream/promises";
import { createClient, type Client } from "@connectrpc/connect";
import { AsideService } from "../../proto/gen/troved/storage/v1/shipping_pb.js";
import { STORAGE_SOCKET } from "../../proto/wire/role.js";
import type { Flags } from "./flags.js";
import { printJson } from "./print.js";
import { connectInside } from "./running-server.js";

const asideOf = ({ dataDir }: Flags): Client<typeof AsideService> =>
  createClient(AsideService, connectInside(dataDir, STORAGE_SOCKET));

/** As JSON, which keeps a tenant's file names from acting on the terminal. */
export async function listAside(flags: Flags): Promise<void> {
  const { copies } = await asideOf(flags).listAside({});
  printJson(
    copies.map(({ id, namespace, sandboxId, keptAtMs, changedPaths, hasMoreChanges }) => ({
      ...{
        id,
        workspace_id: namespace!.workspaceId,
        namespace: namespace!.name,
        sandbox_id: sandboxId || null,
      },
      ...{
        kept_at: new Date(Number(keptAtMs)).toISOString(),
        changed_paths: changedPaths,
        more_changes: hasMoreChanges,
      },
    })),
  );
}

export async function exportAside(id: string, file: string, flags: Flags): Promise<void> {
  const path = resolve(file);
  const answers = asideOf(flags).exportAside({ id });
  const output = createWriteStream(path, { flags: "wx", mode: 0o600, flush: true });
  await once(output, "open");
  async function* pieces(): AsyncGenerator<Uint8Array> {
    for await (const { data } of answers) yield data;
  }
  await pipeline(pieces, output).catch(async (error: unknown) => {
    await rm(path);
    throw error;
  });
  console.log(`Wrote ${path}, which tar opens and "trove snapshot import" takes.`);
}

export async function discardAside(id: string, flags: Flags): Promise<void> {
  await asideOf(flags).discardAside({ id });
}
