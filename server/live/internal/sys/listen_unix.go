//go:build linux || darwin

package sys

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// datagramBufferBytes is asked for so that a large reply, which is many
// datagrams, seldom blocks. The system may grant less.
const datagramBufferBytes = 4 << 20

// ListenTCP returns a listening socket and its address; port 0 picks one.
func ListenTCP(address netip.AddrPort, backlog int) (int, netip.AddrPort, error) {
	fd, bound, err := bindIP(address, unix.SOCK_STREAM, [][3]int{
		{unix.SOL_SOCKET, unix.SO_REUSEADDR, 1},
		{unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1},
		{unix.IPPROTO_TCP, unix.TCP_NODELAY, 1},
	})
	if err == nil {
		if err = unix.Listen(fd, backlog); err != nil {
			Close(fd)
		}
	}
	return fd, bound, err
}

// ListenUDP returns a bound datagram socket and its address; port 0 picks one.
func ListenUDP(address netip.AddrPort) (int, netip.AddrPort, error) {
	return bindIP(address, unix.SOCK_DGRAM, [][3]int{{unix.SOL_SOCKET, unix.SO_SNDBUF, datagramBufferBytes}})
}

// bindIP takes options as level, name and value.
func bindIP(address netip.AddrPort, kind int, options [][3]int) (int, netip.AddrPort, error) {
	family := unix.AF_INET
	if address.Addr().Is6() {
		family = unix.AF_INET6
		options = append(options, [3]int{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1})
	}
	fd, err := newSocket(family, kind)
	if err != nil {
		return -1, address, err
	}
	for _, option := range options {
		err = errors.Join(err, unix.SetsockoptInt(fd, option[0], option[1], option[2]))
	}
	if err == nil {
		err = unix.Bind(fd, sockaddrOf(address))
	}
	var bound unix.Sockaddr
	if err == nil {
		bound, err = unix.Getsockname(fd)
	}
	if err != nil {
		Close(fd)
		return -1, address, err
	}
	return fd, addrPortOf(bound), nil
}

// IsFamilyAbsent reports whether a listen failed because the machine lacks that
// kind of address, as many lack IPv6.
func IsFamilyAbsent(err error) bool {
	return errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EADDRNOTAVAIL)
}

// ListenUnix listens at path, replacing a socket that a dead server left there.
func ListenUnix(path string, permissions fs.FileMode, backlog int) (int, error) {
	if info, err := os.Lstat(path); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return -1, errors.New("a file that is not a socket is in the way")
		}
		if conn, err := net.Dial("unix", path); err == nil {
			return -1, errors.Join(errors.New("another server is listening there"), conn.Close())
		}
		if err := os.Remove(path); err != nil {
			return -1, err
		}
	}
	fd, err := newSocket(unix.AF_UNIX, unix.SOCK_STREAM)
	if err != nil {
		return -1, err
	}
	if err = unix.Bind(fd, &unix.SockaddrUnix{Name: path}); errors.Is(err, unix.EINVAL) {
		err = fmt.Errorf("the path may have %d bytes at most", len(unix.RawSockaddrUnix{}.Path)-1)
	}
	// Nobody can connect before listen, so the permissions come in time.
	if err == nil {
		err = os.Chmod(path, permissions)
	}
	if err == nil {
		err = unix.Listen(fd, backlog)
	}
	if err != nil {
		Close(fd)
		return -1, err
	}
	return fd, nil
}

func sockaddrOf(address netip.AddrPort) unix.Sockaddr {
	ip, port := address.Addr(), int(address.Port())
	if ip.Is4() {
		return &unix.SockaddrInet4{Addr: ip.As4(), Port: port}
	}
	zone, err := strconv.Atoi(ip.Zone())
	if err != nil && ip.Zone() != "" {
		if device, err := net.InterfaceByName(ip.Zone()); err == nil {
			zone = device.Index
		}
	}
	return &unix.SockaddrInet6{Addr: ip.As16(), Port: port, ZoneId: uint32(zone)}
}

// addrPortOf returns the zero value for a Unix socket's address.
func addrPortOf(address unix.Sockaddr) netip.AddrPort {
	switch a := address.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		ip := netip.AddrFrom16(a.Addr)
		if a.ZoneId != 0 {
			ip = ip.WithZone(strconv.Itoa(int(a.ZoneId)))
		}
		return netip.AddrPortFrom(ip, uint16(a.Port))
	}
	return netip.AddrPort{}
}
