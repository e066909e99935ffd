// Package sys hides the differences between Linux and macOS from the live
// runtime: epoll or kqueue, and the calls that move bytes.
package sys

// Interest says which kinds of readiness a Poller reports for a descriptor.
type Interest uint8

// The kinds of readiness. Both are level-triggered.
const (
	Readable Interest = 1 << iota
	Writable
)

// InterestIn builds an Interest.
func InterestIn(read, write bool) Interest {
	var interest Interest
	if read {
		interest |= Readable
	}
	if write {
		interest |= Writable
	}
	return interest
}

// maxEvents bounds one Wait; the system keeps the rest for the next.
const maxEvents = 256
