import type { Logger } from "../../proto/wire/log.js";
import { ROOT_INO, S_IFDIR } from "../fs/inode.js";
import { orphansOf } from "../fs/remove.js";
import { blankInode } from "../fs/volume.js";
import type { Bytes } from "../store/bytes.js";
import { Errno } from "../store/errno.js";
import type { Driver, Exported } from "../views/driver.js";
import type { Node } from "../views/node.js";
import { foundAt } from "../views/operations.js";
import type { View } from "../views/view.js";
import { Device } from "./device.js";
import { HANDLERS, type Handler } from "./handlers.js";
import { Message } from "./message.js";
import { mountDevice, type MountPlace } from "./mount.js";
import {
  ENTRY_EXPIRE_ONLY,
  Feature,
  FEATURE2_EXPIRE_ONLY,
  MESSAGE_MAX_BYTES,
  Notice,
  Op,
  READAHEAD_BYTES,
  TRANSFER_MAX_BYTES,
  VERSION,
} from "./protocol.js";
import { Request } from "./request.js";

const NEEDED_FEATURES = Feature.noOpen | Feature.noOpendir;
const WANTED_FEATURES =
  Feature.asyncRead |
  Feature.bigWrites |
  Feature.readdirplus |
  Feature.parallelDirops |
  Feature.maxPages |
  Feature.cacheSymlinks |
  // Otherwise the kernel asks for the file's capabilities before every write.
  Feature.handleKillprivV2;
const BACKGROUND_REQUESTS = { max: 64, congested: 48 };
/** Requests that wait for a drain are held in memory. Further ones are answered at once. */
const POSTPONED_MAX = 64;

/** The shared mount's root can be passed through by name, but not listed. */
const MOUNT_ROOT = { ...blankInode(ROOT_INO, S_IFDIR | 0o111, 0n), nlink: 2 };

/** Speaks the kernel's FUSE protocol on /dev/fuse. */
export class KernelDriver implements Driver {
  private readonly request = new Request();
  private readonly reply = new Message(Buffer.allocUnsafeSlow(MESSAGE_MAX_BYTES));
  private readonly device = new Device(this.request.buffer, () => this.answer());
  private readonly postponed: Buffer[] = [];
  private exported!: Exported;
  private unmountDevice?: () => Promise<void>;
  private canExpire = false;

  constructor(
    private readonly place: MountPlace,
    private readonly log: Logger,
  ) {}

  async mount(exported: Exported, onLost: (error: Error) => void): Promise<void> {
    this.exported = exported;
    try {
      this.unmountDevice = await mountDevice(this.device.fd, this.place);
    } catch (error) {
      this.device.close();
      throw error;
    }
    this.device.listen((error) => this.unmountDevice && onLost(error ?? new Error("FUSE was unmounted")));
  }

  async unmount(): Promise<void> {
    const { unmountDevice } = this;
    this.unmountDevice = undefined;
    await unmountDevice?.();
    this.device.close();
    this.postponed.length = 0;
  }

  forgetEntry(viewId: number, dir: Node, name: Bytes, wasAbsent: boolean): Promise<void> {
    // Expiring spares a directory that a command has just found and entered; dropping it would orphan its cwd.
    const flags = wasAbsent && this.canExpire ? ENTRY_EXPIRE_ONLY : 0;
    const notice = newNotice(name.length + 1)
      .nodeId(viewId, dir)
      .u32(name.length)
      .u32(flags)
      .text(`${name}\0`);
    return this.device.sendFromPool(notice.finish(0n, Notice.invalidateEntry));
  }

  forgetNode(viewId: number, node: Node): Promise<void> {
    const notice = newNotice().nodeId(viewId, node).u64(0).u64(0);
    return this.device.sendFromPool(notice.finish(0n, Notice.invalidateInode));
  }

  drain(): void {
    const postponed = this.postponed.splice(0);
    this.device.drain();
    for (const bytes of postponed) {
      bytes.copy(this.request.buffer);
      this.answer(false);
    }
  }

