"""Runs seeded random system calls in the working directory, and prints each outcome and then the whole tree."""

import ctypes, errno, mmap, os, random, stat, sys, zlib

random.seed(sys.argv[1])
os.umask(0o022)
libc = ctypes.CDLL(None, use_errno=True)
NAMES = [b"a", b"b", b"c", b"d\xff"]
SIZES = [0, 1, 100, 4096, 5000, 65535, 65536, 65537, 200000]
files = []


def path():
    return b"/".join(random.choices(NAMES, k=random.choice([1, 1, 2, 2, 3])))


def size():
    return random.choice(SIZES)


def checked(result):
    if result != 0:
        raise OSError(ctypes.get_errno(), "")


def open_file():
    extra = random.choice([0, os.O_CREAT, os.O_CREAT, os.O_CREAT | os.O_EXCL, os.O_TRUNC, os.O_APPEND])
    fd = os.open(path(), os.O_RDWR | extra, 0o644)
    files.append(fd)
    if len(files) > 4:
        os.close(files.pop(0))


def file():
    return random.choice(files) if files else -1


def write_mapped():
    fd, at = file(), size()
    if os.fstat(fd).st_size > at + 3:
        with mmap.mmap(fd, 0) as mapping:
            mapping[at : at + 3] = b"map"


def fallocate():
    mode = random.choice([0, 1, 3, 16, 17])
    checked(libc.fallocate(file(), mode, ctypes.c_long(size()), ctypes.c_long(size())))


def set_times():
    target, time = path(), random.randrange(-(10**18), 4 * 10**18)
    os.utime(target, ns=(0, time), follow_symlinks=False)
    return os.lstat(target).st_mtime_ns


def describe(info):
    return oct(info.st_mode), info.st_nlink, None if stat.S_ISDIR(info.st_mode) else info.st_size


OPERATIONS = {
    "open": (6, open_file),
    "write": (6, lambda: os.pwrite(file(), random.randbytes(size()), size())),
    "read": (4, lambda: zlib.crc32(os.pread(file(), size(), size()))),
    "mmap": (2, write_mapped),
    "truncate": (2, lambda: os.ftruncate(file(), size())),
    "fallocate": (2, fallocate),
    "fstat": (2, lambda: describe(os.fstat(file()))),
    "mkdir": (5, lambda: os.mkdir(path())),
    "symlink": (1, lambda: os.symlink(random.choice(NAMES), path())),
    "link": (2, lambda: os.link(path(), path(), follow_symlinks=False)),
    "unlink": (3, lambda: os.unlink(path())),
    "rmdir": (3, lambda: os.rmdir(path())),
    "rename": (4, lambda: checked(libc.renameat2(-100, path(), -100, path(), random.randrange(3)))),
    "chmod": (2, lambda: os.chmod(path(), random.choice([0o755, 0o755, 0o755, 0o6755, 0o555, 0o644, 0]))),
    "utime": (1, set_times),
    "stat": (2, lambda: describe(os.stat(path()))),
    "list": (2, lambda: sorted(os.listdir(path()))),
    "setxattr": (2, lambda: os.setxattr(path(), "user.x", random.randbytes(random.randrange(9)), random.randrange(3))),
    "getxattr": (1, lambda: os.getxattr(path(), "user.x")),
    "removexattr": (1, lambda: os.removexattr(path(), "user.x")),
}


def dump(directory):
    for name in sorted(os.listdir(directory)):
        entry = directory + b"/" + name
        info = os.lstat(entry)
        if stat.S_ISLNK(info.st_mode):
            print(entry, os.readlink(entry))
            continue
        os.chmod(entry, 0o755)
        print(entry, describe(info), [os.getxattr(entry, name) for name in os.listxattr(entry) if name[:5] == "user."])
        if stat.S_ISDIR(info.st_mode):
            dump(entry)
        else:
            with open(entry, "rb") as content:
                print(zlib.crc32(content.read()))


dump(b".")
for name in random.choices(list(OPERATIONS), [weight for weight, _ in OPERATIONS.values()], k=1000):
    try:
        print(name, OPERATIONS[name][1]())
    except OSError as error:
        print(name, errno.errorcode[error.errno])
