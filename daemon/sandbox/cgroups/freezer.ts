import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { Place } from "./cgroup.js";

const FREEZE_TIMEOUT_MS = 10_000;
const FILES = {
  1: {
    control: "freezer.state",
    frozen: "FROZEN",
    thawed: "THAWED",
    state: "freezer.state",
    isDone: /^FROZEN/,
  },
  2: { control: "cgroup.freeze", frozen: "1", thawed: "0", state: "cgroup.events", isDone: /^frozen 1/m },
};

/** Stops a cgroup's processes in a way that they can neither see nor undo. */
export class Freezer {
  private constructor(private readonly place: Place) {}

  static of(places: Place[]): Freezer | undefined {
    const place = places.find(({ version, directory }) =>
      existsSync(join(directory, FILES[version].control)),
    );
    return place && new Freezer(place);
  }

  /** False if some process would not stop in time. All then run on. */
  async freeze(): Promise<boolean> {
    const { version, directory } = this.place;
    const { control, frozen, state, isDone } = FILES[version];
    for (const endMs = performance.now() + FREEZE_TIMEOUT_MS; performance.now() < endMs; await delay(5)) {
      writeFileSync(join(directory, control), frozen);
      if (isDone.test(readFileSync(join(directory, state), "latin1"))) return true;
    }
    this.thaw();
    return false;
  }

  thaw(): void {
    const { control, thawed } = FILES[this.place.version];
    writeIfThere(join(this.place.directory, control), thawed);
  }
}

/** Under version 1, not even SIGKILL ends a frozen process. */
export function thawIfFrozen(directory: string): void {
  writeIfThere(join(directory, FILES[1].control), FILES[1].thawed);
}

/** For when whoever froze them is gone. */
export function thawAll(places: Place[]): void {
  const thawTree = (directory: string): void => {
    try {
      thawIfFrozen(directory);
      for (const entry of readdirSync(directory, { withFileTypes: true }))
        if (entry.isDirectory()) thawTree(join(directory, entry.name));
    } catch {
      // It was removed meanwhile.
    }
  };
  for (const { controllers, directory } of places) if (controllers.includes("freezer")) thawTree(directory);
}

function writeIfThere(path: string, text: string): void {
  try {
    if (existsSync(path)) writeFileSync(path, text, { flag: "r+" });
  } catch (error) {
    if (!["ENOENT", "ENODEV"].includes((error as NodeJS.ErrnoException).code ?? "")) throw error;
  }
}
