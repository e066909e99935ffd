// Package engine is the server without a runtime: the dispatcher, the workers
// and their connections, as step functions over sockets that the runtime supplies.
package engine

import (
	"github.com/slablab/slablab/server/internal/cache"
	"github.com/slablab/slablab/server/internal/client"
	"github.com/slablab/slablab/server/internal/event"
	"github.com/slablab/slablab/server/internal/flash"
	"github.com/slablab/slablab/server/internal/slab"
	"github.com/slablab/slablab/server/policy"
)

// Never is what Step returns for a task that is to sleep until it is woken.
const Never = cache.Never

// Runtime is everything that the core takes from the world.
type Runtime struct {
	Memory slab.Memory
	// Wake asks for a task to be stepped soon. It is called from any task, under
	// any lock, and must only shorten that task's sleep.
	Wake      func(task int)
	Listeners []Listener
	Observers []event.Observer
	// Device is needed only with ext_path.
	Device flash.Device

	StartUnixNanos int64
	HashSeed       uint64
	// ElideValues, PageMoveShare, Scale, Policy and Evictor are those of cache.Env.
	ElideValues   bool
	PageMoveShare float64
	Scale         slab.Scale
	Policy        policy.Policy
	Evictor       func() policy.Evictor

	Host client.Host
}

// Socket is one connection. No method blocks. After Attach only its worker calls them.
type Socket interface {
	// Read returns 0 and nil if it would block, and any error once the peer is
	// gone. A short count means that the socket is drained: it is not read again
	// until the runtime calls Conn.Ready.
	Read(p []byte) (int, error)
	// Write writes the segments in order, and is short if it would block. It is
	// given at most MaxSegments, and must not keep or change them.
	Write(segments [][]byte) (int, error)
	// Attach says, in the worker's step, that the worker has adopted the socket.
	// From then on the runtime calls conn.Ready whenever the socket is ready for
	// what is wanted, which is at first reading.
	Attach(conn *Conn)
	// Want changes what the socket must be ready for.
	Want(read, write bool)
	Close()
	// Descriptor is the socket's number in logs, and against -c.
	Descriptor() int
	// Addresses are as "stats conns" shows them: "tcp:127.0.0.1:11211",
	// "tcp6:[::1]:11211", "udp:127.0.0.1:11211", "unix:/path".
	Addresses() (local, remote string)
}

// MaxSegments is the most that one Socket.Write is given.
const MaxSegments = 1024

// Steered is implemented by a socket that has a say in its worker (-N).
type Steered interface {
	// PreferredWorker returns a worker, or -1 for the next in turn.
	PreferredWorker() int
}

// Listener is a source of connections. The runtime steps the dispatcher when one is waiting.
type Listener interface {
	// Accept returns nil and nil if no connection is waiting. An error, such as
	// being out of descriptors, pauses accepting for a moment.
	Accept() (Socket, error)
	// Want says whether waiting connections should wake the dispatcher. At first they do.
	Want(accept bool)
	Descriptor() int
	// Address is of the form of Socket.Addresses.
	Address() string
}
