import { realpathSync, statSync } from "node:fs";
import { createClient } from "@connectrpc/connect";
import { MountService } from "../../proto/gen/troved/storage/v1/mount_pb.js";
import { STORAGE_SOCKET } from "../../proto/wire/role.js";
import type { Flags } from "./flags.js";
import { chooseWorkspace, connectInside } from "./running-server.js";
import { runTool } from "./tool.js";

/** Has the storage node mount a namespace at `place`, and stays until that is unmounted or a signal comes. */
export async function mount(name: string, place: string, { dataDir, workspace }: Flags): Promise<void> {
  if (!statSync(place, { throwIfNoEntry: false })?.isDirectory())
    throw new Error(`${place} is not a directory`);
  const directory = realpathSync(place);
  if (`${realpathSync(dataDir)}/`.startsWith(directory === "/" ? "/" : `${directory}/`)) {
    throw new Error(`${directory} holds the data directory`);
  }
  const namespace = { workspaceId: await chooseWorkspace(dataDir, workspace), name };
  const mounts = createClient(MountService, connectInside(dataDir, STORAGE_SOCKET));
  const call = mounts.mountOnHost({ namespace, directory, pid: process.pid })[Symbol.asyncIterator]();
  await call.next();
  // Unmounting ends the call, once the server has made durable what was written.
  const unmount = (): void =>
    void runTool("umount", ["--force", "--lazy", "--no-canonicalize", "--", directory]);
  for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.once(signal, unmount);
  console.log(`Namespace ${name} is mounted at ${directory}. Ctrl-C or umount ends this.`);
  await call.next();
}
