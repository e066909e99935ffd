package testrig

import (
	"fmt"
	"io"

	"github.com/slablab/slablab/server/internal/engine"
)

// Pipe is an in-memory socket. The test is its client; its engine.Socket methods
// are the server's side.
type Pipe struct {
	// Window, if not 0, is how many untaken bytes make the server's writes block.
	Window int
	// MaxRead, if not 0, splits the input into reads of at most this length.
	MaxRead int
	// Closed says that the server has closed the connection.
	Closed bool
	// Writes counts the server's writes.
	Writes int

	transport           string
	descriptor          int
	conn                *engine.Conn
	in                  [][]byte
	out                 []byte
	hungUp              bool
	wantRead, wantWrite bool
}

// Send queues bytes for the server. They must not change afterwards.
func (p *Pipe) Send(bytes []byte) {
	if len(bytes) > 0 {
		p.in = append(p.in, bytes)
	}
}

// Unread returns how many of the bytes sent the server has not read.
func (p *Pipe) Unread() (bytes int) {
	for _, part := range p.in {
		bytes += len(part)
	}
	return bytes
}

// Take returns what the server has written since the last call.
func (p *Pipe) Take() []byte {
	out := p.out
	p.out = nil
	return out
}

// HangUp closes the client's side. The server can still read what was sent.
func (p *Pipe) HangUp() { p.hungUp = true }

// Worker returns the worker that has adopted the pipe.
func (p *Pipe) Worker() int { return p.conn.Worker() }

// Ready queues the connection on its worker, whatever the state of the pipe.
func (p *Pipe) Ready() { p.conn.Ready() }

func (p *Pipe) ready() bool {
	return p.conn != nil && (p.hungUp && p.transport != "udp" && (p.wantRead || p.wantWrite) ||
		p.wantRead && len(p.in) > 0 || p.wantWrite && (p.Window == 0 || len(p.out) < p.Window))
}

// Read implements engine.Socket.
func (p *Pipe) Read(buffer []byte) (n int, err error) {
	if len(p.in) == 0 && p.hungUp {
		return 0, io.EOF
	}
	if p.MaxRead > 0 {
		buffer = buffer[:min(len(buffer), p.MaxRead)]
	}
	for len(p.in) > 0 && n < len(buffer) && (n == 0 || p.transport != "udp") {
		copied := copy(buffer[n:], p.in[0])
		n += copied
		if p.in[0] = p.in[0][copied:]; len(p.in[0]) == 0 {
			p.in = p.in[1:]
		}
	}
	return n, nil
}

// Write implements engine.Socket.
func (p *Pipe) Write(segments [][]byte) (n int, err error) {
	if p.hungUp {
		return 0, io.ErrClosedPipe
	}
	p.Writes++
	for _, segment := range segments {
		if p.Window > 0 {
			segment = segment[:min(len(segment), max(p.Window-len(p.out), 0))]
		}
		p.out = append(p.out, segment...)
		n += len(segment)
	}
	return n, nil
}

// Attach implements engine.Socket.
func (p *Pipe) Attach(conn *engine.Conn) { p.conn = conn }

// Want implements engine.Socket.
func (p *Pipe) Want(read, write bool) { p.wantRead, p.wantWrite = read, write }

// Close implements engine.Socket.
func (p *Pipe) Close() { p.Closed = true }

// Descriptor implements engine.Socket.
func (p *Pipe) Descriptor() int { return p.descriptor }

// Addresses implements engine.Socket.
func (p *Pipe) Addresses() (local, remote string) {
	return p.transport + ":127.0.0.1:11211", fmt.Sprintf("%s:127.0.0.1:%d", p.transport, 40000+p.descriptor)
}
