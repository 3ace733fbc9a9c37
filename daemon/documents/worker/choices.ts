export const LOCAL_MODEL = "all-MiniLM-L6-v2";

export const MODES = ["hybrid", "text", "vector"] as const;
export type Mode = (typeof MODES)[number];
