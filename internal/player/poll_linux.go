package player

import (
	"time"

	"golang.org/x/sys/unix"
)

func poll(set []unix.PollFd, timeout time.Duration) error {
	span := unix.NsecToTimespec(int64(timeout))
	_, err := unix.Ppoll(set, &span, nil)
	return err
}

// sharpenTimers stops the kernel from ending this thread's sleeps up to 50 µs
// late, which would send requests in bunches. If it fails, Result.Lag shows it.
func sharpenTimers() (restore func()) {
	const threadDefault = 0
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	return func() { _ = unix.Prctl(unix.PR_SET_TIMERSLACK, threadDefault, 0, 0, 0) }
}