  private answer(mayPostpone = this.postponed.length < POSTPONED_MAX): void {
    const { request, reply, device } = this;
    const { opcode, unique } = request;
    if (opcode === Op.interrupt) return;
    if (opcode === Op.forget) return this.forget(request.viewId, request.node, request.u64(0));
    if (opcode === Op.batchForget) {
      for (let i = 0, at = 8; i < request.u32(0); i++, at += 16) {
        this.forget(request.viewIdAt(at), request.nodeAt(at), request.u64(at + 8));
      }
      return;
    }

    reply.reset();
    const outcome = this.attempt(() => this.dispatch(opcode));
    if (mayPostpone && this.mayLackRelease(opcode, outcome)) {
      if (this.postponed.push(Buffer.from(request.bytes)) === 1) setImmediate(() => this.drain());
    } else if (outcome instanceof Errno) {
      reply.reset();
      device.send(reply.finish(unique, -outcome.number));
    } else if (outcome instanceof Promise) {
      const delayed = Buffer.from(reply.finish(unique, 0));
      const fail = (): void => {
        reply.reset();
        device.send(reply.finish(unique, -new Errno("EIO").number));
      };
      void outcome.then(() => device.send(delayed), fail);
    } else {
      device.send(reply.finish(unique, 0));
    }
  }

  /**
   * A deleted file's room is freed when the kernel forgets it, and the kernel lets later requests overtake that
   * notice. So an answer about room, while such a file counts, is good only after a drain. Asking again is safe:
   * the quota is checked before anything changes.
   */
  private mayLackRelease(opcode: number, outcome: unknown): boolean {
    const isAboutRoom = outcome instanceof Errno ? outcome.code === "EDQUOT" : opcode === Op.statfs;
    const view = isAboutRoom && this.exported.view(this.request.viewId);
    return !!view && this.attempt(() => orphansOf(view.volume, 1).length > 0) === true;
  }

  private dispatch(opcode: number): unknown {
    if (opcode === Op.init) return this.init();
    const handler = HANDLERS[opcode];
    if (!handler) return new Errno("ENOSYS");
    const view = this.exported.view(this.request.viewId);
    if (view) return this.handle(view, handler);
    const isMountRoot = this.request.viewId === 0 && this.place.besidePid === undefined;
    return isMountRoot ? this.handleMountRoot(opcode) : new Errno("ESTALE");
  }

  private handle(view: View, handler: Handler): unknown {
    const { request, reply } = this;
    const { node } = request;
    const { db } = view.volume.store;
    const writesBefore = db.writeCount;
    const outcome = view.act(request.pid, node, () => handler(view, node, request, reply));
    // Whoever adds to a backlog waits for the disk, which bounds what is held in memory.
    return db.backlogged && db.writeCount !== writesBefore ? db.sync() : outcome;
  }

  private handleMountRoot(opcode: number): unknown {
    if (opcode === Op.getattr) return this.reply.attributes(undefined, ROOT_INO, MOUNT_ROOT);
    if (opcode === Op.statfs) return this.reply.zeros(80);
    if (opcode !== Op.lookup) return new Errno("EACCES");
    const root = this.exported.root(this.request.name(0));
    return root ? this.reply.entry(root.view, ROOT_INO, foundAt(root.view, root.node)) : new Errno("ENOENT");
  }

  private forget(viewId: number, node: Node, lookups: number): void {
    const view = this.exported.view(viewId);
    if (view) this.attempt(() => view.act(0, node, () => view.forget(node, lookups)));
  }

  private attempt(work: () => unknown): unknown {
    try {
      return work();
    } catch (err) {
      if (err instanceof Errno) return err;
      this.log.error({ err, opcode: this.request.opcode }, "FUSE request failed");
      return new Errno("EIO");
    }
  }

  private init(): void {
    const { request, reply } = this;
    const offered = request.u32(12);
    if ((offered & NEEDED_FEATURES) !== NEEDED_FEATURES) throw new Error("FUSE needs Linux 5.1 or later");
    this.canExpire = (offered & Feature.initExt) !== 0 && (request.u32(16) & FEATURE2_EXPIRE_ONLY) !== 0;
    const [nanosecond, pages] = [1, TRANSFER_MAX_BYTES / 4096];
    reply
      .u32(VERSION.major)
      .u32(VERSION.minor)
      .u32(READAHEAD_BYTES)
      .u32(offered & WANTED_FEATURES);
    reply.u16(BACKGROUND_REQUESTS.max).u16(BACKGROUND_REQUESTS.congested).u32(TRANSFER_MAX_BYTES);
    reply.u32(nanosecond).u16(pages).zeros(34);
  }
}

function newNotice(extraBytes = 0): Message {
  return new Message(Buffer.allocUnsafe(40 + extraBytes));
}
