// Package sniff records a server's requests by listening to its packets on its
// own host. It needs Linux and CAP_NET_RAW. No interface is made promiscuous,
// and values go no further than the kernel's buffer and this process's memory.
//
// The server says where it listens (server.go), which becomes a filter that the
// kernel runs on every packet (filter.go); what passes is read from a shared
// ring (ring_linux.go) by the decoder that reads capture files.
package sniff

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/traces"
)

// Target names a server.
type Target struct {
	// Endpoint names one port of the server. It is heard on all that it has.
	remote.Endpoint
	// Interface, if set, is the only one to listen on. The server may then be
	// behind it, in a container or a virtual machine, and not on this host.
	Interface string
	// RingBytes, if not 0, is the kernel's memory for packets that have not been read yet, in place of 128 MiB.
	RingBytes int
	// Nap is how long packets may be left to gather while the ring has room. Fewer wakings take less processor time.
	Nap time.Duration
}

// Check returns why Listen would fail, if it would. It asks the server for
// "stats settings" and "stats conns", and listens to nothing.
func Check(ctx context.Context, target Target) error {
	_, err := prepare(ctx, target)
	return err
}

// plan is what to listen to.
type plan struct {
	server
	interfaceIndex int // 0 for all
}

func prepare(ctx context.Context, target Target) (p plan, err error) {
	if strings.Contains(target.Address, "/") {
		return p, fmt.Errorf("%s is a Unix socket, which carries no packets", target.Address)
	}
	if target.TLS != nil {
		return p, errEncrypted
	}
	if err := checkPermission(); err != nil {
		return p, err
	}
	if target.Interface != "" {
		if p.interfaceIndex, err = interfaceIndex(target.Interface); err != nil {
			return p, err
		}
	}
	p.server, err = locate(ctx, target)
	return p, err
}

func interfaceIndex(name string) (int, error) {
	all, err := net.Interfaces()
	if err != nil {
		return 0, err
	}
	var names []string
	for _, candidate := range all {
		if candidate.Flags&net.FlagUp == 0 {
			continue
		}
		if candidate.Name == name {
			return candidate.Index, nil
		}
		names = append(names, candidate.Name)
	}
	return 0, fmt.Errorf("no interface named %q is up: leave --interface out, or name one of %s", name, strings.Join(names, ", "))
}

// Listener is a trace that is being recorded. Read waits for requests, and must
// be called without long pauses: the kernel drops what does not fit in its ring.
type Listener struct {
	*traces.File
	ring        *ring
	origin      func() time.Time
	description string
}

// Listen has begun to listen when it returns. The trace holds the requests that
// arrive until ctx ends, and itself ends a moment later, with their replies.
func Listen(ctx context.Context, target Target) (*Listener, error) {
	return listen(ctx, target, cmp.Or(target.RingBytes/blockBytes, ringBlocks))
}

func listen(ctx context.Context, target Target, blocks int) (*Listener, error) {
	p, err := prepare(ctx, target)
	if err != nil {
		return nil, err
	}
	r, err := openRing(ctx, p.filter(), p.interfaceIndex, blocks, target.Nap)
	if err != nil {
		return nil, fmt.Errorf("cannot listen to packets: %w", err)
	}
	var ports []uint16
	var addresses []string
	for _, e := range p.sockets {
		ports, addresses = append(ports, e.Port()), append(addresses, e.String())
	}
	where := "every interface"
	if target.Interface != "" {
		where = target.Interface
	}
	l := &Listener{ring: r, description: strings.Join(slices.Compact(addresses), ", ") + " on " + where}
	l.File, l.origin = traces.Overhear(target.Address, ports, r)
	return l, nil
}

// Origin returns the time of the first request, once Read has returned it.
func (l *Listener) Origin() time.Time { return l.origin() }

// Dropped counts the packets that the kernel had no room for. Info reports them too.
func (l *Listener) Dropped() int64 { return l.ring.Dropped() }

// String names the addresses and interfaces that are listened to.
func (l *Listener) String() string { return l.description }
