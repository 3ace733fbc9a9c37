import { promisify } from "node:util";
import { execa } from "execa";
import { messageOf } from "../../proto/wire/message.js";
import type { Logger } from "../../proto/wire/log.js";
import { Errno } from "../store/errno.js";
import type { Driver, Exported } from "../views/driver.js";
import { pathOperations } from "./operations.js";
import { Paths } from "./paths.js";

type Done = (status: number, result?: unknown) => void;

/** The binding has no settings for these, but pastes `fsname` into libfuse's list of options as it is. */
const EXTRA_OPTIONS = "nonempty,use_ino,big_writes,noatime,entry_timeout=0,attr_timeout=0,negative_timeout=0";
/** These answer with a count in place of a status. */
const COUNTING = ["read", "write"];

/** Serves the mount through libfuse 2. It cannot invalidate the kernel's cache, so it lets nothing be cached. */
export class FuseNativeDriver implements Driver {
  constructor(
    private readonly directory: string,
    private readonly log: Logger,
  ) {}

  async mount(exported: Exported): Promise<void> {
    const { default: Fuse } = await import("fuse-native").catch((error: unknown) => {
      throw new Error(`cannot load fuse-native, which needs libfuse 2: ${messageOf(error)}`);
    });
    const operations = Object.entries(pathOperations(new Paths(exported))).map(
      ([name, operation]) =>
        [name, this.withCallback(name, operation as (...args: unknown[]) => unknown)] as const,
    );
    const options = {
      allowOther: true,
      defaultPermissions: true,
      timeout: false,
      fsname: `troved,${EXTRA_OPTIONS}`,
    };
    const fuse = new Fuse(this.directory, Object.fromEntries(operations), options);
    await promisify(fuse.mount.bind(fuse))();
  }

  async unmount(): Promise<void> {
    await execa("umount", ["--force", "--lazy", "--no-canonicalize", "--no-mtab", this.directory], {
      reject: false,
    });
  }

  async forgetEntry(): Promise<void> {}
  async forgetNode(): Promise<void> {}
  drain(): void {}

  private withCallback(
    name: string,
    operation: (...args: unknown[]) => unknown,
  ): (...args: unknown[]) => void {
    return (...args) => {
      const done = args.pop() as Done;
      const succeed = (result: unknown): void =>
        COUNTING.includes(name) ? done(result as number) : done(0, result);
      try {
        const result = operation(...args);
        if (result instanceof Promise) void result.then(succeed, () => done(-new Errno("EIO").number));
        else succeed(result);
      } catch (err) {
        if (!(err instanceof Errno)) this.log.error({ err, operation: name }, "FUSE request failed");
        done(-(err instanceof Errno ? err : new Errno("EIO")).number);
      }
    };
  }
}
