import { rmSync } from "node:fs";
import { resolve } from "node:path";
import { FileService } from "../proto/gen/troved/storage/v1/files_pb.js";
import { HistoryService } from "../proto/gen/troved/storage/v1/history_pb.js";
import { MountService } from "../proto/gen/troved/storage/v1/mount_pb.js";
import { OutboxService } from "../proto/gen/troved/storage/v1/outbox_pb.js";
import { ResidenceService } from "../proto/gen/troved/storage/v1/residences_pb.js";
import { AsideService, ShippingService } from "../proto/gen/troved/storage/v1/shipping_pb.js";
import { SnapshotService } from "../proto/gen/troved/storage/v1/snapshots_pb.js";
import { StoreService } from "../proto/gen/troved/storage/v1/store_pb.js";
import type { Logger } from "../proto/wire/log.js";
import { DRAIN_MS, runRole, STORAGE_SOCKET, type RoleSettings } from "../proto/wire/role.js";
import { serveRpc } from "../proto/wire/server.js";
import { outboxService } from "./events/outbox-service.js";
import { Outbox } from "./events/outbox.js";
import { Unreported } from "./events/unreported.js";
import { fileService } from "./files/file-service.js";
import { Files } from "./files/files.js";
import { KernelDriver } from "./fuse-kernel/driver.js";
import { Checkpoints } from "./history/checkpoints.js";
import { historyService } from "./history/history-service.js";
import { History } from "./history/history.js";
import { Namespaces } from "./namespaces/namespaces.js";
import { translateErrnos } from "./rpc.js";
import { openS3 } from "./s3/open.js";
import { Aside } from "./shipping/aside.js";
import { Contents } from "./shipping/contents.js";
import { Member } from "./shipping/member.js";
import { DirectoryBucket } from "./snapshots/directory-bucket.js";
import { S3Bucket } from "./snapshots/s3-bucket.js";
import { snapshotService } from "./snapshots/snapshot-service.js";
import { Snapshots } from "./snapshots/snapshots.js";
import { storeService } from "./store-service.js";
import { Store } from "./store/store.js";
import { Commands } from "./commands/commands.js";
import type { Driver } from "./views/driver.js";
import { mountService } from "./commands/mount-service.js";
import { Residences } from "./commands/residences.js";
import { MOUNT_POINT, Views } from "./views/views.js";

await runRole("storage-node", async (settings, log) => {
  const fail = (err: unknown): void => {
    log.fatal({ err }, "cannot go on safely; the store holds all that was acknowledged");
    process.kill(process.pid, "SIGKILL");
  };
  const directory = await DirectoryBucket.open(settings.bucketDir, log);
  const store = new Store({ directory: resolve("storage"), log, fail });
  store.recover();
  const s3 = settings.bucket && (await openS3(settings.bucket, store));
  const bucket = s3 ? new S3Bucket(s3) : directory;
  const namespaces = new Namespaces(store, { bytes: settings.quotaBytes, inodes: settings.quotaInodes });
  const driver = await createDriver(settings.fuseDriver, log);
  const views = new Views(driver);
  const checkpoints = new Checkpoints(store);
  const history = new History(namespaces, checkpoints, views);
  const snapshots = new Snapshots(namespaces, history, bucket);
  const outbox = new Outbox(store);
  const unreported = new Unreported(namespaces, outbox);
  const aside = new Aside(store);
  const member = new Member({
    namespaces,
    contents: new Contents(namespaces, history, unreported),
    outbox,
    aside,
    s3,
  });
  await member.resume();
  const recovered = unreported.recover();
  const spanParts = { checkpoints, unreported, cache: driver };
  const commands = new Commands(views, spanParts);
  const residences = new Residences(namespaces, views, spanParts);
  await driver.mount(views, fail);
  checkpoints.sweepRegularly();

  const stopping = new AbortController();
  rmSync(STORAGE_SOCKET, { force: true });
  const server = await serveRpc({
    address: { path: STORAGE_SOCKET },
    log,
    interceptors: [translateErrnos],
    routes: (router) =>
      router
        .service(FileService, fileService(new Files(namespaces, history), outbox))
        .service(
          HistoryService,
          historyService(namespaces, history, outbox, (name) => snapshots.deleteAll(name)),
        )
        .service(SnapshotService, snapshotService(snapshots, outbox))
        .service(OutboxService, outboxService(outbox, stopping.signal))
        .service(StoreService, storeService({ store, outbox, aside, member }, stopping.signal))
        .service(
          ShippingService,
          member.service((signal) => directory.copyTo(bucket, signal)),
        )
        .service(AsideService, aside.service(history))
        .service(ResidenceService, residences.service(commands, history))
        .service(MountService, mountService(namespaces, views, commands, residences, stopping.signal)),
  });

  return {
    async stop() {
      stopping.abort();
      await server.close(DRAIN_MS);
      await snapshots.stop();
      member.shipping?.stop();
      await driver.unmount();
      await Promise.all([store.close(), recovered]);
    },
  };
});

async function createDriver(name: RoleSettings["storage-node"]["fuseDriver"], log: Logger): Promise<Driver> {
  if (name === "kernel") return new KernelDriver({ directory: MOUNT_POINT }, log);
  const { FuseNativeDriver } = await import("./fuse-native/driver.js");
  return new FuseNativeDriver(MOUNT_POINT, log);
}
