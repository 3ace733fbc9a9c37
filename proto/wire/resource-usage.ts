import type { ResourceUsage } from "../gen/troved/v1/sandboxes_pb.js";

export type Usage = Omit<ResourceUsage, "$typeName">;

/** A paused sandbox's, as Sandbox0's answer and event show it. */
export function resourceUsageOf(usage: Usage): Record<string, number> {
  return {
    container_memory_usage: Number(usage.memoryBytes),
    container_memory_limit: Number(usage.memoryLimitBytes),
    total_memory_rss: Number(usage.anonymousBytes),
    context_count: usage.contexts,
    running_context_count: 0,
    paused_context_count: usage.runningContexts,
  };
}
