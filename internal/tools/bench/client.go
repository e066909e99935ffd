//go:build linux

package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	connections = 32
	getsPerSet  = 9
	keyPrefix   = "bench:"
)

var filler = bytes.Repeat([]byte("x"), 16<<10)

// workload is the traffic of a serving benchmark. Keys count from 1 and are equally popular.
type workload struct {
	keys               int
	minBytes, maxBytes int // of values; a key keeps its size
	keysPerGet         int
	overflows          bool // the keys do not all fit in the cache
	readOnly           bool
}

func appendKey(out []byte, key int) []byte {
	return strconv.AppendInt(append(out, " "+keyPrefix...), int64(key), 10)
}

func (w workload) appendSet(out []byte, key int, suffix string) []byte {
	size := w.minBytes + key%(w.maxBytes-w.minBytes+1)
	out = append(appendKey(append(out, "set"...), key), " 0 0 "...)
	out = append(append(strconv.AppendInt(out, int64(size), 10), suffix...), "\r\n"...)
	return append(append(out, filler[:size]...), "\r\n"...)
}

func (w workload) appendRequest(out []byte, random *rand.Rand) []byte {
	if !w.readOnly && random.IntN(getsPerSet+1) == 0 {
		return w.appendSet(out, 1+random.IntN(w.keys), "")
	}
	out = append(out, "get"...)
	for range w.keysPerGet {
		out = appendKey(out, 1+random.IntN(w.keys))
	}
	return append(out, "\r\n"...)
}

// replyCounter finds the ends of replies to get, set and slabs reassign in a stream cut anywhere.
type replyCounter struct {
	line      []byte // the start of an unfinished line
	skipBytes int    // what is left of a value and its CRLF
}

// feed returns how many replies data completes.
func (r *replyCounter) feed(data []byte) (replies int, err error) {
	for {
		skipped := min(r.skipBytes, len(data))
		data, r.skipBytes = data[skipped:], r.skipBytes-skipped
		line, rest, whole := bytes.Cut(data, []byte("\n"))
		if r.line = append(r.line, line...); !whole {
			return replies, nil
		}
		line, data, r.line = bytes.TrimSuffix(r.line, []byte("\r")), rest, r.line[:0]
		if string(line) == "END" || string(line) == "STORED" || string(line) == "OK" || bytes.HasPrefix(line, []byte("BUSY ")) {
			replies++
			continue
		}
		size, err := strconv.Atoi(string(line[bytes.LastIndexByte(line, ' ')+1:]))
		if err != nil || size < 0 || !bytes.HasPrefix(line, []byte("VALUE ")) {
			return replies, fmt.Errorf("unexpected reply %q", string(line))
		}
		r.skipBytes = size + len("\r\n")
	}
}

// link is one of a client's connections.
type link struct {
	fd      int
	unsent  []byte
	replies replyCounter
	due     []time.Duration // when each unanswered request was to be sent, oldest first
}

// client loads a server from one thread with non-blocking sockets, which
// costs less and keeps time better than a goroutine for each connection.
type client struct {
	workload    workload
	random      *rand.Rand
	started     time.Time
	epoll       int
	links       []link
	outstanding int
	// calledAt is when the last system call returned, and longestPause the most between two.
	calledAt, longestPause time.Duration
	events                 [connections]unix.EpollEvent
	buffer                 [256 << 10]byte
}

// withClient connects to a loopback port for the length of one call of drive.
func withClient(port int, w workload, seed uint64, drive func(*client) error) (err error) {
	c := &client{workload: w, random: rand.New(rand.NewPCG(seed, 0))}
	if c.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	defer func() {
		for _, l := range c.links {
			_ = unix.Close(l.fd)
		}
		_ = unix.Close(c.epoll)
	}()
	for i := range int32(connections) {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		c.links = append(c.links, link{fd: fd, unsent: make([]byte, 0, 16<<10), due: make([]time.Duration, 0, 256)})
		err = unix.Connect(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: port})
		if errors.Is(err, unix.EINPROGRESS) {
			err = nil // a refusal shows at the first read or write
		}
		if err = errors.Join(err, unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1),
			unix.EpollCtl(c.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: i})); err != nil {
			return err
		}
	}
	c.started = time.Now()
	return drive(c)
}

func (c *client) now() time.Duration { return time.Since(c.started) }

// saturate keeps depth requests outstanding on every connection until the window ends.
func (c *client) saturate(depth int, window time.Duration) error {
	for i := range c.links {
		for range depth {
			c.queue(&c.links[i], 0)
		}
	}
	for c.outstanding > 0 {
		open := c.now() < window
		err := c.exchange(1, func(l *link, _ time.Duration) {
			if open {
				c.queue(l, 0)
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *client) queue(l *link, due time.Duration) {
	c.expect(l, c.workload.appendRequest(l.unsent, c.random), due)
}

// expect takes a link's unsent bytes with one more request at their end.
func (c *client) expect(l *link, unsent []byte, due time.Duration) {
	l.unsent, l.due = unsent, append(l.due, due)
	c.outstanding++
}

// exchange sends what is queued, then reads what has come or comes within the wait.
func (c *client) exchange(waitMillis int, answered func(l *link, due time.Duration)) error {
	if c.calledAt > patience {
		return fmt.Errorf("%d requests were never answered", c.outstanding)
	}
	for i := range c.links {
		if err := c.flush(&c.links[i]); err != nil {
			return err
		}
	}
	ready, err := c.poll(waitMillis)
	if err != nil {
		return unlessTransient(err)
	}
	for _, event := range c.events[:ready] {
		if err := c.receive(&c.links[event.Fd], answered); err != nil {
			return err
		}
	}
	return nil
}

func (c *client) receive(l *link, answered func(l *link, due time.Duration)) error {
	n, err := c.transfer(unix.SYS_RECVFROM, l.fd, c.buffer[:])
	if err != nil {
		return unlessTransient(err)
	}
	if n == 0 {
		return io.ErrUnexpectedEOF
	}
	replies, err := l.replies.feed(c.buffer[:n])
	if err != nil {
		return err
	}
	if replies > len(l.due) {
		return errors.New("the server sent more replies than it had requests")
	}
	for i := range replies {
		answered(l, l.due[i])
	}
	l.due = l.due[:copy(l.due, l.due[replies:])]
	c.outstanding -= replies
	return c.flush(l)
}

func (c *client) flush(l *link) error {
	if len(l.unsent) == 0 {
		return nil
	}
	n, err := c.transfer(unix.SYS_SENDTO, l.fd, l.unsent)
	if err != nil {
		return unlessTransient(err)
	}
	l.unsent = l.unsent[:copy(l.unsent, l.unsent[n:])]
	return nil
}

// poll and transfer bypass Go's scheduler, which could give the thread's processor away.
func (c *client) poll(waitMillis int) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(c.epoll), uintptr(unsafe.Pointer(&c.events)), connections, uintptr(waitMillis), 0, 0)
	return c.returned(n, errno)
}

func (c *client) transfer(call uintptr, fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	return c.returned(n, errno)
}

func (c *client) returned(n uintptr, errno unix.Errno) (int, error) {
	now := c.now()
	c.calledAt, c.longestPause = now, max(c.longestPause, now-c.calledAt)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func unlessTransient(err error) error {
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) {
		return nil
	}
	return err
}
