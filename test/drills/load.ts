import { setTimeout as delay } from "node:timers/promises";
import { execa } from "execa";
import { expect } from "vitest";
import { Random } from "../../storage-node/testing.js";
import { TROVED, type Server } from "../server.js";
import { SCRATCH } from "./files.js";
import { Ledger } from "./ledger.js";
import { DIRECTORIES, STEPS, type Turn } from "./steps.js";

export const SEED = Number(process.env.DRILL_SEED ?? 1);
/** Not a measure of speed: what takes this long hangs. */
export const PATIENCE = { timeout: 30_000 };

const TENANTS = 3;
const STEPS_BEFORE_FAULT_MAX = 40;

/** Holds the kernel's locks on the directories that the API changes, and keeps their files in its cache. */
const BUSY = `
import os
while True:
    for directory in ${JSON.stringify(DIRECTORIES)}:
        try:
            one, other = directory + "/${SCRATCH}one", directory + "/${SCRATCH}other"
            open(one, "w").close()
            for _ in range(10):
                os.rename(one, other)
                os.rename(other, one)
            for name in os.listdir(directory):
                open(directory + "/" + name, "rb").read()
        except OSError:
            pass
`;

/** How a call fails when a role dies: 503 or its event, or a connection that is refused or cut. */
export const OUTAGE = /"code":"unavailable"|^fetch failed$|^terminated$/;

/** Tenants that work at the same time, each in a namespace of its own, and a ledger for each. */
export class Load {
  readonly ledgers: Ledger[];
  /** How many steps of each kind were acknowledged, and how many a fault cut off. */
  readonly counts = { acknowledged: {}, failed: {} };
  private readonly random: Random;

  constructor(
    private readonly server: Server,
    seed = SEED,
  ) {
    this.random = new Random(seed);
    this.ledgers = Array.from({ length: TENANTS }, (_, i) => new Ledger(server.namespace(`tenant${i}`)));
  }

  /** Takes every step once in each namespace, so that the first fault has something to destroy. */
  async prepare() {
    const hangUp = new AbortController();
    await Promise.all(
      this.turns(hangUp.signal).map(async (turn) => {
        for (const step of Object.values(STEPS)) await step(turn);
      }),
    );
    hangUp.abort();
  }

  /**
   * Works for a while, and on through `fault`. Until that begins no step may fail. Then one may, with a message
   * that matches `excuse`, which ends its tenant's work. None may hang.
   */
  async runInto(fault: () => unknown, excuse: RegExp) {
    const hangUp = new AbortController();
    const turns = this.turns(hangUp.signal);
    const body = JSON.stringify({ command: "python3 -", stdin: BUSY, timeout_ms: 600_000 });
    const request = { method: "POST", body, signal: hangUp.signal };
    const busy = await this.random.pick(this.ledgers).ns.fetch("/v1/exec/stream", request);
    expect(busy.status).toBe(200);

    // Counted in steps, so that a slow machine gets as much done before the fault as a fast one.
    let stepsLeft = 1 + this.random.below(STEPS_BEFORE_FAULT_MAX);
    let phase: "before" | "during" | "after" = "before";
    const unexcused = [];
    const running = new Map<Turn, string>();
    const work = async (turn: Turn) => {
      for (let outcome = "acknowledged"; phase !== "after" && outcome === "acknowledged";) {
        const name = turn.random.pick(Object.keys(STEPS));
        running.set(turn, name);
        await STEPS[name](turn).catch((error) => {
          outcome = "failed";
          if (phase === "before" || !excuse.test(error.message)) unexcused.push(`${name}: ${error.message}`);
        });
        stepsLeft--;
        this.counts[outcome][name] = (this.counts[outcome][name] ?? 0) + 1;
      }
      running.delete(turn);
    };
    for (const turn of turns) void work(turn);
    try {
      const isDue = () => stepsLeft <= 0 || unexcused.length > 0;
      await expect.poll(isDue, { ...PATIENCE, interval: 5, message: "steps hang" }).toBe(true);
      await delay(this.random.below(50));
      phase = "during";
      await fault();
      phase = "after";
      await expect.poll(() => [...running.values()], { ...PATIENCE, message: "steps hang" }).toEqual([]);
    } finally {
      phase = "after";
      hangUp.abort();
      await busy.body.cancel().catch(() => {});
    }
    expect(unexcused).toEqual([]);
  }

  async checkByReading() {
    await Promise.all([this.fsck(), ...this.ledgers.map((ledger) => ledger.checkByReading())]);
  }

  async check() {
    await Promise.all([this.fsck(), ...this.ledgers.map((ledger) => ledger.check())]);
  }

  private async fsck() {
    const args = [TROVED, "fsck", "--data-dir", this.server.dataDir];
    const { exitCode, all } = await execa(process.execPath, args, { reject: false, all: true });
    expect(exitCode, all).toBe(0);
  }

  /** Each has its own generator, so what a tenant does is fixed by the seed, whatever the others' pace. */
  private turns(signal: AbortSignal): Turn[] {
    return this.ledgers.map((ledger) => ({ ledger, signal, random: new Random(this.random.below(2 ** 30)) }));
  }
}
