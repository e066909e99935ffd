package sys

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

func receive(fd int, p []byte) (int, error) { return unix.Read(fd, p) }

// A Sender writes to sockets.
type Sender struct{}

func (*Sender) send(fd int, segments [][]byte) (int, error) { return unix.Writev(fd, segments) }

func newSocket(family, kind int) (int, error) { return prepare(unix.Socket(family, kind, 0)) }

func accept(listener int) (int, netip.AddrPort, error) {
	fd, peer, err := unix.Accept(listener)
	if fd, err = prepare(fd, err); err == nil && addrPortOf(peer).IsValid() {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1) // fails only once the peer has gone
	}
	return fd, addrPortOf(peer), err
}

func prepare(fd int, err error) (int, error) {
	if err != nil {
		return -1, err
	}
	unix.CloseOnExec(fd)
	if err := unix.SetNonblock(fd, true); err != nil {
		Close(fd)
		return -1, err
	}
	return fd, nil
}

// Nap sleeps.
func Nap(duration time.Duration) { time.Sleep(duration) }

// Yield does nothing: without cgo, macOS has no supported call for it.
func Yield() {}

// ReceiveQueue returns 0: NAPI ids are Linux's.
func ReceiveQueue(int) int { return 0 }
