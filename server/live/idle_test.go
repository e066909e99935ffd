//go:build linux

package live_test

import (
	"net/netip"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

// An idle server has no reason to collect garbage, so every byte allocated for a
// connection stays resident. memcached's take about 560.
func TestAConnectionAllocatesLittle(t *testing.T) {
	const connections, limitBytes = 500, 608
	srv := start(t)
	address := &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: int(netip.MustParseAddrPort(srv.Addr()).Port())}
	request, reply, descriptors := []byte("mn\r\n"), make([]byte, 4), make([]int, 0, 2*connections)
	defer func() {
		for _, fd := range descriptors {
			must(t, unix.Close(fd))
		}
	}()
	// By system calls, because package net would allocate more than the server.
	allocatedAfter := func(count int) uint64 {
		for range count {
			fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
			must(t, err)
			descriptors = append(descriptors, fd)
			must(t, unix.Connect(fd, address))
			_, err = unix.Write(fd, request)
			must(t, err)
			_, err = unix.Read(fd, reply)
			must(t, err)
		}
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		return memory.TotalAlloc
	}
	before := allocatedAfter(connections) // each worker's buffers, among others
	if each := (allocatedAfter(connections) - before) / connections; each > limitBytes {
		t.Errorf("a connection allocates %d bytes; the limit is %d", each, limitBytes)
	} else {
		t.Log(each)
	}
}
