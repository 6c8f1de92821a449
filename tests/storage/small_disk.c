/* A simulated disk for the files under one folder, as an LD_PRELOAD library. small_disk.py builds and controls it.
 *
 * A write that makes a file longer uses up free bytes, and fails with ENOSPC when none are left. Only deleting a named
 * file gives bytes back. All processes share the counters through the file SMALL_DISK_STATE.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
/* A step is the first write to another file, and then each write whose number is a power of this. */
#define STEP_RATIO 16

static struct {
    _Atomic int64_t total_bytes;
    _Atomic int64_t free_bytes;
    /* The disk fills at the step that brings this to 0. */
    _Atomic int64_t steps_left;
    _Atomic int64_t last_inode;
    _Atomic int64_t writes_to_it;
} *disk;
static const char *folder;

__attribute__((constructor)) static void attach(void) {
    int file = open(getenv("SMALL_DISK_STATE"), O_RDWR);
    disk = mmap(NULL, sizeof *disk, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    folder = getenv("SMALL_DISK_FOLDER");
}

static int is_on_disk(const char *path) {
    return folder && strncmp(path, folder, strlen(folder)) == 0;
}

static void count_step(int64_t inode) {
    if (disk->last_inode != inode) {
        disk->last_inode = inode;
        disk->writes_to_it = 0;
    }
    int64_t number = ++disk->writes_to_it;
    while (number % STEP_RATIO == 0)
        number /= STEP_RATIO;

    if (number == 1 && disk->steps_left > 0 && --disk->steps_left == 0)
        disk->free_bytes = 0;
}

/* Take the room for `count` bytes at `offset`, or at the file's position if that is negative. */
static int take_room(int file, int64_t offset, int64_t count) {
    struct stat status;
    char link[32], path[PATH_MAX] = "";
    if (fstat(file, &status) || !S_ISREG(status.st_mode))
        return 1;
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if (readlink(link, path, sizeof path - 1) < 0 || !is_on_disk(path))
        return 1;

    if (offset < 0)
        offset = fcntl(file, F_GETFL) & O_APPEND ? status.st_size : lseek(file, 0, SEEK_CUR);
    int64_t growth = offset + count - status.st_size;
    if (growth <= 0)
        return 1;

    count_step(status.st_ino);
    if (growth > disk->free_bytes) {
        errno = ENOSPC;
        return 0;
    }
    disk->free_bytes -= growth;
    return 1;
}

ssize_t write(int file, const void *data, size_t count) {
    return take_room(file, -1, count) ? REAL(write)(file, data, count) : -1;
}

ssize_t pwrite64(int file, const void *data, size_t count, off64_t offset) {
    return take_room(file, offset, count) ? REAL(pwrite64)(file, data, count, offset) : -1;
}

ssize_t pwrite(int file, const void *data, size_t count, off_t offset) {
    return pwrite64(file, data, count, offset);
}

int posix_fallocate64(int file, off64_t offset, off64_t count) {
    return take_room(file, offset, count) ? REAL(posix_fallocate64)(file, offset, count) : ENOSPC;
}

int unlink(const char *path) {
    struct stat status;
    int is_counted = is_on_disk(path) && lstat(path, &status) == 0;
    int result = REAL(unlink)(path);
    if (result == 0 && is_counted)
        disk->free_bytes += status.st_size;
    return result;
}

int statvfs64(const char *path, struct statvfs64 *status) {
    int result = REAL(statvfs64)(path, status);
    if (result == 0 && is_on_disk(path)) {
        status->f_frsize = 1;
        status->f_blocks = disk->total_bytes;
        status->f_bfree = status->f_bavail = disk->free_bytes;
    }
    return result;
}
