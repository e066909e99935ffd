package sys

import (
	"encoding/binary"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// No socket here blocks, so these calls do not tell Go's scheduler about
// themselves, which would cost about as much as finding an item. They are the
// socket calls and not read and write, which add the file layer's checks.

func receive(fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// A Sender writes to sockets. It is one goroutine's scratch space.
type Sender struct{ vectors []unix.Iovec }

func (s *Sender) send(fd int, segments [][]byte) (int, error) {
	var n uintptr
	var errno unix.Errno
	if len(segments) == 1 {
		p := segments[0]
		n, _, errno = unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	} else {
		s.vectors = s.vectors[:0]
		for _, p := range segments {
			vector := unix.Iovec{Base: unsafe.SliceData(p)}
			vector.SetLen(len(p))
			s.vectors = append(s.vectors, vector)
		}
		message := unix.Msghdr{Iov: &s.vectors[0]}
		message.SetIovlen(len(s.vectors))
		n, _, errno = unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL)
		clear(s.vectors)
	}
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func newSocket(family, kind int) (int, error) {
	return unix.Socket(family, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
}

// accept relies on the new socket inheriting the listener's options. unix.Accept4
// would leave 160 bytes of garbage, resident for as long as an idle server has no
// reason to collect it.
func accept(listener int) (int, netip.AddrPort, error) {
	var peer unix.RawSockaddrAny
	length := uint32(unix.SizeofSockaddrAny)
	fd, _, errno := unix.Syscall6(unix.SYS_ACCEPT4, uintptr(listener), uintptr(unsafe.Pointer(&peer)), uintptr(unsafe.Pointer(&length)),
		unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	if errno != 0 {
		return -1, netip.AddrPort{}, errno
	}
	v4, v6 := (*unix.RawSockaddrInet4)(unsafe.Pointer(&peer)), (*unix.RawSockaddrInet6)(unsafe.Pointer(&peer))
	port := int(binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&v4.Port))[:])) // in the same place in both
	switch peer.Addr.Family {
	case unix.AF_INET:
		return int(fd), addrPortOf(&unix.SockaddrInet4{Port: port, Addr: v4.Addr}), nil
	case unix.AF_INET6:
		return int(fd), addrPortOf(&unix.SockaddrInet6{Port: port, Addr: v6.Addr, ZoneId: v6.Scope_id}), nil
	}
	return int(fd), netip.AddrPort{}, nil
}

// Nap sleeps while keeping the goroutine's place in Go's scheduler. It returns
// to Go code whenever the runtime signals, so it holds up no collection.
func Nap(duration time.Duration) {
	for left := unix.NsecToTimespec(int64(duration)); !sleep(&left); {
	}
}

// sleep is not inlined because a function call is where a goroutine yields.
//
//go:noinline
func sleep(left *unix.Timespec) (done bool) {
	_, _, errno := unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(left)), uintptr(unsafe.Pointer(left)), 0)
	return errno != unix.EINTR
}

// Yield lets any thread that is waiting for this CPU run first.
func Yield() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// ReceiveQueue returns the NAPI id of the network card queue that fd's packets
// arrive on, or 0.
func ReceiveQueue(fd int) int {
	id, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_INCOMING_NAPI_ID)
	return id
}
