//go:build linux || darwin

package live

import "time"

const (
	// quantum is how long a background task works before it offers its CPU to a
	// worker. The kernel would leave it there for milliseconds.
	quantum = 20 * time.Microsecond
	// maxWaitPerWork leaves a task a tenth of the time on a CPU that is never
	// idle, where each offer costs it a whole time slice.
	maxWaitPerWork = 9
)

// A stint is a run of a background task's steps with no sleep between them, such
// as a page move or the growth of the hash table.
type stint struct {
	resumedNanos             int64 // when it began, or last came back from an offer
	workedNanos, waitedNanos int64 // until then
}

// giveWay is called between steps, and calls yield if it is time to.
func (s *stint) giveWay(nowNanos func() int64, yield func()) {
	offeredNanos := nowNanos()
	ranNanos := offeredNanos - s.resumedNanos
	if ranNanos < int64(quantum) || s.waitedNanos > maxWaitPerWork*(s.workedNanos+ranNanos) {
		return
	}
	yield()
	s.resumedNanos = nowNanos()
	s.workedNanos += ranNanos
	s.waitedNanos += s.resumedNanos - offeredNanos
}
