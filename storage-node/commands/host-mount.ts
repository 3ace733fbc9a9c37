import { refusal } from "../../proto/wire/errors.js";
import { messageOf } from "../../proto/wire/message.js";
import { KernelDriver } from "../fuse-kernel/driver.js";
import type { MountPlace } from "../fuse-kernel/mount.js";
import type { Namespace } from "../namespaces/namespaces.js";
import { View } from "../views/view.js";

export interface HostMount {
  /** Resolves when it was unmounted from outside, or the namespace was deleted. */
  ended: Promise<void>;
  unmount(): Promise<void>;
}

/** Shows a namespace to the operator, on a mount of its own where root stands for the namespace's owner. */
export async function mountOnHost(namespace: Namespace, place: MountPlace): Promise<HostMount> {
  const { volume } = namespace;
  const release = namespace.keep();
  let view: View | undefined;
  let end!: () => void;
  const ended = new Promise<void>((resolve) => (end = resolve));
  const close = (): void => {
    view?.close();
    namespace.reapLater();
    release();
  };
  try {
    const driver = new KernelDriver(place, volume.store.log);
    const onClose = (): void => {
      view = undefined;
      end();
    };
    view = new View({ id: 0, volume, cache: driver, hostId: 0, hasAlias: false, onClose });
    await driver.mount({ view: () => view, root: () => undefined }, end);
    return {
      ended,
      unmount: () =>
        driver
          .unmount()
          .then(() => volume.sync())
          .finally(close),
    };
  } catch (error) {
    close();
    throw refusal("invalid_argument", messageOf(error));
  }
}
