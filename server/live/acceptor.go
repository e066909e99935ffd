//go:build linux || darwin

package live

import (
	"slices"
	"time"

	"github.com/slablab/slablab/server/internal/engine"
	"github.com/slablab/slablab/server/live/internal/sys"
)

// The acceptor runs the dispatcher, and owns the listening sockets.
type acceptor struct {
	loop
	listeners []*listener
	queues    []int // for -N: the NAPI id of each worker so far
}

func newAcceptor(s *Server) (*acceptor, error) {
	poller, err := sys.NewPoller()
	if err != nil {
		return nil, err
	}
	return &acceptor{loop: loop{server: s, poller: poller}}, nil
}

// add takes over a listening socket, even if it fails.
func (a *acceptor) add(fd int, address string, encrypted bool) error {
	a.listeners = append(a.listeners, &listener{acceptor: a, fd: fd, address: address, encrypted: encrypted, interest: sys.Readable})
	return a.poller.Change(fd, 0, sys.Readable)
}

func (a *acceptor) run() {
	for s := a.server; a.proceed(); {
		nowNanos, timeout := s.nowNanos(), time.Duration(-1)
		if nextNanos := s.engine.Step(s.engine.Dispatcher(), nowNanos); nextNanos != engine.Never {
			timeout = time.Duration(max(nextNanos-nowNanos, 0))
		}
		a.poller.Wait(timeout, false)
	}
}

// workerOf gives each receive queue a worker, in the order that they are seen.
// It returns -1 for a connection that has no queue, or one more than -N allows.
func (a *acceptor) workerOf(queue int) int {
	if queue != 0 && len(a.queues) < a.server.settings.NAPIIDs && !slices.Contains(a.queues, queue) {
		a.queues = append(a.queues, queue)
	}
	return slices.Index(a.queues, queue)
}

func (a *acceptor) closeListeners() {
	for _, l := range a.listeners {
		sys.Close(l.fd)
	}
}

// A listener is an engine.Listener.
type listener struct {
	acceptor  *acceptor
	fd        int
	address   string
	encrypted bool
	interest  sys.Interest
}

func (l *listener) Descriptor() int { return l.fd }
func (l *listener) Address() string { return l.address }

func (l *listener) Accept() (engine.Socket, error) {
	fd, peer, err := sys.Accept(l.fd)
	if fd < 0 {
		return nil, err
	}
	plain := &socket{server: l.acceptor.server, fd: fd, local: l.address, remote: l.address}
	if peer.IsValid() {
		plain.remote = describe("tcp", peer)
	}
	if l.encrypted {
		return &tlsSocket{socket: plain}, nil
	}
	return plain, nil
}

func (l *listener) Want(accept bool) {
	interest := sys.InterestIn(accept, false)
	if err := l.acceptor.poller.Change(l.fd, l.interest, interest); err != nil {
		l.acceptor.server.log.Printf("listener %s: %v", l.address, err)
		return
	}
	l.interest = interest
}
