interface SystemPackages {
  missingPackages(groups: string[]): string[];
  installLine(packages: string[]): string;
  install(packages: string[]): boolean;
}

/** Shared with the set-up script, which runs before anything is built. */
const system = (await import(
  new URL("../../../bin/system-packages.js", import.meta.url).href
)) as SystemPackages;

export const packages = {
  installLine: (names: string[]): string => system.installLine(names),

  /** Throws the line that installs what the group lacks. */
  require(group: string): void {
    const missing = system.missingPackages([group]);
    if (missing.length > 0) throw new Error(`some packages are missing; run: ${system.installLine(missing)}`);
  },

  /** As `require`, but root first tries to install them. */
  provide(group: string): void {
    const missing = system.missingPackages([group]);
    if (missing.length > 0 && process.getuid?.() === 0) system.install(missing);
    packages.require(group);
  },
};
