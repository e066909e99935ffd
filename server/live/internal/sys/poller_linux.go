package sys

import (
	"errors"
	"fmt"
	"math"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Poller waits for any of its descriptors to be ready. Wake may be called from
// any goroutine; the rest belongs to one.
type Poller struct {
	epoll, wakeFD int
	events        [maxEvents]unix.EpollEvent
	ready         [maxEvents]int32
}

// NewPoller returns a Poller with no descriptors.
func NewPoller() (*Poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	p := &Poller{epoll: epoll}
	if p.wakeFD, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err == nil {
		// Edge-triggered, so that nobody has to read it.
		err = unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, p.wakeFD, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: -1})
	}
	if err != nil {
		p.Close()
		return nil, os.NewSyscallError("eventfd", err)
	}
	return p, nil
}

// Change replaces the interest in fd. With none, not even a hang-up is reported.
func (p *Poller) Change(fd int, from, to Interest) error {
	op := unix.EPOLL_CTL_MOD
	switch {
	case from == to:
		return nil
	case from == 0:
		op = unix.EPOLL_CTL_ADD
	case to == 0:
		op = unix.EPOLL_CTL_DEL
	}
	event := unix.EpollEvent{Fd: int32(fd)}
	if to&Readable != 0 {
		event.Events |= unix.EPOLLIN
	}
	if to&Writable != 0 {
		event.Events |= unix.EPOLLOUT
	}
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(p.epoll, op, fd, &event))
}

// Wait returns the ready descriptors, and -1 among them after a Wake. It may
// return early with none. A negative timeout is no limit.
//
// With hold, the goroutine keeps its place in Go's scheduler while it waits.
// The runtime's signals still end the wait when it needs that place.
func (p *Poller) Wait(timeout time.Duration, hold bool) []int32 {
	millis := -1
	if timeout >= 0 {
		millis = int(min((timeout+time.Millisecond-1)/time.Millisecond, math.MaxInt32))
	}
	var n uintptr
	var errno unix.Errno
	if hold || millis == 0 {
		n, _, errno = unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&p.events)), maxEvents, uintptr(millis), 0, 0)
	} else {
		n, _, errno = unix.Syscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&p.events)), maxEvents, uintptr(millis), 0, 0)
	}
	if errno != 0 {
		if errors.Is(errno, unix.EINTR) {
			return nil
		}
		panic(fmt.Sprintf("epoll_pwait: %v", errno))
	}
	for i := range n {
		p.ready[i] = p.events[i].Fd
	}
	return p.ready[:n]
}

// Wake ends the current Wait, or else the next.
func (p *Poller) Wake() {
	one := uint64(1) // the counter takes centuries to fill, so this cannot fail
	_, _, _ = unix.RawSyscall(unix.SYS_WRITE, uintptr(p.wakeFD), uintptr(unsafe.Pointer(&one)), unsafe.Sizeof(one))
}

// Close frees the poller's own descriptors.
func (p *Poller) Close() {
	Close(p.wakeFD)
	Close(p.epoll)
}
