/** While this file is in a data directory, `troved restore` has not finished there. */
export const RESTORING = "restoring";
