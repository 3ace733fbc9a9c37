declare module "fuse-native" {
  export default class Fuse {
    /** Each operation takes its arguments, then a callback for a negated errno and the results. */
    constructor(directory: string, operations: Record<string, unknown>, options: Record<string, unknown>);
    mount(done: (error: Error | null) => void): void;
  }
}
