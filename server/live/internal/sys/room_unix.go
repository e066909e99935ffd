//go:build linux || darwin

package sys

import "golang.org/x/sys/unix"

// Room returns the file system that holds an open file, and its free bytes if it says.
func Room(fd int) (id uint64, freeBytes int64, known bool) {
	var file unix.Stat_t
	var system unix.Statfs_t
	if unix.Fstat(fd, &file) != nil || unix.Fstatfs(fd, &system) != nil || system.Blocks == 0 { // ramfs has no size
		return 0, 0, false
	}
	return uint64(file.Dev), int64(system.Bavail * uint64(system.Bsize)), true //nolint:unconvert // the types differ between systems
}
