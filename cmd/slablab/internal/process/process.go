//go:build linux || darwin

// Package process does for serve what memcached's -u, -P, -k, -r and -c do to
// the process as a whole.
package process

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// BecomeUser gives up root for the named user and its primary group. As in
// memcached, it does nothing for a process that is not root.
func BecomeUser(name string) error {
	if os.Getuid() != 0 && os.Geteuid() != 0 {
		return nil
	}
	account, err := user.Lookup(name)
	if err != nil {
		return fmt.Errorf("-u %s: %w", name, err)
	}
	uid, uidErr := strconv.Atoi(account.Uid)
	gid, gidErr := strconv.Atoi(account.Gid)
	if err = errors.Join(uidErr, gidErr); err == nil {
		// Package syscall changes every thread. In a user namespace that forbids
		// changing groups, there are none to drop.
		if err = syscall.Setgroups(nil); err == nil || errors.Is(err, syscall.EPERM) {
			err = syscall.Setgid(gid)
		}
	}
	if err == nil {
		err = syscall.Setuid(uid)
	}
	if err != nil {
		return fmt.Errorf("-u %s: cannot become that user: %w", name, err)
	}
	return nil
}

// AllowFiles raises the limit on descriptors to at least count.
func AllowFiles(count int) error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil || limit.Cur >= uint64(count) {
		return err
	}
	raised := syscall.Rlimit{Cur: uint64(count), Max: max(limit.Max, uint64(count))}
	if syscall.Setrlimit(syscall.RLIMIT_NOFILE, &raised) != nil {
		return fmt.Errorf("-c %d is more than the %d files that this process may open, so accepting will pause sooner; raise ulimit -n", count, limit.Cur)
	}
	return nil
}

// AllowCoreDumps makes a crash dump core, as large as the system permits.
func AllowCoreDumps() error {
	debug.SetTraceback("crash")
	limit := unix.Rlimit{Cur: unix.RLIM_INFINITY, Max: unix.RLIM_INFINITY}
	if unix.Setrlimit(unix.RLIMIT_CORE, &limit) == nil {
		return nil
	}
	if err := unix.Getrlimit(unix.RLIMIT_CORE, &limit); err != nil || limit.Max == 0 {
		return errors.New("-r: core files are forbidden here; raise ulimit -Hc")
	}
	limit.Cur = limit.Max
	return unix.Setrlimit(unix.RLIMIT_CORE, &limit)
}

// WritePID publishes the process id.
func WritePID(path string) error {
	if err := Publish(path, fmt.Sprintln(os.Getpid())); err != nil {
		return fmt.Errorf("-P: %w", err)
	}
	return nil
}

// Publish writes a file that others wait for, so it appears whole or not at all.
func Publish(path, text string) error {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err = errors.Join(err, file.Chmod(0o644), file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return nil
}

// RemovePID removes the file unless a successor has already rewritten it.
func RemovePID(path string) {
	if text, err := os.ReadFile(path); err == nil && string(text) == fmt.Sprintln(os.Getpid()) {
		_ = os.Remove(path) // the server is stopping either way
	}
}
