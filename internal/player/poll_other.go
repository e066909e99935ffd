//go:build unix && !linux

package player

import (
	"time"

	"golang.org/x/sys/unix"
)

// poll rounds its timeout up to a millisecond, for lack of ppoll.
func poll(set []unix.PollFd, timeout time.Duration) error {
	_, err := unix.Poll(set, int((timeout+time.Millisecond-1)/time.Millisecond))
	return err
}

func sharpenTimers() (restore func()) { return func() {} }
