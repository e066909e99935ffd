package flashfile

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/slablab/slablab/server/internal/flash"
)

func lock(fd int) error { return unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB) }

// readCached needs a read that refuses to wait, which macOS lacks.
func readCached(int, *flash.Transfer) (bool, error) { return false, errors.ErrUnsupported }
