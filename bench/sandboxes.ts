import { readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { descendantsOf } from "../test/processes.js";
import { heldMegabytes } from "./memory.js";
import { inTurns, report, timeMs } from "./report.js";
import { rest, withServer } from "./setting.js";

const COUNT = 100;
const IDLE_MS = 20_000;

/** What idle long-lived sandboxes cost, and how fast one answers among them. */
export function sandboxes() {
  return withServer(async (server) => {
    const post = async (route, body) => (await rest(server, "", `/api/v1/sandboxes${route}`, body)).data;
    const echo = () => timeMs(() => rest(server, "plain", "/v1/exec", { command: "echo hi" }));
    const paced = (work) => () => delay(50).then(work);
    const pids = () => descendantsOf(server.process.pid).map(({ pid }) => pid);
    const cpuMs = () =>
      pids().reduce((sum, pid) => sum + parseInt(readFileSync(`/proc/${pid}/schedstat`, "utf8")) / 1e6, 0);
    const idle = async () => {
      await delay(45_000);
      const before = cpuMs();
      await delay(IDLE_MS);
      const cpu = ((cpuMs() - before) * 1000) / IDLE_MS;
      return { memory: heldMegabytes(server, "Pss"), processes: pids().length, cpu };
    };

    const [alone] = await inTurns(51, [paced(echo)]);
    const empty = await idle();
    const ids = [];
    const [claims] = await inTurns(COUNT, [
      () => timeMs(async () => ids.push((await post("", {})).sandbox_id)),
    ]);
    const full = await idle();
    for (const [what, unit] of Object.entries({ memory: "MB", processes: "", cpu: "ms/s" })) {
      const measured = (full[what] - empty[what]) / COUNT;
      report({ what: `${what} of one idle sandbox / of the server`, measured, baseline: empty[what], unit });
    }

    const contexts = `/${ids[0]}/contexts`;
    const repl = await post(contexts, { repl: { alias: "bash" } });
    const works = {
      "/v1/exec": echo,
      "a command": () =>
        timeMs(() => post(contexts, { cmd: { command: ["echo", "hi"] }, wait_until_done: true })),
      "a run in a REPL": () => timeMs(() => post(`${contexts}/${repl.id}/exec`, { data: "echo hi" })),
    };
    const samples = await inTurns(51, Object.values(works).map(paced));
    report({ what: "a claim / /v1/exec alone", measured: claims, baseline: alone, unit: "ms" });
    for (const [index, what] of Object.keys(works).entries())
      report({
        what: `${what} among ${COUNT} / /v1/exec alone`,
        measured: samples[index],
        baseline: alone,
        unit: "ms",
      });
  });
}
