/* What process.pyx needs of the system: forks, a clock, and calls that Python lacks. */

#include <stdint.h>

static int64_t forks;

#ifdef _WIN32

__declspec(dllimport) unsigned long long __stdcall GetTickCount64(void);

static void mark_for_fork(int64_t fd, int wanted) {}
static int watch_forks(void) { return 0; }
static void request_writing(int fd, int64_t start, int64_t stop) {}
static int request_inode(int fd, const char *path, unsigned long long numbers[3]) { return 0; }
static inline int64_t coarse_milliseconds(void) { return (int64_t)GetTickCount64(); }

#else

#include <fcntl.h>
#include <pthread.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>
#ifdef STATX_INO
#include <sys/sysmacros.h>
#endif

/* A descriptor beyond this is only closed once the child notices that it was forked. */
#define MOST_DESCRIPTORS 65536
static unsigned char is_disarmed_at_fork[MOST_DESCRIPTORS];
static int descriptors_in_use;

static void mark_for_fork(int64_t fd, int wanted) {
    if (fd < 0 || fd >= MOST_DESCRIPTORS)
        return;
    is_disarmed_at_fork[fd] = wanted;
    if (wanted && fd >= descriptors_in_use)
        descriptors_in_use = fd + 1;
}

/* Each number stays taken, by a harmless file, until its owner in Python closes it. */
static void after_fork_in_child(void) {
    int harmless = -1;
    forks++;
    for (int fd = 0; fd < descriptors_in_use; fd++) {
        if (!is_disarmed_at_fork[fd])
            continue;
        is_disarmed_at_fork[fd] = 0;
        if (harmless < 0)
            harmless = open("/dev/null", O_RDONLY);
        if (dup2(harmless, fd) == fd)
            fcntl(fd, F_SETFD, FD_CLOEXEC);
    }
    if (harmless >= 0)
        close(harmless);
}

static int watch_forks(void) {
    return pthread_atfork(NULL, NULL, after_fork_in_child);
}

static void request_writing(int fd, int64_t start, int64_t stop) {
#ifdef SYNC_FILE_RANGE_WRITE
    if (start < stop) /* A length of 0 would mean the rest of the file. */
        sync_file_range(fd, start, stop - start, SYNC_FILE_RANGE_WRITE);
#endif
}

/* Of the file at `path`, or if that is NULL, of `fd`. Returns whether it found them out. */
static int request_inode(int fd, const char *path, unsigned long long numbers[3]) {
#ifdef STATX_INO
    const unsigned wanted = STATX_INO | STATX_NLINK;
    struct statx status;
    if (statx(path ? AT_FDCWD : fd, path ? path : "", path ? 0 : AT_EMPTY_PATH, wanted, &status))
        return 0;
    numbers[0] = makedev(status.stx_dev_major, status.stx_dev_minor);
    numbers[1] = status.stx_ino;
    numbers[2] = status.stx_nlink;
    return (status.stx_mask & wanted) == wanted;
#else
    return 0;
#endif
}

static inline int64_t coarse_milliseconds(void) {
    struct timespec now;
#if defined(CLOCK_MONOTONIC_COARSE)
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
#elif defined(CLOCK_MONOTONIC_RAW_APPROX)
    clock_gettime(CLOCK_MONOTONIC_RAW_APPROX, &now);
#else
    clock_gettime(CLOCK_MONOTONIC, &now);
#endif
    return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

#endif
