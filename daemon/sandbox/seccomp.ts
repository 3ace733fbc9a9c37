import { constants } from "node:os";

/** A call's number on x86-64 and, if it has one there, on arm64. */
type Numbers = readonly [x64: number, arm64?: number];

/** All that Docker's default profile denies to a container without capabilities, and `chroot`. */
// prettier-ignore
export const DENIED: Record<string, Numbers> = {
  // Namespaces and mounts
  chroot: [161, 51], fsconfig: [431, 431], fsmount: [432, 432], fsopen: [430, 430], fspick: [433, 433],
  mount: [165, 40], mount_setattr: [442, 442], move_mount: [429, 429], open_by_handle_at: [304, 265],
  open_tree: [428, 428], pivot_root: [155, 41], setns: [308, 268], umount2: [166, 39], unshare: [272, 97],
  // Large parts of the kernel that commands can do without
  add_key: [248, 217], bpf: [321, 280], fanotify_init: [300, 262], io_uring_enter: [426, 426],
  io_uring_register: [427, 427], io_uring_setup: [425, 425], keyctl: [250, 219], perf_event_open: [298, 241],
  request_key: [249, 218], userfaultfd: [323, 282],
  // Other processes, and the placing of memory
  get_mempolicy: [239, 236], kcmp: [312, 272], mbind: [237, 235], migrate_pages: [256, 238],
  move_pages: [279, 239], pidfd_getfd: [438, 438], process_madvise: [440, 440], set_mempolicy: [238, 237],
  set_mempolicy_home_node: [450, 450],
  // Running the host
  acct: [163, 89], clock_settime: [227, 112], delete_module: [176, 106], finit_module: [313, 273],
  init_module: [175, 105], ioperm: [173], iopl: [172], kexec_file_load: [320, 294], kexec_load: [246, 104],
  quotactl: [179, 60], quotactl_fd: [443, 443], reboot: [169, 142], setdomainname: [171, 162],
  sethostname: [170, 161], settimeofday: [164, 170], swapoff: [168, 225], swapon: [167, 224],
  syslog: [103, 116], vhangup: [153, 58],
  // Obsolete
  _sysctl: [156], afs_syscall: [183], create_module: [174], get_kernel_syms: [177], getpmsg: [181],
  lookup_dcookie: [212, 18], nfsservctl: [180, 42], putpmsg: [182], query_module: [178], security: [185],
  sysfs: [139], tuxcall: [184], uselib: [134], ustat: [136], vserver: [236],
};

/**
 * Libraries fall back to older calls when these seem to be missing. A filter cannot read `clone3`'s flags, and
 * `io_setup` draws on one pool for the whole host, which a tenant could empty.
 */
export const HIDDEN: Record<string, Numbers> = { clone3: [435, 435], io_setup: [206, 0] };

export const CHECKED = { clone: [56, 220], personality: [135, 92], socket: [41, 198] } as const;
const CLONE_NAMESPACE_FLAGS = 0x7e020000;
/** Linux or 32-bit Linux, each with or without an old kernel's version, and the query. */
const PERSONALITIES = [0, 8, 0x20000, 0x20008, 0xffffffff];
const DENIED_FAMILIES = { AF_ALG: 38, AF_VSOCK: 40 };

/** A call outside the `known` ranges is hidden, so that a newer kernel opens nothing by itself. */
// prettier-ignore
const MACHINES: Record<string, { audit: number; column: 0 | 1; known: [first: number, last: number][] }> = {
  x64: { audit: 0xc000003e, column: 0, known: [[0, 334], [424, 456], [462, 466]] },
  arm64: { audit: 0xc00000b7, column: 1, known: [[0, 243], [260, 294], [424, 456], [462, 466]] },
};

/** Classic BPF: the operation, how many to skip if its test holds and if it does not, and the operand. */
type Instruction = [code: number, whenTrue: number, whenFalse: number, operand: number];

const OFFSET = { number: 0, machine: 4, firstArgument: 16 };
const TEST = { equal: 0x15, atMost: 0x25, atLeast: 0x35, anyBit: 0x45 };
const load = (offset: number): Instruction => [0x20, 0, 0, offset];
const ALLOW: Instruction = [0x06, 0, 0, 0x7fff0000];
const DENY: Instruction = [0x06, 0, 0, 0x50000 | constants.errno.EPERM];
const HIDE: Instruction = [0x06, 0, 0, 0x50000 | constants.errno.ENOSYS];

/** `then` must end in a verdict. The kernel has only "greater", so `atMost` swaps its jumps. */
function when(test: number, operand: number, ...then: Instruction[]): Instruction[] {
  const skip = then.length;
  return [test === TEST.atMost ? [test, skip, 0, operand] : [test, 0, skip, operand], ...then];
}

/** The filter for bubblewrap's `--seccomp`. Calls through another ABI, such as i386 or x32, are all hidden. */
export function seccompProgram(): Buffer {
  const machine = MACHINES[process.arch];
  if (!machine) throw new Error(`there is no system call filter for ${process.arch}`);
  const onCall = (numbers: Numbers, ...then: Instruction[]): Instruction[] => {
    const number = numbers[machine.column];
    return number === undefined ? [] : when(TEST.equal, number, ...then);
  };
  const onArgument = (numbers: Numbers, tests: Instruction[][], otherwise: Instruction): Instruction[] =>
    onCall(numbers, load(OFFSET.firstArgument), ...tests.flat(), otherwise);

  const native = [
    load(OFFSET.number),
    ...Object.values(DENIED).flatMap((numbers) => onCall(numbers, DENY)),
    ...Object.values(HIDDEN).flatMap((numbers) => onCall(numbers, HIDE)),
    ...onArgument(CHECKED.clone, [when(TEST.anyBit, CLONE_NAMESPACE_FLAGS, DENY)], ALLOW),
    ...onArgument(
      CHECKED.personality,
      PERSONALITIES.map((value) => when(TEST.equal, value, ALLOW)),
      DENY,
    ),
    ...onArgument(
      CHECKED.socket,
      Object.values(DENIED_FAMILIES).map((value) => when(TEST.equal, value, DENY)),
      ALLOW,
    ),
    ...machine.known.flatMap(([first, last]) =>
      when(TEST.atMost, last, ...when(TEST.atLeast, first, ALLOW), HIDE),
    ),
    HIDE,
  ];
  return encode([load(OFFSET.machine), ...when(TEST.equal, machine.audit, ...native), HIDE]);
}

function encode(program: Instruction[]): Buffer {
  const bytes = Buffer.alloc(program.length * 8);
  for (const [index, [code, whenTrue, whenFalse, operand]] of program.entries()) {
    bytes.writeUInt16LE(code, index * 8);
    bytes.writeUInt8(whenTrue, index * 8 + 2);
    bytes.writeUInt8(whenFalse, index * 8 + 3);
    bytes.writeUInt32LE(operand, index * 8 + 4);
  }
  return bytes;
}
