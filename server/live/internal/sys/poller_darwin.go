package sys

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A Poller waits for any of its descriptors to be ready. Wake may be called from
// any goroutine; the rest belongs to one.
type Poller struct {
	kqueue int
	events [maxEvents]unix.Kevent_t
	ready  [maxEvents]int32
}

// NewPoller returns a Poller with no descriptors.
func NewPoller() (*Poller, error) {
	kqueue, err := unix.Kqueue()
	if err != nil {
		return nil, os.NewSyscallError("kqueue", err)
	}
	unix.CloseOnExec(kqueue)
	p := &Poller{kqueue: kqueue}
	if err := p.submit(unix.Kevent_t{Filter: unix.EVFILT_USER, Flags: unix.EV_ADD | unix.EV_CLEAR}); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Poller) submit(change unix.Kevent_t) error {
	_, err := unix.Kevent(p.kqueue, []unix.Kevent_t{change}, nil, nil)
	if errors.Is(err, unix.EINTR) {
		return nil // changes are applied before the call can be interrupted
	}
	return os.NewSyscallError("kevent", err)
}

// Change replaces the interest in fd. With none, not even a hang-up is reported.
func (p *Poller) Change(fd int, from, to Interest) error {
	change := func(kind Interest, filter int16) error {
		switch {
		case (from^to)&kind == 0:
			return nil
		case to&kind != 0:
			return p.submit(unix.Kevent_t{Ident: uint64(fd), Filter: filter, Flags: unix.EV_ADD})
		}
		return p.submit(unix.Kevent_t{Ident: uint64(fd), Filter: filter, Flags: unix.EV_DELETE})
	}
	return errors.Join(change(Readable, unix.EVFILT_READ), change(Writable, unix.EVFILT_WRITE))
}

// Wait returns the ready descriptors, and -1 among them after a Wake. It may
// return early with none. A negative timeout is no limit. macOS offers no
// supported way around Go's scheduler, so the second argument is unused.
func (p *Poller) Wait(timeout time.Duration, _ bool) []int32 {
	var limit *unix.Timespec
	if timeout >= 0 {
		spec := unix.NsecToTimespec(int64(timeout))
		limit = &spec
	}
	n, err := unix.Kevent(p.kqueue, nil, p.events[:], limit)
	if errors.Is(err, unix.EINTR) {
		return nil
	} else if err != nil {
		panic(fmt.Sprintf("kevent: %v", err))
	}
	for i, event := range p.events[:n] {
		if p.ready[i] = int32(event.Ident); event.Filter == unix.EVFILT_USER {
			p.ready[i] = -1
		}
	}
	return p.ready[:n]
}

// Wake ends the current Wait, or else the next.
func (p *Poller) Wake() {
	_ = p.submit(unix.Kevent_t{Filter: unix.EVFILT_USER, Fflags: unix.NOTE_TRIGGER}) // it exists until Close
}

// Close frees the poller's own descriptor.
func (p *Poller) Close() { Close(p.kqueue) }
