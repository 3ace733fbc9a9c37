const SUFFIX = "-sandboxes";

/** A long-lived sandbox's /tmp and home are a namespace in a workspace that no key has. */
export function ownFilesOf(workspaceId: string, sandboxId: string): { workspaceId: string; name: string } {
  return { workspaceId: workspaceId + SUFFIX, name: sandboxId };
}

export function holdsOwnFiles(workspaceId: string): boolean {
  return workspaceId.endsWith(SUFFIX);
}
