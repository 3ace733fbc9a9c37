/** The network between a cell and its slirp4netns. It lies in a range for benchmarks, which no real host is in. */
export const LINK = {
  ranges: ["198.19.255.0/24", "fd00::/64"] as const,
  /** slirp4netns passes this on to the host's 127.0.0.1. */
  gateway: "198.19.255.2",
  /** And this to the host's name server. */
  nameServer: "198.19.255.3",
};

/** The gateway's name, since `localhost` in a sandbox is the sandbox. */
export const HOST_NAME = "host.troved.internal";
