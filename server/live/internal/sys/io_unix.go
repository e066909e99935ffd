//go:build linux || darwin

package sys

import (
	"errors"
	"io"
	"net/netip"

	"golang.org/x/sys/unix"
)

// Read returns (0, nil) if it would block, and io.EOF at the end of the stream.
func Read(fd int, p []byte) (int, error) {
	n, err := receive(fd, p)
	switch {
	case err != nil:
		return 0, unlessBlocked(err)
	case n == 0 && len(p) > 0:
		return 0, io.EOF
	}
	return n, nil
}

// Write returns a short count if it would block. It takes from 1 to 1024
// segments, which is IOV_MAX on both systems.
func (s *Sender) Write(fd int, segments [][]byte) (int, error) {
	n, err := s.send(fd, segments)
	if err != nil {
		return 0, unlessBlocked(err)
	}
	return n, nil
}

func unlessBlocked(err error) error {
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
		return nil
	}
	return err
}

// Accept returns -1 and no error when no connection is waiting. An error means
// a shortage, of descriptors or memory, that only time can mend.
func Accept(listener int) (fd int, peer netip.AddrPort, err error) {
	fd, peer, err = accept(listener)
	if err == nil {
		return fd, peer, nil
	}
	for _, shortage := range []error{unix.EMFILE, unix.ENFILE, unix.ENOBUFS, unix.ENOMEM} {
		if errors.Is(err, shortage) {
			return -1, peer, err
		}
	}
	return -1, peer, nil // the rest are faults of one connection, which is gone
}

// ReadFrom reads one datagram. The sender is invalid when none is waiting.
func ReadFrom(fd int, p []byte) (int, netip.AddrPort) {
	n, from, err := unix.Recvfrom(fd, p, 0)
	if err != nil {
		return 0, netip.AddrPort{}
	}
	return n, addrPortOf(from)
}

// WriteTo sends one datagram, and returns 0 if it would block.
func WriteTo(fd int, segments [][]byte, to netip.AddrPort) (int, error) {
	n, err := unix.SendmsgBuffers(fd, segments, nil, sockaddrOf(to), 0)
	if err != nil {
		return 0, unlessBlocked(err)
	}
	return n, nil
}

// Duplicate returns another descriptor of the same socket.
func Duplicate(fd int) (int, error) { return unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0) }

// Close frees a descriptor; the system does so even when it reports an error.
func Close(fd int) { _ = unix.Close(fd) }

// CPUMicros returns the user and system time that the process has used.
func CPUMicros() (user, system int64) {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // fails only on bad arguments
	return usage.Utime.Nano() / 1e3, usage.Stime.Nano() / 1e3
}
