import { spawn } from "node:child_process";
import { once } from "node:events";
import { SandboxManager } from "@anthropic-ai/sandbox-runtime";

/** As its README uses the library: initialised once, then each command wrapped and spawned. */
export async function open(directory) {
  await SandboxManager.initialize({
    network: { allowedDomains: [], deniedDomains: [] },
    filesystem: { denyRead: [], allowWrite: [directory], denyWrite: [] },
  });
  return {
    async run(command) {
      const child = spawn(await SandboxManager.wrapWithSandbox(command), { shell: true, cwd: directory });
      for (const stream of [child.stdout, child.stderr]) stream.resume();
      const [exitCode] = await once(child, "close");
      if (exitCode !== 0) throw new Error(`sandbox-runtime exited with ${exitCode}`);
    },
    close: () => SandboxManager.reset(),
  };
}
