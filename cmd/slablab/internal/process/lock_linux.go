package process

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// LockMemory keeps every page that the process touches out of swap. It must be
// called while the process can still lift its limit on locked memory: under a
// limit, a later mapping would fail, and Go cannot survive that.
func LockMemory() error {
	unlimited := unix.Rlimit{Cur: unix.RLIM_INFINITY, Max: unix.RLIM_INFINITY}
	if unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unlimited) != nil {
		return errors.New("-k: memory is not locked; it needs ulimit -l unlimited, or LimitMEMLOCK=infinity under systemd")
	}
	if err := unix.Mlockall(unix.MCL_CURRENT | unix.MCL_FUTURE | unix.MCL_ONFAULT); err != nil {
		return fmt.Errorf("-k: memory is not locked: %w", err)
	}
	return nil
}
