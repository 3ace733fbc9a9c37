import { nowUs } from "../proto/wire/microseconds.js";
import type { Parts } from "./parts.js";
import { dailySnapshots } from "./snapshots/daily-job.js";
import { DailySchedule } from "./snapshots/schedule.js";
import { sweepRegularly } from "./state/sweeper.js";

const SWEEP_INTERVAL_MS = 60_000;

export interface Chores {
  schedule: DailySchedule;
  /** All but the schedule, which has to stop first. */
  stop(): Promise<unknown>;
}

/** Starts the work that no call asks for. */
export async function startChores(parts: Parts): Promise<Chores> {
  const { stores, keys, settings, cluster, delivery, log } = parts;
  const daily = dailySnapshots(parts.history, parts.snapshots, log);
  const schedule = new DailySchedule(stores.runs, cluster?.daily(daily) ?? daily, log);
  await schedule.start();
  await delivery.dispatcher.start();
  const stopping = new AbortController();
  const sweeps = {
    events: () => stores.events.expire(nowUs() - settings.eventRetention * 1000),
    deliveries: () => stores.queue.sweep(),
    keys: () => keys.sweep(),
    sandboxes: () => stores.sandboxes.sweep(),
    logins: () => stores.logins.sweep().then(() => false),
  };
  const loops = [
    sweepRegularly(sweeps, Math.min(SWEEP_INTERVAL_MS, settings.eventRetention), stopping.signal, log),
  ];
  if (!cluster) loops.push(parts.relay.run(stopping.signal));
  return {
    schedule,
    stop() {
      stopping.abort();
      return Promise.all([delivery.dispatcher.stop(), ...loops]);
    },
  };
}
